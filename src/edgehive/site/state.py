"""One site's policy with its surroundings, and no I/O. A live edge and the simulator both drive this."""

import math
from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..federation.demand import MAX_KEYS
from ..federation.privacy.demand import PrivateDemand
from ..models.base import Model
from ..policies.base import ModelRefusal, Policy
from ..util.context import SiteContext
from ..wire.records import REQUESTS, Record
from ..wire.v1.demand_pb2 import Demand, FleetDemand, Holdings
from ..wire.v1.gossip_pb2 import Gossip
from .directory import Directory, HoldingsAnnouncer

#: A tick is due after a quarter as many requests as the site holds objects, within these limits.
MIN_TICK_REQUESTS = 8
MAX_TICK_REQUESTS = 256
#: When traffic stops, a tick is due after this many times the usual gap between ticks.
PATIENCE = 8.0
#: The most requests logged and reported for one tick: the latest.
MAX_LOGGED = 8192


@dataclass(frozen=True, slots=True)
class Tick:
    """What the driver must now do."""

    #: To fetch, best first, and offer to `admit`.
    prefetch: Sequence[int]
    #: To take out of the store.
    evict: Sequence[int]
    #: To append to the site's log.
    records: Sequence[Record]
    #: To send to the aggregator.
    demand: Demand | None
    #: To send to the neighbours.
    gossip: Gossip | None
    #: Those of `prefetch` that are taken over from a sibling, for the fleet's sake and not for this site's clients.
    take: Sequence[int] = ()


class Site:
    """Ticks are paced by requests, not seconds, so that a site behaves the same at any speed.

    With `privacy`, its noised reports leave in place of the exact ones.
    """

    def __init__(self, context: SiteContext, policy: Policy, privacy: PrivateDemand | None = None) -> None:
        self.context = context
        self.policy = policy
        self.directory = Directory()
        policy.siblings = self.directory
        self._privacy = privacy if policy.shares_demand else None
        self._announcer = HoldingsAnnouncer()
        self._logs = policy.task is not None or policy.shares_demand
        self._times: deque[float] = deque(maxlen=MAX_LOGGED)
        self._keys: deque[int] = deque(maxlen=MAX_LOGGED)
        self._users: deque[int] = deque(maxlen=MAX_LOGGED)
        self._sizes: deque[int] = deque(maxlen=MAX_LOGGED)
        self._requests = 0
        self._period = MIN_TICK_REQUESTS
        self._last_tick: float | None = None
        self._usual_gap = 1 / PATIENCE
        self._woken = True

    def observe(self, key: int, size: int, now: float, user: int) -> None:
        """A client asked for an object. Call it for hits, and for misses before `admit`."""
        self._requests += 1
        if self._logs:
            self._times.append(now)
            self._keys.append(key)
            self._users.append(user)
            self._sizes.append(size)
            if self._privacy:
                self._privacy.observe(key, user)
        self.policy.observe(key, size, now, user)

    def observe_many(self, keys: Sequence[int], sizes: Sequence[int], users: Sequence[int], now: float) -> None:
        """Like `observe` for each in order, at less cost."""
        self._requests += len(keys)
        if self._logs:
            self._times += [now] * len(keys)
            self._keys += keys
            self._users += users
            self._sizes += sizes
        if self._privacy:
            for key, user in zip(keys, users, strict=True):
                self._privacy.observe(key, user)
        self.policy.observe_many(keys, sizes, users, now)

    def admit(self, key: int, size: int, now: float, ttl: float = math.inf) -> Sequence[int] | None:
        """Returns the objects evicted for this one, or None if it is not kept. A resident is resized and renewed."""
        self.policy.on_fresh(key, ttl, now)
        return self._offer(self.policy.admit, key, size, now)

    def restore(self, key: int, size: int, now: float, ttl: float = math.inf) -> Sequence[int] | None:
        """Like `admit`, for an object found in the store at start-up."""
        self.policy.on_fresh(key, ttl, now)
        return self._offer(self.policy.restore, key, size, now)

    def restore_many(self, keys: Sequence[int], sizes: Sequence[int], ttls: Sequence[float], now: float) -> list[int]:
        """Like `restore` for each, at less cost. Returns the objects that must leave the store."""
        dropped = self.policy.restore_many(keys, sizes, ttls, now)
        for key in keys:
            self._announcer.add(key)
        for key in dropped:
            self._announcer.remove(key)
        return dropped

    def remove(self, key: int) -> None:
        if key in self.policy.residents:
            self.policy.remove(key)
            self._announcer.remove(key)

    def holders(self, key: int) -> list[str]:
        return self.directory.holders(key)

    def due(self, now: float) -> bool:
        if self._requests >= self._period or self._woken or self.policy.wants_tick or self._last_tick is None:
            return True
        if self._privacy and self._privacy.due(now):
            return True
        return self._requests > 0 and now - self._last_tick > PATIENCE * self._usual_gap

    def tick(self, now: float) -> Tick:
        self.policy.wants_tick = False
        plan = self.policy.tick(now)
        for key in plan.evict:
            self._announcer.remove(key)
        records = list(plan.records)
        if self._keys and self.policy.task is not None:
            numbers = {"key": self._keys, "user": self._users, "size": self._sizes}
            columns = {name: np.fromiter(values, "<u8", len(values)) for name, values in numbers.items()}
            records.append(Record(REQUESTS, {"time": np.fromiter(self._times, "<f8", len(self._times)), **columns}))
        demand = self._privacy.release(now) if self._privacy else self._demand()
        for column in (self._times, self._keys, self._users, self._sizes):
            column.clear()
        self._pace(now)
        return Tick([*plan.prefetch, *plan.take], plan.evict, records, demand, plan.gossip, plan.take)

    def announce(self, snapshot: bool = False) -> Holdings | None:
        """What siblings must be told: everything held, or the changes since the last call, if any."""
        return self._announcer.snapshot(self.policy.residents) if snapshot else self._announcer.changes()

    def on_holdings(self, sender: str, message: Holdings) -> None:
        if sender != self.context.site:
            self.directory.apply(sender, message)

    def on_departure(self, sender: str) -> None:
        self.directory.forget(sender)

    def on_fleet_demand(self, message: FleetDemand) -> None:
        if len(message.keys) == len(message.counts) <= MAX_KEYS:
            self.policy.on_fleet_demand(message)

    def on_model(self, model: Model) -> ModelRefusal | None:
        refusal = self.policy.on_model(model)
        self._woken |= refusal is None
        return refusal

    def on_gossip(self, sender: str, message: Gossip) -> None:
        if sender != self.context.site:
            self.policy.on_gossip(sender, message)

    def _offer(
        self, decide: Callable[[int, int, float], Sequence[int] | None], key: int, size: int, now: float
    ) -> Sequence[int] | None:
        cost = self.policy.residents.get(key)
        if cost is not None:
            if cost == self.context.capacity.cost(size):
                return ()
            self.remove(key)
        victims = decide(key, size, now)
        if victims is not None:
            self._announcer.add(key)
            for victim in victims:
                self._announcer.remove(victim)
        return victims

    def _demand(self) -> Demand | None:
        if not (self._keys and self.policy.shares_demand):
            return None
        counts = Counter(self._keys)
        kept = dict(counts.most_common()[:MAX_KEYS]) if len(counts) > MAX_KEYS else counts
        return Demand(keys=kept.keys(), counts=kept.values())

    def _pace(self, now: float) -> None:
        if self._requests and self._last_tick is not None:
            self._usual_gap += (max(now - self._last_tick, 0.0) - self._usual_gap) / 8
        self._period = min(max(len(self.policy.residents) // 4, MIN_TICK_REQUESTS), MAX_TICK_REQUESTS)
        self._last_tick = now
        self._requests = 0
        self._woken = False
