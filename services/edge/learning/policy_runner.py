"""Runs a site's policy beside the event loop, so that hits never wait for it."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from edgehive.policies.shadows import LruEstimate
from edgehive.site.state import Site, Tick
from edgehive.wire.metrics import Meter

from ...http.server.hot import Hit
from ..siblings.neighbourhood import Neighbourhood
from .users import Users

log = logging.getLogger(__name__)
T = TypeVar("T")

#: Seconds between two looks at the policy: while there are misses, while there are only hits, and without traffic.
BUSY_PAUSE, CALM_PAUSE, IDLE_PAUSE = 0.025, 0.25, 1.0
#: Requests and messages that may wait for the policy. Past that they are counted and dropped.
BACKLOG = 200_000
#: Under load the policy is shown requests in batches of about this size, which keeps each tick's pause short.
SHOW_BATCH = 256
#: During a tick, misses are stored without asking, up to this share of the capacity, and judged when it ends.
CREDIT = 1 / 8
#: Past that, a miss waits this long for the tick to end, and then is served without being stored.
ADMISSION_WAIT = 1.0
#: Objects restored before the event loop gets another turn.
RESTORE_BATCH = 2048
#: An object that may displace more residents than this is judged on the thread, and they leave this many at a time.
EVICT_BATCH = 512


class PolicyRunner:
    """Implements `ports.PolicyPort`.

    Whoever holds the lock owns the site. Quick calls run on the event loop; ticks and model checks run on
    a thread, and what arrives meanwhile waits in queues that are emptied, in order, when it ends.
    """

    def __init__(self, site: Site, users: Users, neighbourhood: Neighbourhood, meter: Meter) -> None:
        self.site = site
        self.evict: Callable[[Sequence[int]], None] = lambda keys: None
        self.on_change: Callable[[], None] = lambda: None
        #: Called on the event loop, at once, with clients' requests and with the objects that leave the cache.
        self.on_requests: Callable[[Sequence[Hit]], None] = lambda requests: None
        self.on_dropped: Callable[[Sequence[int]], None] = lambda keys: None
        self._users = users
        self._neighbourhood = neighbourhood
        self._meter = meter
        self._shadow = LruEstimate(site.policy.capacity)
        self._last_tick = 0.0
        self._on_credit = 0
        self._lock = asyncio.Lock()
        self._thread = ThreadPoolExecutor(1, "policy")
        self._requests: list[Hit] = []
        #: The keys and sizes of requests that the policy has seen, and the shadow has not.
        self._unshadowed: tuple[list[int], list[int]] = [], []
        self._deferred: deque[Callable[[], object]] = deque()
        self._woken = asyncio.Event()
        self._offered = asyncio.Event()

    def observe(self, key: int, size: int, user: bytes, features: bytes | None = None) -> None:
        self.observe_many([(key, size, user, features)])

    def observe_many(self, requests: Sequence[Hit]) -> None:
        self.on_requests(requests)
        waiting = len(self._requests)
        if waiting >= BACKLOG:
            self._meter.count("policy_dropped", len(requests))
            return
        self._requests += requests
        if not waiting:
            self._woken.set()
        if waiting < SHOW_BATCH <= len(self._requests):
            asyncio.get_running_loop().call_soon(self._show_if_free)

    async def admit(self, key: int, size: int, ttl: float = math.inf) -> bool:
        if self._is_huge(size):
            # Shielded, or a client that left would free the lock while the thread still had the site.
            return await asyncio.shield(self._admit_huge(key, size, ttl))
        if self._lock.locked():
            capacity = self.site.policy.capacity
            if self._on_credit <= capacity.amount * CREDIT and capacity.cost(size) <= capacity.amount:
                self._on_credit += capacity.cost(size)
                self._deferred.append(partial(self._settle, key, size, ttl))
                return True
            try:
                await asyncio.wait_for(self._lock.acquire(), ADMISSION_WAIT)
            except TimeoutError:
                self.forget(key)
                return False
            self._lock.release()  # Nothing is awaited from here on, so nobody else can take the site.
        if self._deferred:
            self._catch_up()
        return self._offer(self.site.admit, key, size, ttl)

    async def restore(self, key: int, size: int) -> bool:
        async with self._lock:
            self._catch_up()
            return self._offer(self.site.restore, key, size, math.inf)

    async def restore_many(self, keys: ArrayLike, sizes: ArrayLike, ttls: ArrayLike) -> list[int]:
        columns = np.asarray(keys, np.uint64), np.asarray(sizes, np.int64), np.asarray(ttls, np.float64)
        dropped: list[int] = []
        for start in range(0, len(columns[0]), RESTORE_BATCH):
            some_keys, some_sizes, some_ttls = (each[start : start + RESTORE_BATCH].tolist() for each in columns)
            async with self._lock:
                self._catch_up()
                dropped += self.site.restore_many(some_keys, some_sizes, some_ttls, time.time())
                self._shadow.sample.restore(some_keys, some_sizes, some_ttls, time.time())
            self.on_change()
            await asyncio.sleep(0)
        return dropped

    def forget(self, key: int) -> None:
        # Never dropped: there is at most one of these for each resident or waiting admission.
        self._deferred.append(partial(self.site.remove, key))
        self.on_dropped((key,))
        if not self._lock.locked():
            self._catch_up()
        self.on_change()

    def holders(self, key: int) -> Sequence[str]:
        return self.site.holders(key)

    def distrust(self, sibling: str) -> None:
        self._neighbourhood.distrust(sibling)

    def soon(self, action: Callable[[], object]) -> None:
        """Runs a quick action on the site: now, or as soon as the current tick ends."""
        if len(self._deferred) >= BACKLOG:
            self._meter.count("policy_dropped")
            return
        self._deferred.append(action)
        if not self._lock.locked():
            self._catch_up()

    def wake(self) -> None:
        """Something other than a request may have made a tick due."""
        self._woken.set()

    async def apart(self, action: Callable[[], T], then: Callable[[T], object] = lambda result: None) -> T:
        """Runs a slow action on the site, off the event loop. `then` runs on the loop, before what has queued up."""
        async with self._lock:
            self._catch_up()
            try:
                result = await asyncio.get_running_loop().run_in_executor(self._thread, action)
                then(result)
                return result
            finally:
                self._catch_up()

    async def run(self, on_tick: Callable[[Tick], None]) -> None:
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._woken.wait(), IDLE_PAUSE)
            self._woken.clear()
            if self._has_work() and (tick := await self.apart(self._step, self._evict_for)):
                self.on_change()
                on_tick(tick)
            await asyncio.sleep(BUSY_PAUSE)
            # Scores matter only to admissions, so while every request is a hit the ticks can be far apart.
            with suppress(TimeoutError):
                await asyncio.wait_for(self._offered.wait(), CALM_PAUSE)
            self._offered.clear()

    def measure(self) -> None:
        policy, meter = self.site.policy, self._meter
        meter.gauges |= {"capacity": policy.capacity.amount, "used": policy.used, "objects": len(policy.residents)}
        meter.gauges |= policy.gauges()
        shadow = self._shadow
        totals = {
            "requests": shadow.requests,
            "hits": shadow.hits,
            "bytes": shadow.bytes,
            "hit_bytes": shadow.hit_bytes,
        }
        for name, total in totals.items():
            # A sampled miss stands for several, so an estimate of hits can fall; a counter must not go back.
            meter.counters[f"shadow.{name}"] = max(meter.counters[f"shadow.{name}"], total)

    def _offer(
        self, offer: Callable[[int, int, float, float], Sequence[int] | None], key: int, size: int, ttl: float
    ) -> bool:
        self._offered.set()
        self._show_requests()
        self._shadow.sample.note_lifetime(key, ttl)
        victims = offer(key, size, time.time(), ttl)
        if victims:
            self._evict(victims)
        self.on_change()
        return victims is not None

    def _is_huge(self, size: int) -> bool:
        policy = self.site.policy
        needed = policy.used + policy.capacity.cost(size) - policy.capacity.amount
        return needed > 0 and needed * len(policy.residents) > EVICT_BATCH * policy.used

    async def _admit_huge(self, key: int, size: int, ttl: float) -> bool:
        async with self._lock:
            self._catch_up()
            self._show_requests()
            self._shadow.sample.note_lifetime(key, ttl)
            try:
                offer = partial(self.site.admit, key, size, time.time(), ttl)
                victims = await asyncio.get_running_loop().run_in_executor(self._thread, offer)
                for start in range(0, len(victims or ()), EVICT_BATCH):
                    self._evict((victims or ())[start : start + EVICT_BATCH])
                    await asyncio.sleep(0)
            finally:
                self._catch_up()
        self._offered.set()
        self.on_change()
        return victims is not None

    def _settle(self, key: int, size: int, ttl: float) -> None:
        self._on_credit -= self.site.policy.capacity.cost(size)
        if not self._offer(self.site.admit, key, size, ttl):
            self._evict([key])

    def _evict(self, keys: Sequence[int]) -> None:
        self.evict(keys)
        self.on_dropped(keys)
        if self._on_credit:  # One of these may yet be admitted from the queue, though the store has lost it.
            self._deferred.extend(partial(self.site.remove, key) for key in keys)

    def _evict_for(self, tick: Tick | None) -> None:
        self._evict(tick.evict if tick else ())

    def _has_work(self) -> bool:
        """Whether a step could lead to a tick. A change of threads costs as much as several requests."""
        now = time.time()
        if self._lock.locked() or self._requests or not 0 <= now - self._last_tick < IDLE_PAUSE:
            return True
        self._show_shadow()
        return self.site.due(now)

    def _step(self) -> Tick | None:
        try:
            self._show_requests()
            self._show_shadow()
            now = time.time()
            if not self.site.due(now) and 0 <= now - self._last_tick < IDLE_PAUSE:
                return None
            self._last_tick = now
            return self.site.tick(now)
        except Exception:
            # A policy may be anyone's plug-in, and serving does not depend on its ticks.
            log.exception("the policy failed")
            return None

    def _show_if_free(self) -> None:
        if not self._lock.locked():
            self._show_requests()

    def _show_requests(self) -> None:
        # The event loop may append while this runs on the thread, so take only what is here now.
        count = len(self._requests)
        requests = self._requests[:count]
        del self._requests[:count]
        all_keys, all_sizes = self._unshadowed
        if count == 1:
            key, size, user, header = requests[0]
            self.site.observe(key, size, time.time(), self._users.identify_one(user, header))
            all_keys.append(key)
            all_sizes.append(size)
        elif requests:
            keys, sizes, users, features = zip(*requests, strict=True)
            self.site.observe_many(keys, sizes, self._users.identify(users, features), time.time())
            all_keys += keys
            all_sizes += sizes
        if len(all_keys) >= SHOW_BATCH:
            self._show_shadow()

    def _show_shadow(self) -> None:
        """The shadow decides nothing, so it can wait for a batch."""
        (keys, sizes), self._unshadowed = self._unshadowed, ([], [])
        if keys:
            self._shadow.serve(keys, sizes, time.time())

    def _catch_up(self) -> None:
        while self._deferred:
            try:
                self._deferred.popleft()()
            except ValueError as error:
                self._meter.count("bus_dropped.malformed")
                log.debug("dropped a malformed message: %s", error)
