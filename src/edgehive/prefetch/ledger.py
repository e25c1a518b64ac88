"""Follows each prefetch to its end, bounds the waste, and knows how often each source of guesses has been right."""

from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from enum import StrEnum
from heapq import heappop, heappush

from .recent import Recent

#: For each share of the bytes that may be wasted, this share of the requests may be: a small object is not free.
FETCHES_PER_BYTES = 1.8
#: Savings fade, so that a site holds what it has earned in about this many requests.
MEMORY = 2000
#: A site may be in debt by this many objects. Without that, its first viewer would have to wait for savings.
OVERDRAFT = 2.0
#: While a prefetch waits to be used, at least this share of it is held against the budget.
MIN_DEPOSIT = 0.25
#: A source's record starts as if this many prefetches had gone as predicted, and is halved at this many.
BENEFIT, HALVE_AT = 4.0, 128
#: Each time that a source is refused for its record, the record fades by this factor, so it is tried again some day.
FADE = 0.999
MAX_FOLLOWED, MAX_SOURCES = 8192, 1024


class Basis(StrEnum):
    """What a prefetch rests on."""

    SUCCESSORS = "successors"
    SEQUENCE = "sequence"
    #: The policy's own choice.
    POLICY = "policy"


@dataclass(slots=True)
class _Precision:
    settled: float = 0.0
    used: float = 0.0


@dataclass(slots=True, eq=False)
class _Entry:
    basis: Basis
    precision: _Precision
    #: Expected at first, and then as fetched.
    size: float
    deadline: float
    #: The share of it that the budget has paid for.
    paid: float = 0.0
    overdue: bool = False


class Ledger:
    """Clients' requests earn the budget. A prefetch takes a deposit from it, pays in full if it has not been used by
    its deadline, and gets everything back when it is used, however late.
    """

    def __init__(self, allowance: float) -> None:
        #: By the names of the edge's metrics. A prefetch that is used after its deadline counts as wasted here.
        self.counts: Counter[str] = Counter()
        self.mean_size = 0.0
        self._allowance = allowance
        self._bytes = self._fetches = 0.0
        self._requests = 0
        #: The prefetches that nobody has asked for yet.
        self.unused: dict[int, _Entry] = {}
        #: The objects that left the cache unused, and that nobody has asked for since.
        self.unwanted = Recent[int, None](MAX_SOURCES)
        self._deadlines: list[tuple[float, int]] = []
        self._sources = Recent[Hashable, _Precision](MAX_SOURCES)

    def requested(self, key: int, size: int, now: float) -> None:
        self.expire(now)
        self._requests += 1
        self.mean_size += (size - self.mean_size) / min(self._requests, MEMORY)
        self._bytes += self._allowance * size - max(self._bytes, 0.0) / MEMORY
        self._fetches += self._allowance * FETCHES_PER_BYTES - max(self._fetches, 0.0) / MEMORY
        self.unwanted.pop(key, None)
        if entry := self.unused.pop(key, None):
            self._pay(entry, 0.0)
            # Any popular object is asked for sooner or later, so a late use says nothing for the guess.
            if not entry.overdue:
                entry.precision.used += 1
                entry.size = entry.size or size
                self._settle(entry, "used")

    def trusts(self, source: Hashable, chance: float, least: float) -> bool:
        """Whether enough of this source's prefetches have been used."""
        record = self._sources.get(source)
        if record is None or record.used + BENEFIT * chance >= least * (record.settled + BENEFIT):
            return True
        record.settled *= FADE
        record.used *= FADE
        return False

    def room(self, usual_size: float) -> float:
        """The size of the largest object that may be fetched now, where objects usually have this size."""
        return max(self._bytes + OVERDRAFT * max(usual_size, self.mean_size), 0.0) / MIN_DEPOSIT

    def affords(self, size: float, chance: float, usual_size: float = 0.0) -> bool:
        deposit = max(1 - chance, MIN_DEPOSIT)
        return self._fetches + OVERDRAFT >= deposit and self.room(usual_size) * MIN_DEPOSIT >= deposit * size

    def has_saved(self, size: float, fetches: float) -> bool:
        """Whether savings alone would cover so many bytes and fetches."""
        return self._bytes >= size and self._fetches >= fetches

    def open(self, key: int, basis: Basis, source: Hashable, size: float, chance: float, deadline: float) -> None:
        if len(self.unused) >= MAX_FOLLOWED:
            self.lost([next(iter(self.unused))])
        precision = self._sources.put(source, self._sources.get(source) or _Precision())
        entry = self.unused[key] = _Entry(basis, precision, size, deadline)
        self._pay(entry, max(1 - chance, MIN_DEPOSIT))
        if len(self._deadlines) > 2 * MAX_FOLLOWED:
            self._deadlines = sorted((each.deadline, name) for name, each in self.unused.items() if not each.overdue)
        heappush(self._deadlines, (deadline, key))

    def arrived(self, key: int, size: int) -> None:
        if entry := self.unused.get(key):
            self._bytes -= entry.paid * (size - entry.size)
            entry.size = size

    def cancel(self, key: int) -> None:
        """Nothing was fetched after all."""
        if entry := self.unused.pop(key, None):
            self._pay(entry, 0.0)

    def lost(self, keys: Iterable[int]) -> None:
        """These objects are not, or no longer, in the cache."""
        for key in keys:
            if entry := self.unused.pop(key, None):
                self._waste(entry)
                self.unwanted.put(key, None)

    def expire(self, now: float) -> None:
        while self._deadlines and self._deadlines[0][0] < now:
            entry = self.unused.get(heappop(self._deadlines)[1])
            if entry and entry.deadline < now:
                self._waste(entry)

    def _waste(self, entry: _Entry) -> None:
        if not entry.overdue:
            entry.overdue = True
            self._pay(entry, 1.0)
            self._settle(entry, "wasted")

    def _pay(self, entry: _Entry, share: float) -> None:
        self._bytes -= (share - entry.paid) * entry.size
        if entry.basis is not Basis.POLICY:
            self._fetches -= share - entry.paid
        entry.paid = share

    def _settle(self, entry: _Entry, outcome: str) -> None:
        self.counts[f"prefetches_{outcome}.{entry.basis}"] += 1
        self.counts[f"prefetch_bytes_{outcome}.{entry.basis}"] += int(entry.size)
        record = entry.precision
        record.settled += 1
        if record.settled > HALVE_AT:
            record.settled, record.used = record.settled / 2, record.used / 2
