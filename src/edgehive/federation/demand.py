"""Sums the sites' demand reports, and bounds what any one site can add."""

import heapq
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from statistics import median_low

from ..wire.v1.demand_pb2 import Demand, FleetDemand
from .allowance import Allowance
from .witnesses import Witnesses

#: The most objects in one report or one sum.
MAX_KEYS = 2048
#: The most objects whose long-run counts are kept for `top`.
MAX_RANKED = 50_000
#: A site's reports count for at most this many times as much as the median site's.
MAX_WEIGHT = 4.0
#: So that a site is heard while most are idle, it may always add this much to one sum.
MIN_ALLOWANCE = 8
#: In one sum, a site adds to an object at most this many times the median site's mean count for an object.
OBJECT_CAP = 2.0
#: How much of a site's past volume is remembered from one sum to the next.
MEMORY = 0.99
#: Reports wait for those of other sites for at most this many times the usual gap between sums.
PATIENCE = 4.0
#: Every site receives every sum, so sums are held to this many bytes a second while the median site gets under
#: `QUIET_RATE` requests a second. The objects asked for least are left out. Busier sites have links to match.
BYTES_PER_SECOND, QUIET_RATE = 110.0, 12.0
#: The seconds of that allowance that may be saved up, and that a sum may borrow.
SAVED, BORROWED = 60.0, 5.0
#: What a message costs on the wire, and each object in it.
MESSAGE_BYTES, KEY_BYTES = 100, 9
#: A site's rate of requests is averaged over about this many seconds.
RATE_SPAN = 30.0


@dataclass(slots=True)
class _Reporter:
    waiting: Counter[int] = field(default_factory=Counter)
    #: Decayed totals of what it has reported, and of what was counted.
    claimed: float = 0.0
    counted: float = 0.0
    #: The mean count for an object, when it last reported.
    depth: float = 1.0
    #: Its requests a second, as of its last report.
    rate: float = 0.0
    reported_at: float = 0.0

    def rate_at(self, now: float) -> float:
        return self.rate * math.exp(min(self.reported_at - now, 0.0) / RATE_SPAN)


class DemandSum:
    """A sum is due once a third of the sites have reported, so the fleet's traffic sets its pace.

    The caps cost honest sites little: whether to keep an object is in doubt only when a site asks for it
    less than once a report.
    """

    def __init__(self, fleet_size: int = 0, *, thrifty: bool = False) -> None:
        """If `thrifty`, the sums of a quiet fleet keep to `BYTES_PER_SECOND`."""
        self._thrifty = thrifty
        #: Sites that have not reported yet count as idle, or the first to report would set its own limits.
        self.fleet_size = fleet_size
        self._sites: dict[str, _Reporter] = {}
        self._witnesses = Witnesses()
        self._reports = 0
        self._last_flush: float | None = None
        self._usual_gap = 0.0
        self._totals: Counter[int] = Counter()
        self._allowance = Allowance(BYTES_PER_SECOND, SAVED * BYTES_PER_SECOND)

    @property
    def reporters(self) -> int:
        return len(self._sites)

    def add(self, site: str, demand: Demand, now: float) -> None:
        if not 0 < len(demand.keys) == len(demand.counts):
            return
        if site not in self._sites:
            self._sites[site] = _Reporter()
        reporter = self._sites[site]
        reporter.rate, reporter.reported_at = reporter.rate_at(now) + sum(demand.counts) / RATE_SPAN, now
        waiting = reporter.waiting
        if len(waiting) < MAX_KEYS:
            waiting.update(dict(zip(demand.keys[:MAX_KEYS], demand.counts[:MAX_KEYS], strict=True)))
        self._reports += 1

    def flush(self, now: float) -> FleetDemand | None:
        gap = 0.0 if self._last_flush is None else max(now - self._last_flush, 0.0)
        if not self._reports or (3 * self._reports < len(self._sites) and gap < PATIENCE * self._usual_gap):
            return None
        rates = [site.rate_at(now) for site in self._sites.values()]
        quiet = self._thrifty and median_low(rates or [0.0]) < QUIET_RATE
        balance = self._allowance.balance(now)
        if quiet and balance < 0:
            return None
        self._usual_gap += (gap - self._usual_gap) / 8
        self._last_flush = now
        self._reports = 0
        total = self._bounded_sum()
        self._rank(total)
        limit = int((balance + BORROWED * BYTES_PER_SECOND) / KEY_BYTES) if quiet else MAX_KEYS
        kept = dict(total.most_common()[:limit]) if len(total) > limit else total
        if quiet:
            self._allowance.spend(MESSAGE_BYTES + KEY_BYTES * len(kept))
        return FleetDemand(keys=kept.keys(), counts=kept.values(), sites=len(self._sites)) if kept else None

    def top(self, n: int) -> list[int]:
        """The fleet's most requested objects, best first."""
        return heapq.nlargest(n, self._totals, key=self._totals.__getitem__)

    def forget(self, site: str) -> None:
        self._sites.pop(site, None)

    def _bounded_sum(self) -> Counter[int]:
        total: Counter[int] = Counter()
        for site in self._sites.values():
            site.claimed = site.claimed * MEMORY + site.waiting.total()
            site.counted *= MEMORY
            if site.waiting:
                site.depth = max(site.waiting.total() / len(site.waiting), 1.0)
        everyone = [*self._sites.values(), *[_Reporter()] * (self.fleet_size - len(self._sites))] or [_Reporter()]
        typical = median_low(site.claimed for site in everyone)
        cap = int(OBJECT_CAP * median_low(site.depth for site in everyone))
        self._witnesses.sift({name: site.waiting for name, site in self._sites.items() if site.claimed >= 1}, cap)
        for site in self._sites.values():
            allowance = max(int(MAX_WEIGHT * typical - site.counted), MIN_ALLOWANCE)
            if site.waiting:
                counts = _within(site.waiting, cap, allowance)
                site.counted += sum(counts.values())
                total.update(counts)
                site.waiting.clear()
        return total

    def _rank(self, total: Counter[int]) -> None:
        self._totals.update(total)
        if len(self._totals) > MAX_RANKED:
            # Halving lets newly popular objects overtake those that were popular long ago.
            best = self._totals.most_common()[: MAX_RANKED // 2]
            self._totals = Counter({key: (count + 1) // 2 for key, count in best})


def _within(claims: Mapping[int, int], cap: int, allowance: int) -> dict[int, int]:
    """The claims, each cut to `cap`, for as long as the allowance lasts."""
    counts = {key: claim if claim < cap else cap for key, claim in claims.items() if claim > 0}
    if sum(counts.values()) <= allowance:
        return counts
    kept = {}
    for key, count in counts.items():
        kept[key] = min(count, allowance)
        if (allowance := allowance - count) <= 0:
            break
    return kept
