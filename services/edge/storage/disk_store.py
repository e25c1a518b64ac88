"""The store of records in segment files.

The folder is complete in itself: the segments, a journal of the records removed from them, and the purge positions.
Redis holds each segment's listing, so that a start need not read the segments. A Redis that is late, wiped or behind
therefore costs time, and never an object or a purge.
"""

import asyncio
import fcntl
import logging
import os
import time
from collections.abc import AsyncIterator
from concurrent.futures import Executor
from contextlib import suppress
from pathlib import Path

import numpy as np

from edgehive.storage.listing import OFFSET_BITS, OFFSET_MASK, Items, Listing
from edgehive.storage.record import RecordFormat, facts_of
from edgehive.storage.space import WAIT_AT, SpacePolicy
from edgehive.util.units import Capacity
from edgehive.wire.metrics import Meter

from .cleaner import Cleaner
from .files import OpenFile, StoreHealth, WriterThread, out_of_space
from .free_space import FreeSpace
from .journal import RemovalJournal
from .redis_link import RedisLink, RedisUnavailableError
from .redis_listings import RedisListings
from .segments import Segment, SegmentLog, Write
from .state_keeper import StateKeeper
from .store import SavedState, StoreOwner

log = logging.getLogger(__name__)

#: Records wait this many seconds to be written together, unless there are this many bytes of them.
WRITE_DELAY, WRITE_BATCH = 0.05, 2 << 20
#: With this many bytes unwritten, or no room, an admission waits. After this many seconds it is refused.
WRITE_BACKLOG, ADMISSION_WAIT = 16 << 20, 1.0
#: Seconds between two looks at Redis, or two tries of a folder that cannot be read.
INTERVAL = 1.0
#: After a failed write, nothing is admitted for this many seconds.
_REST = 1.0
#: A start gives up a segment after this many failures to read it.
_READ_TRIES = 120


class DiskStore:
    """Implements `store.RecordStore`."""

    name = "disk"
    reads_at_once = True
    owner: StoreOwner

    def __init__(
        self,
        folder: Path,
        capacity: Capacity,
        records: RecordFormat,
        link: RedisLink,
        threads: Executor,
        meter: Meter,
        health: StoreHealth,
    ) -> None:
        self.records = records
        self.log, self.space, self.disk = SegmentLog(folder, records, threads), SpacePolicy(capacity), FreeSpace(folder)
        self.read_now, self.reads_ahead = self.log.read_now, self.log.reads_ahead
        self._folder, self._link, self._meter, self._health = folder, link, meter, health
        self._listings = RedisListings(link, threads)
        self._cleaner = Cleaner(self, meter, health)
        self._writer, self._journal = WriterThread(), RemovalJournal(folder)
        self._keeper = StateKeeper(folder, self.log, self._journal, self._writer, health, self.flush)
        self._lock: OpenFile | None = None
        self._unrestored: list[Segment] = []
        self._removed = np.zeros(0, np.uint64)
        self._unsynced: set[Segment] = set()
        self._work, self._flushing = asyncio.Event(), asyncio.Lock()
        self._timer: asyncio.TimerHandle | None = None
        self._progress = asyncio.Event()
        self.segment_size = self.space.segment_size(0)
        self._resting_until = 0.0
        self._maintained = False

    async def open(self) -> SavedState:
        while True:
            try:
                await self._writer.run(self._load)
                break
            except OSError as error:
                self._health.failed(f"open the store in {self._folder}, so nothing is stored until it can be", error)
                await asyncio.sleep(INTERVAL)
        trusted = self._keeper.reconcile(await self._listings.load_serial())
        await self.measure_disk()
        return SavedState(self._keeper.state or None, trusted or not self._unrestored)

    async def restore(self) -> AsyncIterator[tuple[Items, set[bytes]]]:
        for tries_left in reversed(range(_READ_TRIES)):
            for segment in list(self._unrestored):
                try:
                    listing = await self._listings.get(segment)
                    segment.listed = len(listing)
                    if listing.covered < segment.size:
                        await self.log.scan(segment, listing)
                except OSError as error:
                    self._health.failed(f"read {self.log.path(segment)}", error)
                    if tries_left and not isinstance(error, FileNotFoundError):
                        continue
                    listing = Listing()
                self._unrestored.remove(segment)
                items = self._adopt(segment, listing)
                if segment.listed < segment.count and self._link.available:
                    with suppress(RedisUnavailableError):
                        await self._listings.put(segment, listing)
                with suppress(OSError):
                    await self.log.open(segment)
                yield items, listing.varies
            if not self._unrestored:
                break
            await asyncio.sleep(INTERVAL)
        self._removed = np.zeros(0, np.uint64)

    async def clear(self) -> None:
        while self._unrestored:
            if await self.drop(self._unrestored[-1]):
                self._unrestored.pop()
            else:
                await asyncio.sleep(INTERVAL)

    async def run(self) -> None:
        await asyncio.gather(self._write_behind(), self._keeper.run(self._flushing), self._keep_redis())

    async def maintain(self) -> None:
        self._maintained = True
        await self._cleaner.run()

    @property
    def used(self) -> int:
        return self.owner.table.bytes + self.garbage

    @property
    def garbage(self) -> int:
        return self.log.size - self.log.live

    async def has_room(self, size: int) -> bool:
        if self._must_wait(size):
            self.disk.wanted += size
            try:
                async with asyncio.timeout(ADMISSION_WAIT):
                    while self._must_wait(size):
                        self._cleaner.wanted.set()
                        if self.disk.attainable(self.used - size) < size:
                            return False  # Nothing is evicted for a response that could not fit anyway.
                        await self._progress.wait()
            except TimeoutError:
                return False
            finally:
                self.disk.wanted -= size
        self.disk.free -= size
        return time.monotonic() >= self._resting_until

    def write(self, record: bytes, *, copied: bool = False) -> int:
        place = self.log.append(record, self.segment_size, copied=copied)
        if not copied:
            self.space.admitted(len(record), self.owner.table.bytes)
            self._meter.count("store_admitted_bytes", len(record))
        self._write_soon()
        return place

    def delete(self, place: int, size: int) -> None:
        if self.log.release(place, size):
            self._journal.add(place)
            self._write_soon()

    def commit(self) -> None:
        self._keeper.commit()

    async def read(self, place: int, size: int) -> bytes | None:
        if data := self.log.pending.get(place) or self.read_now(place, size):
            return bytes(data)
        segment = self.log.segments.get(place >> OFFSET_BITS)
        try:
            return await self.log.read(segment, place & OFFSET_MASK, size) if segment else None
        except FileNotFoundError:
            return None
        except OSError as error:
            self._health.failed(f"read from {self._folder}", error)
            raise

    async def listings(self) -> AsyncIterator[Listing]:
        for segment in list(self.log.segments.values()):
            if segment.live and segment.number in self.log.segments:
                yield await self.listing(segment)

    async def listing(self, segment: Segment) -> Listing:
        """If some of the segment's records can no longer be listed, all of them are discarded."""
        if segment.listing is not None:
            return segment.listing
        listing = await self._listings.get(segment)
        if len(listing) < segment.count:
            segment.listed = 0
            try:
                await self.log.scan(segment, listing)
            except OSError as error:
                if segment.number in self.log.segments:
                    self._health.failed(f"read {self.log.path(segment)}", error)
        if len(listing) < segment.count and segment.live and segment.number in self.log.segments:
            await self._cleaner.abandon(segment)
        return listing

    def save_state(self, state: bytes) -> None:
        self._keeper.update(state)

    async def sync(self) -> bool:
        await self.flush()
        segments, self._unsynced = list(self._unsynced), set()
        try:
            await self._writer.run(lambda: self._sync_segments(segments))
        except OSError as error:
            self._health.failed(f"write to {self._folder}", error)
            return False
        return await self._keeper.save()

    async def close(self) -> None:
        if self._lock:
            await self._keeper.save()
            for segment in list(self.log.segments.values()):
                self.log.seal(segment)
            if self._link.available:
                with suppress(RedisUnavailableError):
                    await self._update_redis()
        self._lock = None

    async def flush(self) -> bool:
        """Writes the records and the removals that wait. False if the removals could not be written."""
        async with self._flushing:
            journal, writes = self._journal, self.log.take_writes()
            offset, removals = journal.written, bytes(journal.unwritten)
            # A write that is cut off by a stop must still be accounted for, because `close` comes after it.
            job = self._writer.run(lambda: self._write(writes, offset, removals))
            job.add_done_callback(lambda _: self._wrote(writes, offset + len(removals), *job.result()))
            return not (await asyncio.shield(job))[1]

    async def drop(self, segment: Segment) -> bool:
        """Deletes a segment that holds nothing of use. False if that failed."""
        self.log.seal(segment)
        await self.flush()
        self.log.forget(segment)
        self._unsynced.discard(segment)
        try:
            await self._writer.run(lambda: self.log.unlink(segment))
        except OSError as error:
            self._health.failed(f"delete {self.log.path(segment)}", error)
            return False
        self.disk.free += segment.size
        self._announce_progress()
        return True

    async def measure_disk(self) -> None:
        with suppress(OSError):
            self.disk.update(await self._writer.run(self.disk.measure) - self.log.backlog, self.used)
        self.segment_size = self.space.segment_size(self.owner.table.bytes, self.used + self.disk.free)
        self._announce_progress()

    def _load(self) -> None:
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        lock = OpenFile(self._folder)
        try:
            fcntl.flock(lock.descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise OSError("another edge is using it") from None
        except OSError:
            log.debug("this file system cannot lock %s", self._folder)
        self._unrestored = self.log.find()
        self._removed, self._lock = self._keeper.load(self._unrestored), lock

    def _adopt(self, segment: Segment, listing: Listing) -> Items:
        """Returns the segment's records that are whole and have not been removed."""
        items, start = listing.items(), segment.number << OFFSET_BITS
        sizes = items["meta_size"].astype(np.uint64) + items["content_size"]
        first, last = np.searchsorted(self._removed, np.array([start, start + OFFSET_MASK], np.uint64))
        alive = ~np.isin(items["place"], self._removed[first:last]) & (items["place"] + sizes <= start + segment.size)
        segment.count, segment.live = len(items), int(sizes[alive].sum())
        self.log.adopt(segment)
        remaining: Items = items[alive]
        return remaining

    def _must_wait(self, size: int) -> bool:
        if self.log.backlog > WRITE_BACKLOG:
            return True
        if self.disk.spare < size:
            self._health.note("store_full", f"the disk of {self._folder} is full: making room, or storing nothing")
            return True
        return self._maintained and self.space.crowded(self.owner.table.bytes, self.garbage, WAIT_AT)

    def _write_soon(self) -> None:
        if self.log.backlog >= WRITE_BATCH:
            self._work.set()
        elif self._timer is None:
            self._timer = asyncio.get_running_loop().call_later(WRITE_DELAY, self._work.set)

    async def _write_behind(self) -> None:
        while True:
            await self._work.wait()
            self._work.clear()
            if self._timer:
                self._timer.cancel()
                self._timer = None
            await self.flush()
            if self.space.crowded(self.owner.table.bytes, self.garbage):
                self._cleaner.wanted.set()

    def _write(self, writes: list[Write], offset: int, removals: bytes) -> tuple[list[OSError | None], OSError | None]:
        errors = self.log.write(writes)
        try:
            if removals:
                self._journal.write(offset, removals)
        except OSError as error:
            return errors, error
        with suppress(OSError):
            self._journal.allocate()
        return errors, None

    def _wrote(self, writes: list[Write], end: int, errors: list[OSError | None], failure: OSError | None) -> None:
        if failure:
            self._health.failed(f"write to {self._folder}", failure)
        else:
            self._journal.advance(end)
        for write, error in zip(writes, errors, strict=True):
            segment, placed = write[0], self.log.written(write)
            if error is None:
                self._unsynced.add(segment)
                self._meter.count("store_written_bytes", sum(map(len, write[2])))
                continue
            self._health.failed(f"write to {self.log.path(segment)}", error)
            self.log.seal(segment)
            self._resting_until = time.monotonic() + _REST
            if out_of_space(error):
                self.disk.free = 0
                self._cleaner.wanted.set()
            for place, record in placed:
                if slot := self.owner.table.slot_at(facts_of(record).key, place):
                    self.owner.discard(slot)
        self._announce_progress()

    def _announce_progress(self) -> None:
        self._progress.set()
        self._progress.clear()

    def _sync_segments(self, segments: list[Segment]) -> None:
        for segment in segments:
            with suppress(FileNotFoundError):
                file = OpenFile(self.log.path(segment))
                os.fsync(file.descriptor)

    async def _keep_redis(self) -> None:
        while True:
            try:
                missing = await self._update_redis()
                for segment in missing[:8] if self._maintained else ():
                    await self._listings.put(segment, await self.listing(segment))
                    segment.listed = segment.count
            except RedisUnavailableError:
                for segment in self.log.segments.values():
                    if not (self.log.is_open(segment) or self.log.backlog):
                        segment.listing = None  # Memory is bounded. The segment is scanned when Redis is back.
            await asyncio.sleep(INTERVAL)

    async def _update_redis(self) -> list[Segment]:
        await self._listings.save_serial(self._keeper.serial)
        return await self._listings.update(self.log, self._unrestored)
