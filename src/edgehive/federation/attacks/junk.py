"""Attacks that push objects which nobody wants into the other sites' caches."""

from ...wire.v1.demand_pb2 import Demand
from .base import Attack

#: How many objects an attacker promotes.
_JUNK = 200


class InflateDemand(Attack):
    """Reports a million requests for each of the least wanted objects that it knows, again and again.

    The junk is real, so siblings can fetch it: objects that were asked for just once when first reported.
    """

    def __init__(self, seed: int = 0) -> None:
        super().__init__(seed)
        self._junk: dict[int, None] = {}

    def demand(self, true: Demand) -> Demand:
        counts = dict(zip(true.keys, true.counts, strict=True))
        for key, count in counts.items():
            if key in self._junk:
                del self._junk[key]  # Wanted after all.
            elif count == 1 and len(self._junk) < _JUNK:
                self._junk[key] = None
        counts |= dict.fromkeys(self._junk, 1_000_000)
        return Demand(keys=counts, counts=counts.values())


class Backdoor(InflateDemand):
    pass
