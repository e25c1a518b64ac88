"""What a defence must provide."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import NDArray

#: Double precision, in which the square of any float32 that a liar can send is still finite.
Array = NDArray[np.float64]


class Defence(ABC):
    #: Whether `combine` also gets the updates of sites that are suspects. In a short round it never does.
    heeds_suspects = True

    def tolerates(self, sites: int) -> int:
        """The most liars among this many sites that the defence can withstand."""
        return max(sites - 1, 0) // 2

    @abstractmethod
    def combine(self, updates: Array, shares: Array, liars: int) -> Array:
        """One step from finite updates, a row per site, of which up to `liars` may be anything.

        `shares` sum to 1, and follow the examples that the sites claim. `liars` is at most `tolerates(rows)`.
        """


def squared_distances(updates: Array) -> Array:
    """Between every two rows. Each entry depends on its two rows alone, so a huge row blurs no others."""
    products = updates @ updates.T
    squares = np.diag(products)
    distances: Array = np.maximum(squares[:, None] + squares[None, :] - 2 * products, 0)
    return distances


def cosines(updates: Array, direction: Array) -> Array:
    """Of the angle between each row and a direction; 0 where either has no length."""
    lengths = np.linalg.norm(updates, axis=1) * np.linalg.norm(direction)
    result: Array = np.divide(updates @ direction, lengths, out=np.zeros(len(updates)), where=lengths > 0)
    return result


def shorten(updates: Array, limit: float) -> Array:
    """Scales each row that is longer than the limit down to it."""
    lengths = np.linalg.norm(updates, axis=1)
    shortened: Array = updates * np.divide(limit, lengths, out=np.ones(len(updates)), where=lengths > limit)[:, None]
    return shortened
