"""A cache policy and a defence that plug into EdgeHive. pyproject.toml gives them their names."""

from collections import OrderedDict

import numpy as np
from numpy.typing import NDArray

from edgehive import Defence, Policy, SiteContext

Array = NDArray[np.float64]


class SecondHit(Policy):
    """LRU that evicts for a newcomer only at its second recent miss, much as nginx's `proxy_cache_min_uses 2`."""

    REMEMBERED = 1000

    def __init__(self, context: SiteContext) -> None:
        super().__init__(context)
        self._order: OrderedDict[int, None] = OrderedDict()
        self._missed: OrderedDict[int, None] = OrderedDict()

    def observe(self, key: int, size: int, now: float, user: int) -> None:
        if key in self._order:
            self._order.move_to_end(key)

    def admit(self, key: int, size: int, now: float) -> list[int] | None:
        cost = self.capacity.cost(size)
        room = self.capacity.amount - cost
        if room < 0 or (self.used > room and not self._missed_before(key)):
            return None
        victims = []
        while self.used > room:
            victims.append(next(iter(self._order)))
            self.remove(victims[-1])
        self._order[key] = None
        self._store(key, cost)
        return victims

    def _drop(self, key: int) -> None:
        del self._order[key]

    def _missed_before(self, key: int) -> bool:
        if key in self._missed:
            del self._missed[key]
            return True
        self._missed[key] = None
        if len(self._missed) > self.REMEMBERED:
            self._missed.popitem(last=False)
        return False


class GeometricMedian(Defence):
    """The point with the least total distance to the sites' updates, by Weiszfeld's iteration."""

    def combine(self, updates: Array, shares: Array, liars: int) -> Array:
        centre: Array = np.median(updates, axis=0)
        for _ in range(50):
            pull = 1 / np.maximum(np.linalg.norm(updates - centre, axis=1), 1e-12)
            centre = pull @ updates / pull.sum()
        return centre
