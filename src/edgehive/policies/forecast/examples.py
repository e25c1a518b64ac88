"""Makes training examples: notes some of the objects scored at each tick, and waits to see who asks for them."""

from collections import deque

import numpy as np

from ...records import Record
from . import table as column
from .schema import EXAMPLES, FEATURES, HORIZONS, OUTPUTS, Rows, Slots
from .table import Table

#: Examples waiting for their outcome.
WATCHED = 1024
#: Finished examples kept to judge new models by.
RECENT = 2048
_HORIZON = float(HORIZONS.max())
#: Finished examples are gathered this often, in turns.
_HARVEST = _HORIZON / 4


class Examples:
    """An example is finished only when the longest horizon has passed, or quick outcomes would be overcounted."""

    def __init__(self, table: Table, seed: list[int]) -> None:
        self._table = table
        self._random = np.random.default_rng(seed)
        self._count = 0
        self._slots = np.zeros(2 * WATCHED, np.intp)
        self._starts = np.zeros(2 * WATCHED)
        self._features = np.zeros((2 * WATCHED, FEATURES), np.float32)
        self._waits = np.zeros((2, 2 * WATCHED))
        self._clock: float | None = None
        self._owed = 0.0
        self._unsent: deque[Record] = deque(maxlen=16)
        self.recent_features = np.zeros((0, FEATURES), np.float32)
        self.recent_waits = np.zeros((0, OUTPUTS), np.float32)

    @property
    def watched(self) -> Slots:
        return self._slots[: self._count]

    def update(self, clock: float, slots: Slots, features: Rows) -> None:
        """Call it after every fold, with the rows that were scored."""
        count = self._count
        for waits, moment in zip(self._waits[:, :count], (column.NEXT, column.NEXT_ELSEWHERE), strict=True):
            since = self._table.state[:, moment][self.watched] - self._starts[:count]
            np.minimum(waits, since, out=waits, where=since > 0)
        if count and clock - self._starts[0] > _HORIZON + _HARVEST:
            self._harvest(clock)
        self._sample(clock, slots, features)

    def take(self) -> list[Record]:
        records = list(self._unsent)
        self._unsent.clear()
        return records

    def _sample(self, clock: float, slots: Slots, features: Rows) -> None:
        self._owed += (clock - (self._clock or clock)) * WATCHED / _HORIZON
        self._clock = clock
        wanted = min(int(self._owed), len(slots), len(self._slots) - self._count)
        self._owed %= 1
        chosen = self._random.permutation(len(slots))[:wanted]
        new = slice(self._count, self._count + wanted)
        self._slots[new] = slots[chosen]
        self._features[new] = features[chosen]
        self._starts[new] = clock
        self._waits[:, new] = np.inf
        self._count += wanted

    def _harvest(self, clock: float) -> None:
        done = int(np.searchsorted(self._starts[: self._count], clock - _HORIZON))
        features = self._features[:done].copy()
        waits = self._waits[[0, 0, 1], :done].T.astype(np.float32, order="C")
        self._unsent.append(Record(EXAMPLES, {"features": features, "waits": waits}))
        self.recent_features = np.concatenate([self.recent_features, features])[-RECENT:]
        self.recent_waits = np.concatenate([self.recent_waits, waits])[-RECENT:]
        rest = slice(done, self._count)
        self._count -= done
        for array in (self._slots, self._starts, self._features, self._waits.T):
            array[: self._count] = array[rest]
