"""The default defence."""

import numpy as np

from .base import Array, shorten, squared_distances
from .trimmed_mean import TrimmedMean


class Robust(TrimmedMean):
    """Clips the longest updates, mixes each with its nearest neighbours, and takes the trimmed mean.

    Clipping takes away a liar's leverage. Mixing pulls honest sites with different users together, so that
    trimming cuts the liars and not the minorities. Every site counts once, whatever size it claims.
    """

    #: Liars that stay within the honest spread survive the trimming, and drag the model a little in every round.
    heeds_suspects = False

    def combine(self, updates: Array, shares: Array, liars: int) -> Array:
        return super().combine(mix(clip(updates, liars), liars), shares, liars)


def clip(updates: Array, liars: int) -> Array:
    """Adaptive robust clipping (Allouah et al. 2025): the k longest are cut to the length of the next."""
    sites = len(updates)
    longest = 2 * liars * (sites - liars) // sites
    return shorten(updates, np.sort(np.linalg.norm(updates, axis=1))[sites - longest - 1])


def mix(updates: Array, liars: int) -> Array:
    """Nearest-neighbour mixing (Allouah et al. 2023): each becomes the mean of its n - f nearest, itself included."""
    sites = len(updates)
    nearest = np.argsort(squared_distances(updates), axis=1, kind="stable")[:, : sites - liars]
    mixture = np.zeros((sites, sites))
    np.put_along_axis(mixture, nearest, 1 / (sites - liars), axis=1)
    return mixture @ updates
