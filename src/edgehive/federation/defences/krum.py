"""Krum (Blanchard et al. 2017)."""

import numpy as np

from .base import Array, Defence, squared_distances


class Krum(Defence):
    """Takes the one update that lies closest to its n - f - 2 nearest neighbours."""

    def tolerates(self, sites: int) -> int:
        return max(sites - 3, 0) // 2

    def combine(self, updates: Array, shares: Array, liars: int) -> Array:
        neighbours = max(len(updates) - liars - 2, 1)
        nearest = np.sort(squared_distances(updates), axis=1)[:, 1 : neighbours + 1]
        step: Array = updates[nearest.sum(axis=1).argmin()]
        return step
