"""Moves last copies from a site that is about to drop them to a sibling whose room is worth less.

Each site tells its siblings its *bar*: the worth of the cheapest copies that it holds, or 0 if it has room. A site
that is short of room names the sibling with the lowest bar, and offers it the last copies that are next to go. That
sibling judges them by its own forecasts, and prefetches those that clear its bar. The first site's copies are then
spare, and leave in the usual way. Nobody waits for an answer, and a lost message only costs the move.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

from ...wire.v1.gossip_pb2 import Gossip, Offer
from ..base import Siblings

#: How many objects one offer names.
MIN_OFFER, MAX_OFFER = 4, 64
#: A copy moves only if both sites think it worth this many times what it displaces. A smaller difference is mostly
#: the noise in their forecasts, and acting on it loses hits.
MARGIN = 4.0
#: A site tells its bar again once it has changed by this factor, and otherwise after so many chances to speak.
BAR_CHANGE, REPEAT = 1.4, 256
#: An object that was not taken may be offered again after so many chances to speak.
REST = 32
#: How many offered and taken objects are remembered.
_MEMORY = 1024


class Copy(NamedTuple):
    key: int
    size: int
    #: For each request in the whole fleet, so that busy and quiet sites can compare it.
    worth: float


class Handover:
    def __init__(self, site: str) -> None:
        self._site = site
        self._bars: dict[str, float] = {}
        self._told = math.inf
        self._silences = 0
        #: When each object was last offered, counted in chances to speak.
        self._offered: dict[int, int] = {}
        self._chances = 0
        #: Offers to this site that it has not judged yet: each object's size and holder.
        self.waiting: dict[int, tuple[int, str]] = {}
        #: Objects that this site has taken, each with the sibling that is about to drop it.
        self.taken: dict[int, str] = {}

    def hear(self, sender: str, offer: Offer) -> None:
        if 0 <= offer.bar < math.inf:
            self._bars[sender] = offer.bar
        if offer.taker == self._site and len(offer.keys) == len(offer.sizes) and len(self.waiting) < 4 * MAX_OFFER:
            for key, size in zip(offer.keys[:MAX_OFFER], offer.sizes[:MAX_OFFER], strict=True):
                self.waiting[key] = max(size, 1), sender

    def is_spare(self, key: int, siblings: Siblings) -> bool:
        """Whether a sibling holds the object too, not counting one that has handed it over."""
        holders = siblings.holders(key)
        if (giver := self.taken.get(key)) is None:
            return bool(holders)
        if giver in holders:
            return len(holders) > 1
        del self.taken[key]
        return bool(holders)

    def take(self, key: int) -> None:
        self.taken[key] = self.waiting[key][1]
        if len(self.taken) > _MEMORY:
            del self.taken[next(iter(self.taken))]

    def speak(self, bar: float, leaving: Iterable[Copy], budget: float, siblings: Siblings) -> Gossip | None:
        """What to tell the siblings, if anything. `leaving` are last copies, and may fill `budget` bytes."""
        self._bars = {name: each for name, each in self._bars.items() if name in siblings.names()}
        offer = Offer(bar=bar)
        if self._bars:
            taker = min(self._bars, key=self._bars.__getitem__)
            chosen = []
            for copy in leaving:
                rested = self._chances - self._offered.get(copy.key, -REST) >= REST
                if rested and copy.worth > MARGIN * self._bars[taker] and copy.size <= budget:
                    chosen.append(copy)
                    budget -= copy.size
            if len(chosen) >= MIN_OFFER:
                keys, sizes, _ = zip(*chosen[:MAX_OFFER], strict=True)
                offer = Offer(bar=bar, taker=taker, keys=keys, sizes=sizes)
                self._remember(keys)
                # Until the taker speaks again, assume that it has filled up a little.
                self._bars[taker] *= BAR_CHANGE
        self._silences += 1
        self._chances += 1
        if not offer.keys and self._told / BAR_CHANGE <= bar <= self._told * BAR_CHANGE and self._silences < REPEAT:
            return None
        self._told, self._silences = bar, 0
        return Gossip(offer=offer)

    def judged(self) -> None:
        """The waiting offers have been dealt with. Their senders will want to know the new bar."""
        if self.waiting:
            self.waiting.clear()
            self._silences = REPEAT

    def _remember(self, keys: Iterable[int]) -> None:
        self._offered |= dict.fromkeys(keys, self._chances)
        while len(self._offered) > _MEMORY:
            del self._offered[next(iter(self._offered))]
