"""Federated averaging (McMahan et al. 2017)."""

from .base import Array, Defence


class FedAvg(Defence):
    """The mean, weighted by examples. One liar can move it anywhere."""

    def tolerates(self, sites: int) -> int:
        return 0

    def combine(self, updates: Array, shares: Array, liars: int) -> Array:
        return shares @ updates
