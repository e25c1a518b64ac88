"""The site's record in Redis: for each segment file, its listing. A start reads these, and not the segments."""

import asyncio
from collections.abc import Collection
from concurrent.futures import Executor
from contextlib import suppress

from edgehive.http.stored import UnreadableError
from edgehive.storage.listing import Listing

from .redis_link import RedisLink, RedisUnavailableError
from .segments import Segment, SegmentLog

#: Reading the segment itself is the alternative, so Redis is not waited for any longer than this many seconds.
_PATIENCE = 1.0
#: A start goes on without Redis's serial after this many seconds.
_SERIAL_WAIT = 0.5


class RedisListings:
    """A listing that is missing, old or damaged costs a scan of its segment, and nothing else."""

    def __init__(self, link: RedisLink, threads: Executor) -> None:
        self._link, self._threads = link, threads
        self._key = link.prefix + b"segments"
        self._serial_key, self._serial = link.prefix + b"serial", 0

    async def load_serial(self) -> int:
        """The highest `StateFile.serial` that Redis has been told of, or 0 if it cannot say."""
        with suppress(RedisUnavailableError, ValueError):
            self._serial = int(await self._link.call("GET", self._serial_key, patience=_SERIAL_WAIT) or 0)
        return self._serial

    async def save_serial(self, serial: int) -> None:
        if serial != self._serial:
            await self._link.call("SET", self._serial_key, serial)
            self._serial = serial

    async def get(self, segment: Segment) -> Listing:
        """An empty listing if Redis cannot give one."""
        if self._link.available:
            with suppress(RedisUnavailableError, UnreadableError):
                if data := await self._link.call("HGET", self._key, segment.name, patience=_PATIENCE):
                    return await asyncio.get_running_loop().run_in_executor(self._threads, Listing.decode, data)
        return Listing()

    async def put(self, segment: Segment, listing: Listing) -> None:
        """Raises RedisUnavailableError."""
        count, loop = len(listing), asyncio.get_running_loop()
        data = await loop.run_in_executor(self._threads, Listing.compress, listing.snapshot())
        await self._link.call("HSET", self._key, segment.name, data)
        segment.listed = count

    async def update(self, log: SegmentLog, unrestored: Collection[Segment]) -> list[Segment]:
        """Sends the listings that are in memory. Returns the other segments whose listings Redis lacks."""
        names = {name.decode(errors="replace") for name in await self._link.call("HKEYS", self._key)}
        segments, missing = list(log.segments.values()), []
        if gone := names - {segment.name for segment in (*segments, *unrestored)}:
            await self._link.call("HDEL", self._key, *gone)
        for segment in segments:
            if segment.name not in names:
                segment.listed = 0
            if segment.listing is None:
                if segment.listed < segment.count:
                    missing.append(segment)
            # A growing listing is sent whenever it has doubled, which bounds what Redis must write.
            elif log.is_open(segment):
                if segment.count >= 2 * segment.listed:
                    await self.put(segment, segment.listing)
            else:
                await self.put(segment, segment.listing)
                segment.listing = None
        return missing
