"""Attacks that are shaped after the honest updates, so as to pass for one of them."""

from statistics import NormalDist

import numpy as np

from ..defences.base import Array, squared_distances
from .base import Attack, Knowledge


class Alie(Attack):
    """A little is enough (Baruch et al. 2019): shifts every weight by as much as honest spread can hide."""

    def delta(self, known: Knowledge) -> Array:
        supporters = max(known.sites // 2 + 1 - known.attackers, 1)
        honest = known.sites - known.attackers
        # In a tiny fleet the formula gives no shift at all. Then shift as 3 attackers in 10 sites would.
        z = NormalDist().inv_cdf(max((honest - supporters) / max(honest, 1), 4 / 7))
        shifted: Array = known.honest.mean(axis=0) - z * known.honest.std(axis=0)
        return shifted


class InnerProduct(Attack):
    """Inner-product manipulation (Xie et al. 2020): opposes the honest mean just enough to turn the average."""

    def delta(self, known: Knowledge) -> Array:
        opposed: Array = -1.1 * max(known.sites - known.attackers, 1) / known.attackers * known.honest.mean(axis=0)
        return opposed


class MinMax(Attack):
    """Min-max (Shejwalkar and Houmansadr 2021).

    Goes as far against the honest mean as it can, while no honest update is farther from it than from another.
    """

    def delta(self, known: Knowledge) -> Array:
        mean: Array = known.honest.mean(axis=0)
        if not mean.any():
            return mean
        direction = -mean / np.linalg.norm(mean)
        offsets = known.honest - mean
        along = offsets @ direction
        slack = squared_distances(known.honest).max() - (offsets**2).sum(axis=1)
        # For each honest update, the larger root of |g * direction - offset|^2 = diameter^2.
        reach = float((along + np.sqrt(np.maximum(along**2 + slack, 0))).min())
        moved: Array = mean + reach * direction
        return moved


class Mimic(Attack):
    """Mimic (Karimireddy et al. 2022): copies the honest update that is most extreme where they differ most."""

    def delta(self, known: Knowledge) -> Array:
        offsets = known.honest - known.honest.mean(axis=0)
        _, components = np.linalg.eigh(offsets @ offsets.T)
        copied: Array = known.honest[np.abs(components[:, -1]).argmax()]
        return copied
