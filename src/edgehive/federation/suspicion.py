"""Names sites that lie. It only informs the operator: the defence does not depend on it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from .defences.base import Array

#: How much of a site's score each round replaces. Two bad rounds in three name it, and one does not.
_RATE = 0.4
_NAMED, _CLEARED = 0.5, 0.25


class Oddity(StrEnum):
    OVERSIZED = "oversized"


@dataclass(frozen=True, slots=True)
class Standing:
    suspicion: float = 0.0
    suspect: bool = False
    reasons: tuple[str, ...] = ()
    last_round: int = 0

    def after(self, reasons: Sequence[str]) -> "Standing":
        """The standing after a round in which the site was judged."""
        suspicion = (1 - _RATE) * self.suspicion + _RATE * bool(reasons)
        suspect = suspicion >= (_CLEARED if self.suspect else _NAMED)
        kept = self.reasons if suspicion >= _CLEARED else ()
        return Standing(suspicion, suspect, tuple(reasons) or kept, self.last_round)


def oddities(sites: Sequence[str], updates: Array) -> Mapping[str, list[Oddity]]:
    lengths = np.linalg.norm(updates, axis=1)
    odd = lengths > 3 * np.median(lengths)
    return {site: [Oddity.OVERSIZED] if flag else [] for site, flag in zip(sites, odd, strict=True)}
