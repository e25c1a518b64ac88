"""The coordinate-wise trimmed mean (Yin et al. 2018)."""

import numpy as np

from .base import Array, Defence


class TrimmedMean(Defence):
    """For each weight, drops as many values from each end as there may be liars, and averages the rest."""

    def combine(self, updates: Array, shares: Array, liars: int) -> Array:
        step: Array = np.sort(updates, axis=0)[liars : len(updates) - liars].mean(axis=0)
        return step
