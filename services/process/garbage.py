"""Paces the garbage collector of a process that serves requests, so that its pauses stay short.

Python collects young objects when allocations outnumber deallocations. In a full cache the two balance, so a hundred
thousand young objects can pile up and then be walked at once. It also walks all the old ones whenever enough have been
promoted, though nearly all of those have since been freed.
"""

import asyncio
import gc
import sys

#: Seconds between two collections of young objects.
INTERVAL = 0.25
#: Old objects are walked once the heap has grown by this factor. It is measured after every so many young collections.
GROWTH, MEASURE_EVERY = 1.3, 8
#: A walk that finds fewer dead objects than this shows that the growth is tables filling up. The next walk then waits
#: for the larger factor, which full tables do not reach at the default settings.
LITTLE_GARBAGE, PATIENT_GROWTH = 1000, 2.5


class GarbagePacer:
    def __init__(self) -> None:
        self._collections = 0
        self._limit = GROWTH * sys.getallocatedblocks()

    def start(self) -> None:
        """Call it on the event loop, once everything is imported."""
        gc.freeze()  # Or a full collection would walk every imported module.
        gc.set_threshold(5000, 10, 1 << 30)
        self._repeat()

    def collect(self) -> None:
        gc.collect(1)
        self._collections += 1
        if self._collections % MEASURE_EVERY == 0 and sys.getallocatedblocks() > self._limit:
            growth = PATIENT_GROWTH if gc.collect() < LITTLE_GARBAGE else GROWTH
            self._limit = growth * sys.getallocatedblocks()

    def _repeat(self) -> None:
        self.collect()
        asyncio.get_running_loop().call_later(INTERVAL, self._repeat)
