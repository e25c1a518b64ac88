"""Copies objects from siblings: those that this site will soon want, and last copies that their holder must drop."""

import math

import numpy as np

from ...models.forecast_schema import Slots
from ...util.arrays import Singles
from ...util.context import SiteContext
from ...wire.v1.gossip_pb2 import Gossip
from ..base import Plan, Siblings
from . import handover
from . import table as field
from .handover import Copy, Handover
from .history import DemandHistory
from .ranking import EvictionQueue
from .table import WIDTH, ObjectTable
from .worth import Appraiser

#: Objects that are not resident, but are scored in every batch because they nearly are.
RUNNERS_UP = 32
#: The chance of saving a miss, within so many turns, that justifies a prefetch.
PREFETCH_GAIN = 0.5
PREFETCH_HORIZON = 4.0
MAX_PREFETCHES = 16
#: The bar is the worth of the resident at this place from the bottom, or a tenth of the way up a tiny cache.
BAR_PLACE = 8
LEAVING = 16
#: A site with this share of its capacity free has room for its siblings' last copies.
ROOMY = 0.05


class CopyPlanner:
    def __init__(
        self, context: SiteContext, allowance: float, table: ObjectTable, history: DemandHistory, appraiser: Appraiser
    ) -> None:
        self._capacity = context.capacity
        self._allowance = allowance
        self._table = table
        self._history = history
        self._appraiser = appraiser
        #: The bytes that the site may still prefetch for itself, offer to siblings, and take from them.
        self._to_fetch = self._to_give = self._to_take = 0.0
        self._pressed = 0
        self.runners_up = np.zeros(0, np.intp)
        self.handover = Handover(context.site)

    def earn(self, asked: int, heard: int, pressed: int) -> None:
        """Clients here asked for so many bytes, the fleet had so many requests, and so many offers needed room."""
        mean = self._history.mean_size
        most = 4 * handover.MAX_OFFER * mean
        self._to_fetch = min(self._to_fetch + self._allowance * asked, 4 * MAX_PREFETCHES * mean)
        self._to_give = min(self._to_give + self._allowance * asked, most)
        self._to_take = min(self._to_take + self._allowance * heard * mean, most)
        self._pressed = pressed

    def candidates(self) -> Slots:
        """The objects that must be scored before `plan`, though they are not resident."""
        if not self.handover.waiting:
            return self.runners_up
        offered = [slot for key in self.handover.waiting if (slot := self._table.find(key))]
        return np.append(self.runners_up, np.array(offered, np.intp))

    def consider(self, slots: Slots, worth: Singles) -> None:
        """Takes the objects that were just scored and are not resident."""
        self.runners_up = slots[(-worth).argsort()[:RUNNERS_UP]]

    def plan(self, ranking: EvictionQueue, room: int, siblings: Siblings) -> Plan:
        """Call it just after scoring."""
        if not (len(siblings) and self._allowance):
            self.handover.judged()
            return Plan()
        lowest = ranking.lowest(4 * handover.MAX_OFFER)
        prefetches = self._prefetches(lowest, room, siblings)
        if not self._appraiser.altruism:
            self.handover.judged()
            return Plan(prefetch=prefetches)
        taken = self._take(lowest, room)
        gossip = self._offer(lowest[len(taken) :], room, siblings)
        return Plan(prefetch=[key for key in prefetches if key not in taken], gossip=gossip, take=taken)

    def _prefetches(self, lowest: list[tuple[float, int]], room: int, siblings: Siblings) -> list[int]:
        """A prefetch saves one miss if the object is asked for, and costs what its victim saves until then."""
        chosen: list[int] = []
        if self._history.age < PREFETCH_HORIZON:
            return chosen
        appraiser, state = self._appraiser, self._table.state.items
        for slot in self.runners_up[:MAX_PREFETCHES].tolist():
            size = state[slot * WIDTH + field.SIZE] or self._history.mean_size
            room -= (cost := self._capacity.cost(int(size)))
            bar = lowest[min(len(chosen), len(lowest) - 1)][0] if room < 0 and lowest else 0.0
            rate = state[slot * WIDTH + field.RATE]
            chance = 1 - math.exp(-rate * PREFETCH_HORIZON)
            if chance * (1 - bar / appraiser.one(rate, 0.0, appraiser.altruism > 0, size, math.inf)) < PREFETCH_GAIN:
                break
            key = self._table.keys.items[slot]
            if size <= self._to_fetch and siblings.holders(key):
                chosen.append(key)
                self._to_fetch -= size
            else:
                room += cost
        return chosen

    def _take(self, lowest: list[tuple[float, int]], room: int) -> list[int]:
        """Accepts the best offers. An object of which the fleet's counts have said nothing is never taken."""
        table, offers, chosen = self._table, [], list[int]()
        for key, (size, _) in self.handover.waiting.items():
            if (slot := table.find(key)) and not table.costs.items[slot]:
                rate, elsewhere = table.state.array[slot, field.RATE : field.BORN].tolist()
                offers.append((self._appraiser.one(rate, elsewhere, False, float(size), math.inf), key, size))
        victims = iter(lowest)
        for worth, key, size in sorted(offers, reverse=True):
            if size > self._to_take:
                continue
            room -= self._capacity.cost(size)
            while room < 0 and (victim := next(victims, None)) and worth > handover.MARGIN * victim[0]:
                room += table.costs.items[victim[1]]
            if room < 0:
                break
            chosen.append(key)
            self.handover.take(key)
            self._to_take -= size
        self.handover.judged()
        return chosen

    def _offer(self, lowest: list[tuple[float, int]], room: int, siblings: Siblings) -> Gossip | None:
        table, scale = self._table, 1 / self._history.fleet_turn
        bar, leaving = 0.0, []
        if lowest and room < ROOMY * self._capacity.amount:
            bar = scale * lowest[min(BAR_PLACE, table.residents // 10, len(lowest) - 1)][0]
        if self._pressed:
            cheapest = lowest[: max(LEAVING, 2 * self._pressed)]
            spare = siblings.held([table.keys.items[slot] for _, slot in cheapest])
            for worth, slot in cheapest:
                if (key := table.keys.items[slot]) not in spare:
                    leaving.append(Copy(key, int(table.state.items[slot * WIDTH + field.SIZE]), scale * worth))
        gossip = self.handover.speak(bar, leaving, self._to_give, siblings)
        if gossip:
            self._to_give -= sum(gossip.offer.sizes)
        return gossip
