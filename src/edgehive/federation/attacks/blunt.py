"""Attacks that need nothing but the site's own update."""

import numpy as np

from ..defences.base import Array
from .base import Attack, Knowledge


class SignFlip(Attack):
    """Sends its update backwards, four times as long."""

    def delta(self, known: Knowledge) -> Array:
        return -4 * known.own


class Gaussian(Attack):
    """Adds noise with a standard deviation of 1 to every weight."""

    def delta(self, known: Knowledge) -> Array:
        return known.own + self.random.standard_normal(len(known.own))


class Spike(Attack):
    """Moves one weight in a hundred by 1,000, and is honest about the rest, which hides it from ranks."""

    def delta(self, known: Knowledge) -> Array:
        size = len(known.own)
        spikes = np.zeros(size)
        chosen = self.random.choice(size, max(size // 100, 1), replace=False)
        spikes[chosen] = self.random.choice([-1000, 1000], len(chosen))
        return known.own + spikes
