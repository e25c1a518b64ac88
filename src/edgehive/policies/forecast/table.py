"""What a site remembers about objects, packed into arrays: 126 bytes for each, and no Python object."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ...models.forecast_schema import HALF_LIVES, Slots
from .index import KeyIndex, Keys
from .slot_array import SlotArray

# The fields of an object's state. Ages are in turns, and like the counts they are as of the object's stamp.
(
    SIZE,
    RATE,  # the latest forecast for this site
    RATE_ELSEWHERE,
    BORN,  # the age of the first word of it, here or elsewhere
    LAST,  # the age of the last request here
    BEFORE,  # and of the request before that
    LAST_ELSEWHERE,
    UNECHOED,  # requests here that the fleet's sum has not yet included
    _COUNTS,
) = range(9)
AGES = slice(BORN, UNECHOED)
HERE = slice(_COUNTS, _COUNTS + len(HALF_LIVES))
THERE = slice(HERE.stop, HERE.stop + len(HALF_LIVES))
#: Everything that decays.
COUNTS = slice(UNECHOED, THERE.stop)
WIDTH = THERE.stop

#: Besides its residents a site remembers this many times as many objects, called ghosts, within these limits.
#: A very large site may exceed the upper limit, up to half as many ghosts as residents.
GHOSTS_PER_RESIDENT = 16
MIN_GHOSTS = 8192
MAX_GHOSTS = 131_072
#: Slots examined at once when some must be freed.
_WINDOW = 4096


class ObjectTable(KeyIndex):
    def __init__(self) -> None:
        self.state = SlotArray(np.float32, width=WIDTH)
        #: The moment on the site's clock to which the state has been brought. 0 if it never has.
        self.stamps = SlotArray(np.float64)
        #: How much of the capacity a resident takes. 0 for any other slot.
        self.costs = SlotArray(np.int64)
        #: What a resident saves for each unit of capacity that it takes. Infinite for any other slot.
        self.worth = SlotArray(np.float32, math.inf)
        #: The time in seconds at which a resident stops being fresh.
        self.expiries = SlotArray(np.float64, math.inf)
        self._marks = SlotArray(np.uint16)
        super().__init__(self.state, self.stamps, self.costs, self.worth, self.expiries, self._marks)
        self.residents = 0
        self._hand = 0

    def places(self, wanted: Slots, among: Slots) -> Slots:
        """For each wanted slot, 1 more than its place among fewer than 65,536 slots, or 0 if it is not there."""
        marks = self._marks.array
        marks[among] = np.arange(1, len(among) + 1)
        places: Slots = marks.take(wanted).astype(np.intp)
        marks[among] = 0
        return places

    def resident_keys(self) -> Keys:
        keys: Keys = self.keys.array[self.costs.array > 0]
        return keys

    def trim(self, clock: float, pinned: list[Slots]) -> None:
        """Forgets the least requested ghosts, if there are too many."""
        ghosts = min(max(GHOSTS_PER_RESIDENT * self.residents, MIN_GHOSTS), max(MAX_GHOSTS, self.residents // 2))
        for _ in range(16):
            if len(self) <= self.residents + ghosts:
                return
            start, rows = self._hand, len(self.keys.array)
            window = slice(start, min(start + _WINDOW, rows))
            self._hand = window.stop % rows
            slots = start + np.flatnonzero((self.stamps.array[window] > 0) & (self.costs.array[window] == 0))
            slots = slots[self.places(slots, np.concatenate(pinned)) == 0]
            counts = self.state.array[slots, HERE.stop - 2] + self.state.array[slots, THERE.stop - 2] / 2
            counts *= np.exp2((self.stamps.array[slots] - clock) / HALF_LIVES[-2])
            self.release(slots[np.argsort(counts)[: (len(slots) + 3) // 4]])


class Residents(Mapping[int, int]):
    """The table as `Policy.residents`."""

    def __init__(self, table: ObjectTable) -> None:
        self._table = table
        self._find = table.find
        self._costs = table.costs

    def __contains__(self, key: Any) -> bool:
        return bool(self._costs.items[self._find(key)])

    def get(self, key: int, default: Any = None, /) -> Any:
        return self._costs.items[self._find(key)] or default

    def __getitem__(self, key: int) -> int:
        cost: int = self._costs.items[self._find(key)]
        if not cost:
            raise KeyError(key)
        return cost

    def __len__(self) -> int:
        return self._table.residents

    def __iter__(self) -> Iterator[int]:
        return iter(self._table.resident_keys().data)
