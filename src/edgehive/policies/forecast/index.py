"""A hash table from 64-bit keys to slots, in arrays: 16 bytes a key, no Python objects and no long pause to grow."""

from array import array

import numpy as np
from numpy.typing import NDArray

from ...models.forecast_schema import Slots
from .slot_array import SlotArray

Keys = NDArray[np.uint64]

#: The table grows by a quarter, within these limits.
_MIN_GROWTH, _MAX_GROWTH = 1024, 16_384
#: A prime, so that keys with a common stride still spread.
_FIRST_BUCKETS = 1021
#: Fewer keys than this are found faster one at a time.
_FEW = 48


class KeyIndex:
    """Gives each key a slot, which is its row in every column. Slot 0 is never given, and means "not found".

    The keys of a bucket are chained through their slots. Buckets are added by linear hashing (Litwin 1980): each
    new one takes its keys from a single old one, so the table is never rehashed as a whole.
    """

    def __init__(self, *columns: SlotArray) -> None:
        self.keys = SlotArray(np.uint64)
        self._next = SlotArray(np.int32)
        self._columns = (self.keys, self._next, *columns)
        self._heads = SlotArray(np.int32)
        self._heads.grow(_FIRST_BUCKETS)
        #: A key's bucket is its remainder by `_modulus`, or by half of that if there is no such bucket yet.
        self._buckets = self._modulus = _FIRST_BUCKETS
        self._free = array("i")

    def __len__(self) -> int:
        return len(self.keys.array) - 1 - len(self._free)

    def find(self, key: int) -> int:
        bucket = key % self._modulus
        slot: int = self._heads.items[bucket if bucket < self._buckets else bucket - (self._modulus >> 1)]
        keys = self.keys.items
        while slot and keys[slot] != key:
            slot = self._next.items[slot]
        return slot

    def slot(self, key: int) -> int:
        """The key's slot, made if it has none."""
        return self.find(key) or self._add(key)

    def slots(self, keys: Keys) -> Slots:
        """Like `slot` for each of these distinct keys."""
        if len(keys) < _FEW:
            return np.array([self.find(key) or self._add(key) for key in keys.tolist()], np.intp)
        slots = self.find_all(keys)
        new = np.flatnonzero(slots == 0)
        if len(new) < _FEW:
            slots[new] = [self._add(key) for key in keys[new].tolist()]
            return slots
        while len(self._free) < len(new):
            self._grow()
        slots[new] = self._free[: -len(new) - 1 : -1]
        del self._free[-len(new) :]
        self.keys.array[slots[new]] = keys[new]
        self._link(slots[new])
        return slots

    def find_all(self, keys: Keys) -> Slots:
        slots = self._heads.array.take(self._bucket(keys)).astype(np.intp)
        searching = np.flatnonzero((self.keys.array.take(slots) != keys) & (slots != 0))
        while len(searching):
            slots[searching] = onward = self._next.array.take(slots[searching])
            searching = searching[(self.keys.array.take(onward) != keys[searching]) & (onward != 0)]
        return slots

    def release(self, slots: Slots) -> None:
        """Forgets the keys in these distinct slots, and blanks their rows."""
        members = self._unlink(np.unique(self._bucket(self.keys.array[slots])))
        self._link(np.setdiff1d(members, slots, assume_unique=True))
        for column in self._columns:
            column.clear(slots)
        self._free.frombytes(slots.astype(np.intc).tobytes())

    def _add(self, key: int) -> int:
        if not self._free:
            self._grow()
        slot, bucket = self._free.pop(), key % self._modulus
        if bucket >= self._buckets:
            bucket -= self._modulus >> 1
        self.keys.items[slot] = key
        self._next.items[slot] = self._heads.items[bucket]
        self._heads.items[bucket] = slot
        return slot

    def _bucket(self, keys: Keys) -> Slots:
        buckets = (keys % np.uint64(self._modulus)).astype(np.intp)
        return buckets - (buckets >= self._buckets) * (self._modulus >> 1)

    def _link(self, slots: Slots) -> None:
        """Puts slots at the front of their buckets' chains."""
        if not len(slots):
            return
        buckets = self._bucket(self.keys.array[slots])
        order = buckets.argsort()
        slots, buckets = slots[order], buckets[order]
        same = buckets[1:] == buckets[:-1]
        onward = self._heads.array[buckets]
        onward[1:][same] = slots[:-1][same]
        self._next.array[slots] = onward
        last = np.append(~same, True)
        self._heads.array[buckets[last]] = slots[last]

    def _unlink(self, buckets: Slots) -> Slots:
        """Empties distinct buckets, and returns the slots that were in them."""
        members, slots = [np.zeros(0, np.intp)], self._heads.array[buckets]
        self._heads.array[buckets] = 0
        while len(slots := slots[slots != 0]):
            members.append(slots)
            slots = self._next.array[slots]
        return np.concatenate(members)

    def _grow(self) -> None:
        old = len(self.keys.array)
        rows = old + min(max(old // 4, _MIN_GROWTH), _MAX_GROWTH)
        for column in self._columns:
            column.grow(rows)
        self._free.frombytes(np.arange(rows - 1, old - 1, -1, dtype=np.intc).tobytes())
        while self._buckets < rows:
            if self._buckets == self._modulus:
                self._modulus *= 2
            buckets = min(rows, self._modulus)
            moved = self._unlink(np.arange(self._buckets, buckets) - (self._modulus >> 1))
            self._heads.grow(buckets)
            self._buckets = buckets
            self._link(moved)
