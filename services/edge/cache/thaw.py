"""An edge that was frozen wakes to requests and purges at once. The purges must go first."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress

from ...runtime.bus import Bus
from .index import Index

#: The clock is read this often. A reading that comes `FREEZE` seconds after the last shows a freeze.
PULSE, FREEZE = 0.25, 0.75
#: Requests then wait at most this many seconds for the bus, which is enough for one reconnection.
CATCH_UP = 3.0


class Thaw:
    """`probe` publishes something that the broker must acknowledge, and is false if it could not."""

    def __init__(self, bus: Bus, index: Index, probe: Callable[[], bool]) -> None:
        self._bus, self._index, self._probe = bus, index, probe
        self._last = time.time()

    def watch(self) -> None:
        """A timer, because the event loop runs one that is overdue before it reads from any client."""
        before, self._last = self._last, time.time()
        asyncio.get_running_loop().call_later(PULSE, self.watch)
        if self._last - before > FREEZE and self._bus.connected and self._index.informed.is_set():
            self._index.informed.clear()
            self._index.hot.clear()
            self._index.tasks.start(self._catch_up())

    async def _catch_up(self) -> None:
        """The broker's acknowledgement comes behind all that it had for this edge."""
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(CATCH_UP):
                    while not (self._probe() and await self._bus.flush(CATCH_UP)):  # noqa: ASYNC110
                        await asyncio.sleep(0.05)
        finally:
            self._index.informed.set()
