"""Finds the residents that are worth least, without ever ordering them all."""

import heapq
import math
from collections.abc import Callable

import numpy as np

from ...models.forecast_schema import Slots
from ...util.arrays import Singles
from .table import ObjectTable
from .worth import EXPIRED

#: How many of the cheapest residents are kept in order and scored afresh each time: twice the last batch's
#: offers, within these limits.
MIN_POOL, MAX_POOL = 256, 4096
#: Other residents are scored in turn, so that none keeps an old score for ever: this many for each request, and
#: for each offer that needed room.
SWEEP_PER_REQUEST, SWEEP_PER_OFFER = 1 / 8, 4
MAX_SWEEP = 8192
#: A site with no more residents than this scores them all each time.
FEW = 768
#: The cheapest are sought among about this many times as many residents.
_CHOICE = 32
_WINDOW = 1 << 14
_SHIFTS = np.random.default_rng(0).integers(1 << 30, size=_WINDOW, dtype=np.int32)


class EvictionQueue:
    """A heap of the cheapest residents. An entry may understate a worth, so it is checked when it comes up."""

    def __init__(self, table: ObjectTable, appraise: Callable[[int], float]) -> None:
        self._table = table
        self._appraise = appraise
        self._heap: list[tuple[float, int]] = []
        #: A newcomer that is worth more than this need not enter the heap.
        self._ceiling = -math.inf
        self._pool = MIN_POOL
        self._hand = 0
        self._part = 0

    def due(self, requests: int, offers: int, expired_by: float | None, *, roomy: bool) -> Slots:
        """The residents to score next: all of them, or the cheapest and the next few in turn.

        With `expired_by`, those that have expired since they were last scored count as cheap. A `roomy` site
        will not evict soon, and leaves out the cheapest.
        """
        worth, residents = self._table.worth.array, self._table.residents
        if residents <= FEW and len(worth) <= 4 * _WINDOW:
            return np.flatnonzero(worth < np.inf)
        self._pool = min(max(2 * offers, MIN_POOL), MAX_POOL)
        sweep = int(min(requests * SWEEP_PER_REQUEST + offers * SWEEP_PER_OFFER + 1, MAX_SWEEP))
        start = self._hand % len(worth)
        swept = start + np.flatnonzero(worth[start : start + 4 * _WINDOW] < np.inf)[:sweep]
        self._hand = int(swept[-1]) + 1 if len(swept) == sweep else min(start + 4 * _WINDOW, len(worth))
        return swept if roomy else np.concatenate([self._cheapest(self._pool, expired_by), swept])

    def rebuild(self, slots: Slots) -> None:
        """Starts again from the cheapest of these residents."""
        worth = self._table.worth.array[slots]
        order = worth.argsort()[: self._pool]
        self._heap = list(zip(worth[order].tolist(), slots[order].tolist(), strict=True))
        self._ceiling = math.inf if len(order) == self._table.residents else self._heap[-1][0] if self._heap else 0.0

    def lowest(self, count: int) -> list[tuple[float, int]]:
        """The worth and slot of the cheapest residents, just after `rebuild`."""
        return self._heap[:count]

    def add(self, slot: int, worth: float) -> None:
        items = self._table.worth.items
        items[slot] = worth
        if worth <= self._ceiling:
            heapq.heappush(self._heap, (items[slot], slot))  # As rounded by the table, to compare equal later.
            if len(self._heap) > 4 * MAX_POOL:
                self._heap.clear()

    def discard(self, slot: int) -> None:
        self._table.worth.items[slot] = math.inf

    def pop_below(self, bar: float) -> tuple[float, int] | None:
        """Takes out the cheapest resident, if it is worth less than `bar`. There must be a resident."""
        while True:
            if not self._heap:
                self.rebuild(self._cheapest(self._pool, None))
            listed, slot = self._heap[0]
            if listed >= bar:
                return None
            heapq.heappop(self._heap)
            if self._table.worth.items[slot] != listed:
                continue
            worth = self._appraise(slot)
            if worth <= listed * 1.001:
                self.discard(slot)
                return worth, slot
            self.add(slot, worth)

    def take_many(self, room: int, bar: float, spared: Slots) -> Slots | None:
        """Takes out the cheapest residents that free this much room, or none if those below `bar` are too few."""
        worth, costs = self._table.worth.array, self._table.costs.array
        cheap = worth < bar
        cheap[spared] = False
        slots = np.flatnonzero(cheap)
        # To sort them all would take too long. A sample shows about how far up the victims reach.
        sample = slots[:: 1 + len(slots) // _WINDOW]
        sample = sample[worth[sample].argsort()]
        place = costs[sample].cumsum().searchsorted(1.2 * room * len(sample) / max(len(slots), 1))
        if place < len(sample):
            values, limit = worth[slots], worth[sample[place]]
            below = slots[values < limit]
            likely = np.append(below[worth[below].argsort()], slots[values == limit])
        if place == len(sample) or costs[likely].sum() < room:
            if costs[slots].sum() < room:
                return None
            likely = slots[worth[slots].argsort()]
        victims: Slots = likely[: costs[likely].cumsum().searchsorted(room) + 1]
        worth[victims] = np.inf
        return victims

    def _cheapest(self, count: int, expired_by: float | None) -> Slots:
        """A large table is searched a part at a time, each search going on from where the last one ended.

        A part has one slot from each short run. Neighbouring slots were taken at about the same time, and evenly spaced
        ones may follow a pattern in the requests, so neither would be a fair sample.
        """
        worth, parts, found = self._table.worth.array, [], 0
        stride = -(-len(worth) // _WINDOW)
        for _ in range(stride):
            self._part = (self._part + 1) % stride
            parts.append(_part_of(worth, self._part, stride))
            if (found := found + len(parts[-1])) >= _CHOICE * count:
                break
        slots = np.concatenate(parts)
        if found <= count:
            return slots
        values = worth[slots]
        if expired_by is not None:
            values[self._table.expiries.array[slots] <= expired_by] *= EXPIRED
        # `np.argpartition` is ten times slower when many values are equal, as they are after a restart.
        limit = np.sort(values)[count - 1]
        below = slots[values < limit]
        return np.append(below, slots[values == limit][: count - len(below)])


def _part_of(worth: Singles, part: int, stride: int) -> Slots:
    """The residents in one of `stride` parts, which together cover the table."""
    if stride == 1:
        return np.flatnonzero(worth < np.inf)
    starts = np.arange(0, len(worth), stride)
    slots = starts + (_SHIFTS[: len(starts)] + part) % stride
    slots = slots if slots[-1] < len(worth) else slots[:-1]
    found: Slots = slots[worth.take(slots) < np.inf]
    return found
