"""Holds the policy to its shadow baselines: no more misses than the better one, and no more bytes than LRU."""

from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from ...models.forecast_schema import HALF_LIVES
from ...util.arrays import Floats, Singles
from ...util.context import Objective, SiteContext
from ..base import Siblings
from ..shadows import Miss, Sample, ShadowLrfu, ShadowLru
from . import table as field
from .worth import Appraiser

#: Which of the half-lives the shadow LRFU has.
_SLOW = len(HALF_LIVES) - 2
#: The policy may be behind a shadow by this many misses, plus this share of the shadow's objects, before it yields.
SLACK_MISSES, SLACK_SHARE = 8.0, 0.005
#: It has yielded altogether once it is behind by this many times the slack more.
SPAN = 6.0
#: A site that cooperates lends room to its siblings, and a quiet one lends nearly all of it. A shadow lends none, so
#: the site may miss this share more.
LENT = 2.0
#: In turns. A deficit fades, so that the model is tried again.
DEFICIT_HALF_LIFE = 128.0
#: `balanced` aims at this share fewer origin bytes than LRU, as a margin for chance and for the sample's error.
BYTE_MARGIN = 0.02
#: The bounds of `_lean`, and how far it moves in a turn in which the policy fetched twice LRU's bytes.
MIN_LEAN, FIRST_LEAN, MAX_LEAN, LEAN_GAIN = -7.0, 2.0, 5.0, 10.0
#: `_lean` may run this far past its upper bound, to no more effect, so that a debt of bytes is repaid in full.
MAX_DEBT = 80.0
#: Bytes lost count this many times as much as bytes gained, which widens the margin where chance plays a large part.
DEBT_WEIGHT = 1.25
BYTES_HALF_LIFE = 8.0


class _Cost(NamedTuple):
    """What some misses cost: in the value of the hits that they were not, and in bytes."""

    value: float
    bytes: float


class Floor:
    """Compares what the site fetched with what shadow LRU and LRFU caches would have fetched.

    On both sides, a miss that a sibling could serve counts only for what a spare copy saves, since a site that
    cooperates gives up such hits on purpose. The policy's deficit against each shadow is a cumulative sum that stops
    at 0 (Page 1954), so past success does not hide a change for the worse.
    """

    def __init__(self, context: SiteContext, appraiser: Appraiser) -> None:
        self._appraiser = appraiser
        self._lru = ShadowLru()
        lrfu = ShadowLrfu(float(HALF_LIVES[_SLOW]), lambda size: appraiser.density(float(size)))
        self.sample = Sample(context.capacity, [self._lru, lrfu])
        #: How much of the ranking is handed to LRU and to LRFU. At most one of the two is above 0.
        self.shares = [0.0, 0.0]
        self._deficits = [0.0, 0.0]
        self._misses: list[Miss] = []
        self._fetched_ahead: list[Miss] = []
        self._balancing = context.objective is Objective.BALANCED and context.capacity.in_bytes
        #: The log of the odds of `Appraiser.byte_share`.
        self._lean = FIRST_LEAN
        self._lru_bytes = self._turns = 0.0
        #: Whether the real cache has ever been short of room.
        self.full = False
        if self._balancing:
            self._apply_lean()

    def fetched(self, key: int, size: int, ahead: bool = False) -> None:
        """The real cache fetched an object, for a client or ahead of one."""
        if key in self.sample and len(self._misses) + len(self._fetched_ahead) < 65_536:
            (self._fetched_ahead if ahead else self._misses).append((key, size))

    def compare(
        self, keys: Sequence[int], sizes: Sequence[int], times: Sequence[float], turns: float, siblings: Siblings
    ) -> None:
        """Shows the shadows the requests of the last `turns`, and acts on the outcome."""
        thinning = self.sample.thinning
        lists = [self._fetched_ahead, self._misses, *self.sample.serve(keys, sizes, times)]
        if self.sample.thinning != thinning:
            lists = [[miss for miss in misses if miss[0] in self.sample] for misses in lists]
        self._misses, self._fetched_ahead = [], []
        near = siblings.held({key for misses in lists for key, _ in misses}) if len(siblings) else ()
        ahead, ours, lru, lrfu = (self._cost(misses, near) for misses in lists)
        slack = SLACK_MISSES + SLACK_SHARE * len(self._lru)
        allowed = 1 + LENT * self._appraiser.altruism
        fading = 2 ** (-turns / DEFICIT_HALF_LIFE)
        for number, theirs in enumerate((lru, lrfu)):
            deficit = self._deficits[number] * fading + ours.value - allowed * theirs.value
            self._deficits[number] = min(max(deficit, 0.0), slack * (1 + 1.5 * SPAN))
        better = self._deficits.index(max(self._deficits))
        self.shares = [0.0, 0.0]
        self.shares[better] = min(max(self._deficits[better] / slack - 1, 0.0) / SPAN, 1.0)
        if self._balancing:
            self._balance(ours.bytes + ahead.bytes, lru.bytes, turns)

    def blend(self, rates: Singles, state: Singles, span: Floats) -> Singles:
        """Moves the model's rates towards those by which the better shadow ranks, on a logarithmic scale."""
        share = max(self.shares)
        if not share:
            return rates
        if self.shares[0]:
            theirs = 0.25 / (state[field.LAST] + 0.02)
        else:
            theirs = (state[field.HERE.start + _SLOW] + 1e-6) / float(span[_SLOW])
        blended: Singles = rates * np.power(theirs / rates, np.float32(share))
        return blended

    def _cost(self, misses: list[Miss], near: Container[int]) -> _Cost:
        count = size = 0.0
        for key, length in misses:
            weight = self._appraiser.spare if key in near else 1.0
            count += weight
            size += weight * length
        return _Cost(count * self._appraiser.hit_value(size / count) if count else 0.0, size)

    def _balance(self, ours: float, lru: float, turns: float) -> None:
        """Raises the price of a byte while the site fetches more than LRU would, and lowers it otherwise."""
        fading = 2 ** (-turns / BYTES_HALF_LIFE)
        self._lru_bytes = self._lru_bytes * fading + lru
        self._turns = self._turns * fading + turns
        # Until LRU has had to evict, every policy fetches the same, and no margin can be gained.
        if self._lru_bytes and (ours != lru or self.full):
            excess = (ours - lru * (1 - BYTE_MARGIN)) / self._lru_bytes * self._turns
            excess *= DEBT_WEIGHT if excess > 0 else 1.0
            self._lean = min(max(self._lean + LEAN_GAIN * excess, MIN_LEAN), MAX_LEAN + MAX_DEBT)
            self._apply_lean()

    def _apply_lean(self) -> None:
        self._appraiser.byte_share = 1 / (1 + 2.0 ** -min(self._lean, MAX_LEAN))
