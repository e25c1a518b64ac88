"""The coordinate-wise median (Yin et al. 2018)."""

import numpy as np

from .base import Array, Defence


class Median(Defence):
    """Each weight moves by the median of what the sites ask for."""

    def combine(self, updates: Array, shares: Array, liars: int) -> Array:
        step: Array = np.median(updates, axis=0)
        return step
