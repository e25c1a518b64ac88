"""Admission and eviction by the forecast worth of a copy."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from zlib import crc32

import numpy as np

from ...models.base import Model
from ...models.forecast_schema import ELSEWHERE, Slots
from ...util.arrays import Singles
from ...util.context import SiteContext, read_options
from ...util.errors import EdgeHiveError
from ...wire.v1.demand_pb2 import FleetDemand
from ...wire.v1.gossip_pb2 import Gossip
from ..base import ModelRefusal, Plan, Policy
from . import table as field
from .examples import Examples
from .expected import Expected
from .floor import Floor
from .history import Batch, DemandHistory, News
from .index import Keys
from .placement import ROOMY, CopyPlanner
from .ranking import FEW, MIN_POOL, EvictionQueue
from .scorer import Scorer
from .table import WIDTH, ObjectTable, Residents
from .worth import Appraiser

#: A tick scores once the waiting requests and fleet counts number this share of the residents, or half a batch.
BATCH_SHARE = 1 / 32
#: The most requests, and the most counts from the fleet, that wait to be scored. Requests wait while a batch is scored
#: between ticks, so such a batch takes no more counts than requests.
MAX_BATCH, MAX_HEARD = 1024, 8192
#: When ticks fall behind, an eviction scores first if half a turn of requests, and this many, are waiting.
MIN_STALE = 64
#: A large site scores the residents that were just hit only while it must evict for this share of its requests.
PRESSURE = 0.15
#: The worth of a resident that is expected, or has been hit and not yet scored again. It is above any real worth.
_KEEP = 1e30
#: An object is worth keeping for whichever horizon pays best. The short ones are the noisiest, and count for less.
_HORIZON_WEIGHTS = np.array([[0.8], [0.9], [1.0]], np.float32)


@dataclass(frozen=True, slots=True)
class Options:
    #: Bounds what is fetched ahead and never used. At 0 the policy fetches nothing unasked.
    prefetch: float = 0.05

    def __post_init__(self) -> None:
        if not 0 <= self.prefetch <= 1:
            raise EdgeHiveError(f"option prefetch must be from 0 to 1, not {self.prefetch}")


class Forecast(Policy):
    """Keeps the copies that save most for the room that they take.

    A request only joins a list. Now and then the list is folded into the table, and a bounded set of objects is
    scored in one batch: the model forecasts each one's rate of requests, here and elsewhere. Until the next batch,
    each request adds to its object's rates what the model last gave to objects that were new.
    """

    task = "forecast"
    shares_demand = True
    predicts = True

    def __init__(self, context: SiteContext) -> None:
        super().__init__(context)
        options = read_options(Options, context.options)
        self._table = ObjectTable()
        self._residents = Residents(self._table)
        self._history = DemandHistory(self._table)
        self._examples = Examples(self._table, [abs(context.seed), crc32(context.site.encode())])
        self._scorer = Scorer()
        self._appraiser = Appraiser(context)
        self._ranking = EvictionQueue(self._table, self._appraise)
        self._floor = Floor(context, self._appraiser)
        self._placement = CopyPlanner(context, options.prefetch, self._table, self._history, self._appraiser)
        self._handover = self._placement.handover
        self._expected = Expected(context.capacity)
        self._fleet_size = 1
        self._first_rate, self._first_elsewhere = 0.1, 0.0
        self._now = 0.0
        self._scored_at: float | None = None
        #: The key and the expiry that `on_fresh` last gave, and whether any object has had a lifetime.
        self._fresh = (0, math.inf)
        self._expiring = False
        # What has happened since the last batch.
        self._keys: list[int] = []
        self._sizes: list[int] = []
        self._times: list[float] = []
        self._unscored: Counter[int] = Counter()
        self._fleet_keys: list[int] = []
        self._fleet_counts: list[int] = []
        self._offered: list[int] = []
        self._pressed = 0

    @property
    def residents(self) -> Mapping[int, int]:
        return self._residents

    def resident_keys(self) -> Keys:
        return self._table.resident_keys()

    def observe(self, key: int, size: int, now: float, user: int) -> None:
        self._keys.append(key)
        self._sizes.append(size)
        self._times.append(now)
        self._unscored[key] = self._unscored.get(key, 0) + 1
        if len(self._keys) >= MAX_BATCH:
            self._score(now)

    def observe_many(self, keys: Sequence[int], sizes: Sequence[int], users: Sequence[int], now: float) -> None:
        for start in range(0, len(keys), MAX_BATCH):
            part = keys[start : start + MAX_BATCH]
            self._keys += part
            self._sizes += sizes[start : start + MAX_BATCH]
            self._times += [now] * len(part)
            self._unscored.update(part)
            if len(self._keys) >= MAX_BATCH:
                self._score(now)

    def on_fresh(self, key: int, ttl: float, now: float) -> None:
        if ttl == math.inf and not self._expiring:
            return
        table = self._table
        self._expiring, self._fresh = True, (key, now + ttl)
        self._floor.sample.note_lifetime(key, ttl)
        if table.costs.items[slot := table.find(key)]:
            if table.expiries.items[slot] <= now:
                self._floor.fetched(key, int(table.state.items[slot * WIDTH + field.SIZE]))
            table.expiries.items[slot] = now + ttl

    def expect(self, key: int, seconds: float, now: float) -> None:
        self._expected.add(key, now + seconds)
        if cost := self._residents.get(key):
            self._expected.charge(key, cost)

    def admit(self, key: int, size: int, now: float) -> list[int] | None:
        cost = self.capacity.cost(size)
        needed = self.used + cost - self.capacity.amount
        self._floor.fetched(key, size, ahead=key in self._expected and key not in self._unscored)
        if cost > self.capacity.amount:
            return None
        if needed > 0:
            self._pressed += 1
            if len(self._keys) > MIN_STALE and 2 * len(self._keys) > self._table.residents:
                self._score(now)
        if key in self._expected:
            self._expected.charge(key, cost)
        return self._place(key, size, cost, now)

    def restore(self, key: int, size: int, now: float) -> Sequence[int] | None:
        cost = self.capacity.cost(size)
        return self._place(key, size, cost, now) if self.used + cost <= self.capacity.amount else None

    def restore_many(self, keys: Sequence[int], sizes: Sequence[int], ttls: Sequence[float], now: float) -> list[int]:
        table, names, lengths = self._table, np.array(keys, np.uint64), np.array(sizes, np.int64).clip(1)
        new = np.sort(np.unique(names, return_index=True)[1])
        new = new[table.costs.array[table.find_all(names[new])] == 0]
        costs = lengths[new] if self.capacity.in_bytes else np.ones(len(new), np.int64)
        count = int(costs.cumsum().searchsorted(self.capacity.amount - self.used, side="right"))
        kept, rest = new[:count], new[count:].tolist()
        slots, lives = table.slots(names[kept]), np.array(ttls, np.float64)[kept]
        table.costs.array[slots], table.state.array[slots, field.SIZE] = costs[:count], lengths[kept]
        table.expiries.array[slots] = now + lives
        table.worth.array[slots] = 0.0
        table.residents += count
        self.used += int(costs[:count].sum())
        self._expiring |= bool((lives < np.inf).any())
        self._floor.sample.restore(keys, sizes, ttls, now)
        # Of those after the first that did not fit, a few smaller ones may.
        return super().restore_many([keys[n] for n in rest], [sizes[n] for n in rest], [ttls[n] for n in rest], now)

    def tick(self, now: float) -> Plan:
        plan = Plan()
        news = len(self._keys) + len(self._fleet_keys)
        if news > min(self._table.residents * BATCH_SHARE, MAX_BATCH // 2) or self._handover.waiting:
            self._score(now, MAX_HEARD)
            plan = self._placement.plan(self._ranking, self.capacity.amount - self.used, self.siblings)
        if records := self._examples.take():
            self._scorer.review(self._examples.recent[::4])
        return replace(plan, records=records) if records else plan

    def on_model(self, model: Model) -> ModelRefusal | None:
        return self._scorer.offer(model, self._examples.recent)

    def on_fleet_demand(self, demand: FleetDemand) -> None:
        self._fleet_size = demand.sites
        self._fleet_keys += demand.keys
        self._fleet_counts += demand.counts
        del self._fleet_keys[:-MAX_HEARD], self._fleet_counts[:-MAX_HEARD]

    def on_gossip(self, sender: str, gossip: Gossip) -> None:
        if gossip.HasField("offer") and sender in self.siblings.names():
            self._handover.hear(sender, gossip.offer)
            self.wants_tick = bool(self._handover.waiting)

    def predictions(self, limit: int) -> list[tuple[int, float]]:
        table = self._table
        slots = np.concatenate([np.flatnonzero(table.costs.array), self._placement.runners_up])
        rates = table.state.array[slots, field.RATE]
        best = np.argpartition(-rates, 2 * limit)[: 2 * limit] if len(slots) > 2 * limit else np.arange(len(slots))
        best = best[np.argsort(-rates[best])]
        return list(dict(zip(table.keys.array[slots[best]].tolist(), rates[best].tolist(), strict=True)).items())[
            :limit
        ]

    def gauges(self) -> Mapping[str, float]:
        return dict(zip(("fallback.lru", "fallback.lrfu"), self._floor.shares, strict=True))

    def _drop(self, key: int) -> None:
        self._ranking.discard(self._table.find(key))

    def _evict(self, key: int) -> None:
        self._vacate(self._table.find(key))

    def _vacate(self, slot: int) -> None:
        table = self._table
        self.used -= table.costs.items[slot]
        table.costs.items[slot] = 0
        table.residents -= 1
        if not table.stamps.items[slot]:
            # It was restored and never scored. Without a stamp it would pass for an empty slot, and never be trimmed.
            table.stamps.items[slot] = 1.0

    def _place(self, key: int, size: int, cost: int, now: float) -> list[int] | None:
        if len(self._offered) >= 2 * MAX_BATCH:
            self._score(now)
        table, self._now = self._table, now
        slot = table.slot(key)
        self._offered.append(slot)
        table.state.items[slot * WIDTH + field.SIZE] = size or 1
        table.expiries.items[slot] = self._fresh[1] if self._fresh[0] == key else math.inf
        worth, needed = self._appraise(slot), self.used + cost - self.capacity.amount
        victims = self._make_room(needed, worth) if needed > 0 else []
        if victims is not None:
            table.costs.items[slot] = cost
            table.residents += 1
            self.used += cost
            self._ranking.add(slot, worth)
        return victims

    def _make_room(self, needed: int, worth: float) -> list[int] | None:
        """Evicts the cheapest residents, if those that are worth less than the newcomer free enough."""
        table, taken, short = self._table, list[tuple[float, int]](), needed
        while short > 0 and len(taken) < MIN_POOL and (entry := self._ranking.pop_below(worth)):
            taken.append(entry)
            short -= table.costs.items[entry[1]]
        if short <= 0:
            for _, slot in taken:
                self._vacate(slot)
            return [table.keys.items[slot] for _, slot in taken]
        for kept, slot in taken:
            self._ranking.add(slot, kept)
        return self._make_much_room(needed, worth) if len(taken) == MIN_POOL else None

    def _make_much_room(self, needed: int, worth: float) -> list[int] | None:
        """A huge object may displace a hundred thousand small ones, which is too many to take one at a time."""
        table = self._table
        spared = table.find_all(np.array([*self._unscored, *self._expected], np.uint64))
        slots = self._ranking.take_many(needed, worth, spared)
        if slots is None:
            return None
        self.used -= int(table.costs.array[slots].sum())
        table.costs.array[slots] = 0
        table.residents -= len(slots)
        table.stamps.array[slots] = table.stamps.array[slots].clip(1.0)
        victims: list[int] = table.keys.array[slots].tolist()
        return victims

    def _appraise(self, slot: int) -> float:
        table, appraiser = self._table, self._appraiser
        key, state, row = table.keys.items[slot], table.state.items, slot * WIDTH
        asked = self._unscored.get(key, 0)
        if key in self._expected and not asked:
            return _KEEP
        rate = state[row + field.RATE] + self._first_rate * asked
        elsewhere = state[row + field.RATE_ELSEWHERE] + self._first_elsewhere * asked
        spare = appraiser.altruism > 0 and self._handover.is_spare(key, self.siblings)
        return appraiser.one(rate, elsewhere, spare, state[row + field.SIZE], table.expiries.items[slot] - self._now)

    def _score(self, now: float, heard: int = MAX_BATCH) -> None:
        table, history, start = self._table, self._history, self._history.clock
        self._update_appraiser(now)
        sizes = np.array(self._sizes, np.int64).clip(1)
        keys = np.array(self._keys, np.uint64)
        fleet_keys, fleet_counts = self._fleet_keys[:heard], self._fleet_counts[:heard]
        del self._fleet_keys[:heard], self._fleet_counts[:heard]
        news = News(keys, sizes, np.array(fleet_keys, np.uint64), np.array(fleet_counts, np.int64))
        released = [slot for key in self._expected.settle(self._unscored, now) if (slot := table.find(key))]
        roomy = not self._pressed and self.used < (1 - ROOMY) * self.capacity.amount
        due = self._ranking.due(len(keys), self._pressed, now if self._expiring else None, roomy=roomy)
        due = np.concatenate([due, self._placement.candidates(), np.array(self._offered + released, np.intp)])
        batch = history.fold(news, due)
        self._floor.full |= self._pressed > 0
        self._floor.compare(self._keys, self._sizes, self._times, history.clock - start, self.siblings)
        self._placement.earn(int(sizes.sum()), int(news.fleet_counts.sum()), self._pressed)
        chosen = self._choose(batch, due)
        slots, state = batch.slots[chosen], batch.state[:, chosen]
        features = history.features(state)
        hazards = self._scorer.hazards(features, history.age)
        state[field.RATE] = self._floor.blend((hazards[:ELSEWHERE] * _HORIZON_WEIGHTS).max(axis=0), state, history.span)
        state[field.RATE_ELSEWHERE] = hazards[ELSEWHERE]
        batch.state[field.RATE : field.BORN, chosen] = state[field.RATE : field.BORN]
        table.state.array[batch.slots] = batch.state.T
        self._examples.update(history.clock, history.experience, batch, slots, features)
        self._note_newcomers(state, history.clock - start)
        self._rank(slots, state)
        table.trim(history.clock, [self._examples.watched, self._placement.runners_up])
        for waiting in (self._keys, self._sizes, self._times, self._offered):
            waiting.clear()
        self._unscored.clear()
        self._pressed = 0

    def _update_appraiser(self, now: float) -> None:
        appraiser, self._now = self._appraiser, now
        appraiser.altruism = (1 - appraiser.spare) * min(len(self.siblings) / max(self._fleet_size - 1, 1), 1.0)
        if self._scored_at is not None:
            appraiser.overstay += (max(now - self._scored_at, 1e-3) - appraiser.overstay) / 8
        self._scored_at = now

    def _choose(self, batch: Batch, due: Slots) -> Slots | slice:
        """Which objects of the batch to score. Scores serve only to evict, so most hits can wait for the sweep."""
        table = self._table
        if table.residents <= FEW or self._pressed > PRESSURE * len(self._keys):
            return slice(None)
        chosen = (table.costs.array.take(batch.slots) == 0) | (table.places(batch.slots, due) > 0)
        table.worth.array[batch.slots[~chosen]] = _KEEP
        return np.flatnonzero(chosen)

    def _note_newcomers(self, state: Singles, elapsed: float) -> None:
        new = np.flatnonzero((state[field.BORN] <= np.float32(elapsed)) & (state[field.LAST] < elapsed))
        if len(new):
            here, elsewhere = state[field.RATE : field.BORN].take(new, axis=1).sum(axis=1).tolist()
            self._first_rate += (here / len(new) - self._first_rate) / 2
            self._first_elsewhere += (elsewhere / len(new) - self._first_elsewhere) / 2

    def _rank(self, slots: Slots, state: Singles) -> None:
        table, appraiser = self._table, self._appraiser
        appraiser.mean_size = self._history.mean_size
        held, sizes = table.costs.array.take(slots) > 0, self._history.sizes(state)
        ours, spare = slots[held], None
        if appraiser.altruism:
            keys = table.keys.array[ours].tolist()
            shared = self.siblings.held(keys)
            shared -= {
                key for key in shared & self._handover.taken.keys() if not self._handover.is_spare(key, self.siblings)
            }
            spare = np.fromiter(map(shared.__contains__, keys), np.bool_, len(keys))
        lives = table.expiries.array[ours] - self._now if self._expiring else None
        rates, elsewhere = state[field.RATE], state[field.RATE_ELSEWHERE]
        table.worth.array[ours] = appraiser.many(rates[held], elsewhere[held], spare, sizes[held], lives)
        self._ranking.rebuild(ours)
        others = ~held
        self._placement.consider(slots[others], rates[others] * appraiser.density(sizes[others]))
