"""Discounts the demand reports of sites that the other sites do not bear out."""

from collections.abc import Mapping
from statistics import median_low

#: The share of the sites that may be lying together.
TOLERANCE = 0.4
#: A site's count for an object is borne out up to this many times that of its witnesses.
BACKED = 6
#: A site is doubted when the share of its counts that is borne out falls below this times the median site's.
DOUBTED = 0.4
#: Counts for objects are halved after this many sums, or once this many (object, site) pairs are held.
HALF_LIFE, MAX_PAIRS = 256, 200_000
#: How much of a site's record is remembered from one of its reports to the next.
MEMORY = 0.9
_LARGE = 32


class Witnesses:
    """Caps on single reports do not stop a liar that names the same junk in every one, but repetition shows.

    A site's witnesses for an object are the others that have counted it most, enough of them to include an honest
    one. An honest site is doubted only if its users want quite other things, and then the rest lose little by it.
    """

    def __init__(self) -> None:
        self._counts: dict[int, dict[str, int]] = {}
        #: For each site, decayed totals of its counts, and of those that were borne out.
        self._records: dict[str, tuple[float, float]] = {}
        self._pairs = self._sums = self._needed = 0
        self._backings: dict[int, int] = {}

    def sift(self, reports: Mapping[str, dict[int, int]], cap: int) -> None:
        """Takes each active site's counts since the last sum, of which one adds at most `cap` to an object.

        From the report of a doubted site it deletes every object that its witnesses have not counted as often.
        """
        self._sums += 1
        if self._sums % HALF_LIFE == 0:
            self._fade()
        self._needed, self._backings = int(TOLERANCE * len(reports)), {}
        if not self._needed:
            return
        self._records = {site: self._records.get(site, (1.0, 1.0)) for site in reports}
        for site, report in reports.items():
            if report:
                self._hear(site, report, cap)
        shares = {site: backed / claimed for site, (claimed, backed) in self._records.items()}
        bar = DOUBTED * median_low(shares.values())
        for site in (site for site, share in shares.items() if share < bar):
            for key in list(reports[site]):
                counts = self._counts.get(key, {})
                if own := counts.pop(site, 0):
                    if own > self._backing(key, counts):
                        del reports[site][key]
                    counts[site] = own

    def _hear(self, site: str, report: Mapping[int, int], cap: int) -> None:
        if self._pairs >= MAX_PAIRS:
            self._fade()
        claimed, backed = (MEMORY * total for total in self._records[site])
        for key, claim in report.items():
            counts = self._counts.setdefault(key, {})
            self._pairs += site not in counts
            own = counts.pop(site, 0) + min(claim, cap)
            claimed += 1
            backed += own <= cap or own <= cap + BACKED * self._backing(key, counts)
            counts[site] = own
        self._records[site] = (claimed, backed)

    def _backing(self, key: int, others: Mapping[str, int]) -> int:
        """The least count among the witnesses. In a large fleet it is worked out once a sum, not once a site."""
        if len(others) < self._needed:
            return 0
        if key not in self._backings or len(others) < _LARGE:
            self._backings[key] = sorted(others.values())[-self._needed]
        return self._backings[key]

    def _fade(self) -> None:
        halved = ((key, {site: n // 2 for site, n in counts.items() if n > 1}) for key, counts in self._counts.items())
        self._counts = {key: counts for key, counts in halved if counts}
        self._pairs = sum(map(len, self._counts.values()))
