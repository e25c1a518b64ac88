"""When to clean a segment, and how much of it to keep.

A removed record stays in its segment as garbage. Cleaning copies the records that are left to a new segment, and
deletes the old one. If removals fall evenly on all segments, staying within 15% of the capacity that way would write
each byte about four times. So copying is rationed: each admitted byte pays for `REWRITE_RATIO` copied ones, and what
cannot be paid for is evicted, starting with the records that have had no hit since they were written.
"""

from collections.abc import Sequence

from ..util.units import Capacity

REWRITE_RATIO = 1.5
#: Garbage, as a share of the capacity, at which cleaning starts, and at which admissions wait for it.
CLEAN_AT, WAIT_AT = 0.09, 0.12
#: A segment that is at most this full is cheap to clean, and is cleaned even if there is room.
NEARLY_EMPTY = 0.2
#: A segment ends after this many records, which keeps the work on its listing short.
SEGMENT_RECORDS = 16384
_SEGMENTS = 128
_SEGMENT_SIZES = 64 << 10, 1 << 30
#: A capacity in objects allows garbage as if it were this many times the bytes held, and at least this many bytes.
_COUNTED_FACTOR, _COUNTED_LEAST = 3, 128 << 20
_LEAST_SLACK = 128 << 10


class SpacePolicy:
    def __init__(self, capacity: Capacity) -> None:
        self._capacity = capacity
        #: Bytes that may be copied.
        self._allowance = float(self._most_allowance(0))

    def segment_size(self, held: int, disk: int = 1 << 62) -> int:
        """`held` is what the stored responses take of the capacity, here and below. `disk` is the room for them."""
        least, most = _SEGMENT_SIZES
        return min(max(min(self._scale(held), disk) // _SEGMENTS, least), most)

    def crowded(self, held: int, garbage: int, share: float = CLEAN_AT) -> bool:
        room = self._capacity.amount - held if self._capacity.in_bytes else 0
        return garbage > _LEAST_SLACK * share / CLEAN_AT and garbage > room + share * self._scale(held)

    def admitted(self, size: int, held: int) -> None:
        self._allowance = min(self._allowance + REWRITE_RATIO * size, self._most_allowance(held))

    def survivors(self, sizes: Sequence[int], hits: Sequence[int]) -> list[bool]:
        """Which of a segment's remaining records to copy. The others are to be evicted."""
        kept = [False] * len(sizes)
        for number in sorted(range(len(sizes)), key=hits.__getitem__, reverse=True):
            if sizes[number] <= self._allowance:
                self._allowance -= sizes[number]
                kept[number] = True
        return kept

    def affords(self, size: int) -> bool:
        return size <= self._allowance

    def _most_allowance(self, held: int) -> int:
        return max(self._scale(held) // 16, 2 << 20)

    def _scale(self, held: int) -> int:
        return self._capacity.amount if self._capacity.in_bytes else max(_COUNTED_FACTOR * held, _COUNTED_LEAST)
