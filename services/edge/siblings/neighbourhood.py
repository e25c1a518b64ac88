"""The siblings that an edge follows and fetches from: the nearest of those that answer."""

import asyncio
import logging
from collections.abc import Callable

from edgehive.site.neighbours import nearest, ring_order

from ...process.roster import REJOIN_DELAY, Roster
from ...process.service import Service
from ...settings.urls import url_allowed
from .connections import Connections
from .contact import AnnouncedEdge, Contact
from .remembered import MAX_REMEMBERED, RememberedEdges

log = logging.getLogger(__name__)

#: A sibling that served a corrupt body is left alone for this many seconds.
DISTRUST = 3600.0
#: Beyond its first neighbours, an edge pings one more of the fleet after each this many seconds, to find nearer ones.
SEARCH_GAP = 0.5
#: The delay by which an edge that does not answer is ranked. It is a neighbour only if there is room to spare.
_FAR = 1e6


class Neighbourhood:
    def __init__(self, service: Service) -> None:
        self.connections = Connections(service)
        #: Every edge that is pinged, in the order of the ring.
        self.contacts: dict[str, Contact] = {}
        #: Those whose gossip and holdings are followed.
        self.neighbours: dict[str, Contact] = {}
        #: The neighbours that can be reached.
        self.siblings: dict[str, Contact] = {}
        #: Whether any edge has pinged this one. Until then it may be behind NAT, so it is nobody's home or source.
        self.reached = False
        #: Whether the fleet has an edge of release 0.1.0.
        self.has_released_edges = False
        self.on_change: Callable[[], None] = lambda: None
        self._service = service
        self._watchers: dict[Contact, asyncio.Task[None]] = {}
        self._distrusted: set[str] = set()
        self._remembered = RememberedEdges(service.settings.state_dir / service.name / "siblings.json")
        self._roster_settles: asyncio.TimerHandle | None = None
        self._closed = False
        self._roster = Roster(service, self.update)
        service.bus.on_connect(self._connected)
        service.before_report.append(self._measure)
        self.update()

    def trusted(self, name: str) -> Contact | None:
        """An edge that may be asked at this moment, whether or not it is a neighbour."""
        contact = self.contacts.get(name)
        return contact if contact and contact.usable and name not in self._distrusted else None

    def pinged_by(self, name: str, instance: int) -> None:
        if name not in self.contacts and name in self._remembered.members:
            self.update()
        if contact := self.contacts.get(name):
            contact.pinged_us(instance)
        self.reached = True

    def distrust(self, sibling: str) -> None:
        if sibling not in self._distrusted:
            log.warning("%s served a corrupt body, and is not used for %.0f minutes", sibling, DISTRUST / 60)
            self._distrusted.add(sibling)
            asyncio.get_running_loop().call_later(DISTRUST, self._forgive, sibling)
            self._select()

    def update(self) -> None:
        """Brings the contacts in line with the fleet's members."""
        service, members = self._service, self._members()
        limit = service.settings.neighbours
        names = ring_order(service.name, members)[: max(limit, MAX_REMEMBERED)] if limit and not self._closed else []
        before, self.contacts, newcomers = self.contacts, {}, 0
        for place, name in enumerate(names):
            # An edge that has restarted is a new contact: what its last process held says nothing of this one.
            if name in before and before[name].stands_for(members[name]):
                self.contacts[name] = before.pop(name)
                self.contacts[name].member = members[name]
                continue
            contact = self.contacts[name] = Contact(name, members[name], service, self.connections, self._select)
            newcomers += place >= limit
            if contact.member.url:
                pause = newcomers * SEARCH_GAP if place >= limit else 0.0
                self._watchers[contact] = asyncio.create_task(contact.watch(pause))
        for contact in before.values():
            contact.usable = False
            if watcher := self._watchers.pop(contact, None):
                watcher.cancel()
        self.has_released_edges = any(not member.protocol for member in members.values())
        self._remembered.add({name: members[name] for name in names[:MAX_REMEMBERED]})
        self._select()

    def close(self) -> None:
        self._closed = True
        self.update()
        self.connections.close()

    def _members(self) -> dict[str, AnnouncedEdge]:
        """What is remembered counts while the roster may be incomplete: without the bus, and just after it returns."""
        service, members = self._service, {}
        if self._roster_settles or not service.bus.connected:
            hosts = service.settings.edge_hosts
            members = {name: each for name, each in self._remembered.members.items() if url_allowed(each.url, hosts)}
        for name, presence in self._roster.edges.items():
            members[name] = AnnouncedEdge(presence.sibling_url, presence.sibling_protocol, presence.instance)
        members.pop(service.name, None)
        return members

    def _select(self) -> None:
        trusted = {name: contact for name, contact in self.contacts.items() if name not in self._distrusted}
        delays = {name: (each.link.delay or 0.0) if each.reachable else _FAR for name, each in trusted.items()}
        self.neighbours = {name: trusted[name] for name in nearest(delays, self._service.settings.neighbours)}
        self.siblings = {name: contact for name, contact in self.neighbours.items() if contact.reachable}
        for name, contact in self.contacts.items():
            if name in self.siblings and not contact.is_neighbour:
                contact.ping_soon()
            contact.is_neighbour = name in self.neighbours
        self._service.meter.gauges |= {"siblings": len(self.siblings), "distrusted_siblings": len(self._distrusted)}
        self.on_change()

    def _forgive(self, sibling: str) -> None:
        self._distrusted.remove(sibling)
        self._select()

    def _connected(self) -> None:
        if self._roster_settles:
            self._roster_settles.cancel()
        self._roster_settles = asyncio.get_running_loop().call_later(REJOIN_DELAY, self._settled)
        for contact in self.siblings.values():
            contact.ping_soon()  # Its answer shows whether holdings were missed.

    def _settled(self) -> None:
        self._roster_settles = None
        self.update()

    def _measure(self) -> None:
        gauges, now = self._service.meter.gauges, asyncio.get_running_loop().time()
        for name in [name for name in gauges if name.startswith("link_")]:
            del gauges[name]
        for name, contact in self.neighbours.items():
            gauges[f"link_up.{name}"] = int(name in self.siblings)
            if name in self.siblings:
                gauges |= contact.link.gauges("link_{}." + name)
            if contact.link.avoided(now):
                gauges[f"link_avoided.{name}"] = 1
