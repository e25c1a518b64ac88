"""Random replacement."""

import random

from ..context import SiteContext
from .evicting import Evicting


def site_random(context: SiteContext) -> random.Random:
    """A generator that differs from site to site, and repeats for the same seed."""
    return random.Random(f"{context.seed} {context.site}")


class Bag:
    """A set that gives a random member in constant time."""

    def __init__(self, generator: random.Random) -> None:
        self._generator = generator
        self._keys: list[int] = []
        self._places: dict[int, int] = {}

    def add(self, key: int) -> None:
        self._places[key] = len(self._keys)
        self._keys.append(key)

    def remove(self, key: int) -> None:
        place, last = self._places.pop(key), self._keys.pop()
        if last != key:
            self._keys[place], self._places[last] = last, place

    def pick(self) -> int:
        return self._generator.choice(self._keys)


class Random(Evicting):
    """Admits everything, and evicts any resident with equal chance."""

    def __init__(self, context: SiteContext) -> None:
        super().__init__(context)
        self._bag = Bag(site_random(context))

    def observe(self, key: int, size: int, now: float, user: int) -> None:
        pass

    def _take_victim(self, key: int, cost: int) -> int:
        victim = self._bag.pick()
        self._drop(victim)
        return victim

    def _insert(self, key: int, cost: int) -> None:
        self._bag.add(key)

    def _drop(self, key: int) -> None:
        self._bag.remove(key)
