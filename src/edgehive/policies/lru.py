"""Least recently used."""

from collections import OrderedDict

from ..context import SiteContext
from .base import Policy


class Lru(Policy):
    """Admits everything, and evicts what has gone unrequested for longest."""

    def __init__(self, context: SiteContext) -> None:
        super().__init__(context)
        self._order: OrderedDict[int, None] = OrderedDict()

    def observe(self, key: int, size: int, now: float, user: int) -> None:
        if key in self._order:
            self._order.move_to_end(key)

    def admit(self, key: int, size: int, now: float) -> list[int] | None:
        cost = self.capacity.cost(size)
        if cost > self.capacity.amount:
            return None
        victims = []
        while self.used + cost > self.capacity.amount:
            victim, _ = self._order.popitem(last=False)
            self._evict(victim)
            victims.append(victim)
        self._order[key] = None
        self._store(key, cost)
        return victims

    def _drop(self, key: int) -> None:
        del self._order[key]
