"""Updates that the aggregator must refuse before any defence sees them."""

import numpy as np

from ...wire.v1.training_pb2 import Update
from ..defences.base import Array
from .base import Attack, Knowledge


class NotANumber(Attack):
    """Makes one weight NaN."""

    def delta(self, known: Knowledge) -> Array:
        return np.append(known.own[:-1], np.nan)


class Misshapen(Attack):
    """Leaves out the last weight."""

    def delta(self, known: Knowledge) -> Array:
        return known.own[:-1]


class Replayed(Attack):
    """Sends its first update again in every round."""

    _first: Array | None = None

    def delta(self, known: Knowledge) -> Array:
        if self._first is None:
            self._first = known.own
        return self._first


class Late(Attack):
    """Holds each update back until the next round."""

    _held: Update | None = None

    def update(self, true: Update, known: Knowledge) -> Update:
        late, self._held = self._held, true
        return Update(round=true.round) if late is None else late
