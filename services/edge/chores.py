"""The slow work that a tick asks for, done in the background: prefetching, and writing the site's log."""

import asyncio
import logging
from collections import deque
from collections.abc import Sequence

from redis import RedisError

from edgehive.metrics import Meter
from edgehive.records import Record

from ..runtime.site_log import SiteLog
from .ports import Store

log = logging.getLogger(__name__)

#: Prefetches under way at once, and the most that may wait.
PREFETCH_LANES, PREFETCH_BACKLOG = 2, 1024
#: Records that may wait for Redis, and the seconds between writes.
LOG_BACKLOG, LOG_INTERVAL = 1024, 0.25


class Prefetcher:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._wanted: dict[int, None] = {}
        self._under_way: set[int] = set()
        self._woken = asyncio.Event()

    def want(self, keys: Sequence[int]) -> None:
        """A new list replaces what is left of the last, which the policy has had time to think better of."""
        if keys:
            self._wanted = dict.fromkeys(key for key in keys[:PREFETCH_BACKLOG] if key not in self._under_way)
            self._woken.set()

    async def run(self) -> None:
        await asyncio.gather(*(self._lane() for _ in range(PREFETCH_LANES)))

    async def _lane(self) -> None:
        while True:
            while not self._wanted:
                self._woken.clear()
                await self._woken.wait()
            key = next(iter(self._wanted))
            del self._wanted[key]
            self._under_way.add(key)
            try:
                await self._store.prefetch(key)
            except Exception:
                log.exception("a prefetch failed")
            finally:
                self._under_way.discard(key)


class LogWriter:
    """While Redis is down or full, records are counted and dropped: training can spare them."""

    def __init__(self, site_log: SiteLog, meter: Meter) -> None:
        self._log, self._meter = site_log, meter
        self._waiting: deque[Record] = deque(maxlen=LOG_BACKLOG)
        self._woken = asyncio.Event()

    def add(self, records: Sequence[Record]) -> None:
        if records:
            self._waiting.extend(records)
            self._woken.set()

    async def run(self) -> None:
        while True:
            await self._woken.wait()
            self._woken.clear()
            records = list(self._waiting)
            self._waiting.clear()
            try:
                await self._log.append(records)
            except RedisError:
                self._meter.count("log_records_dropped", len(records))
            await asyncio.sleep(LOG_INTERVAL)
