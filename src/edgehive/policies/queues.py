"""The orders in which policies keep their objects."""

import heapq
import random
from collections import OrderedDict
from itertools import count


class Queue(OrderedDict[int, int]):
    """Keys with their costs, oldest first."""

    cost = 0

    def push(self, key: int, cost: int) -> None:
        self[key] = cost
        self.cost += cost

    def take(self, key: int) -> int:
        """Returns the cost, or 0 if the key was not here."""
        cost = self.pop(key, 0)
        self.cost -= cost
        return cost

    def take_oldest(self) -> tuple[int, int]:
        key, cost = self.popitem(last=False)
        self.cost -= cost
        return key, cost

    def oldest(self) -> int:
        return next(iter(self))

    def trim(self, cost: float, entries: int) -> None:
        while self and (self.cost > cost or len(self) > entries):
            self.take_oldest()


class Ranking:
    """Keys by score, lowest first; among equals, the one scored longest ago. Operations take O(log n), amortised."""

    def __init__(self) -> None:
        self._entries: dict[int, tuple[float, int, int]] = {}
        self._heap: list[tuple[float, int, int]] = []
        self._turns = count()

    def __getitem__(self, key: int) -> float:
        return self._entries[key][0]

    def __setitem__(self, key: int, score: float) -> None:
        self._entries[key] = entry = (score, next(self._turns), key)
        heapq.heappush(self._heap, entry)
        # Outdated entries stay in the heap until they surface, or until they outnumber the current ones.
        if len(self._heap) > 2 * len(self._entries) + 64:
            self._heap = list(self._entries.values())
            heapq.heapify(self._heap)

    def __delitem__(self, key: int) -> None:
        del self._entries[key]

    def lowest(self) -> int:
        heap = self._heap
        while self._entries.get(heap[0][2]) is not heap[0]:
            heapq.heappop(heap)
        return heap[0][2]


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
