"""What an edge knows of one other edge, and the pings that keep that current."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from edgehive.site.links import Link, SourceChoice

from ...http.errors import HttpError
from ...process.service import Service
from .connections import Connections
from .protocol import HOLDINGS

log = logging.getLogger(__name__)

#: Seconds between pings: of a neighbour, of a neighbour while the bus is down, and of any other edge.
PING_INTERVAL, OFFLINE_INTERVAL, DISTANT_INTERVAL = 60.0, 10.0, 3600.0
#: An edge that fails is tried again after this many seconds. Each further failure doubles it, to the limit.
FIRST_RETRY, LONGEST_RETRY = 0.25, 60.0
#: The limit for an edge that has never answered, such as one behind NAT.
LONGEST_SEARCH = 900.0


class AnnouncedEdge(NamedTuple):
    """An edge of the fleet, as it announced itself."""

    #: Its sibling port. Empty if it has none.
    url: str
    #: The version of the sibling protocol that it speaks.
    protocol: int
    #: 0 if it is only remembered from before a restart.
    instance: int = 0


class Contact:
    """No request goes to an edge until a ping has been answered, so no client waits to learn that it is unreachable."""

    def __init__(
        self,
        name: str,
        member: AnnouncedEdge,
        service: Service,
        connections: Connections,
        on_change: Callable[[], None],
    ) -> None:
        self.name, self.member, self.link = name, member, Link()
        #: Whether the last ping was answered. None before the first.
        self.reachable: bool | None = None
        #: False also from a failed request until the next ping that is answered.
        self.usable = False
        self.is_neighbour = False
        #: Called after each answered ping, with the edge's instance and the number of its last holdings message.
        self.on_position: Callable[[int, int], None] = lambda instance, sequence: None
        self._service, self._connections, self._on_change = service, connections, on_change
        self._instance = member.instance
        self._failures = 0
        self._recheck = FIRST_RETRY
        self._woken = asyncio.Event()

    def stands_for(self, member: AnnouncedEdge) -> bool:
        """Whether this announcement comes from the process that the contact has been in touch with."""
        if member == self.member:
            return True
        if member._replace(instance=0) != self.member:
            return False
        # The edge was only remembered. It has named its instance in its pings, if it has answered any.
        return self._instance == member.instance if self._instance else self.reachable is None

    def ping_soon(self) -> None:
        self._woken.set()

    def pinged_us(self, instance: int) -> None:
        """An edge that has restarted or come back need not wait for our next retry."""
        if instance != self._instance or (self.reachable is False and self.link.delay is not None):
            self._instance = instance
            self.ping_soon()

    def answered(self, seconds: float) -> None:
        """A request other than a ping has measured the delay."""
        was_far = self._seems_far()
        self.link.answered(seconds)
        if self._seems_far() and not was_far:
            self.ping_soon()

    def succeeded(self) -> None:
        self._failures = 0
        self.link.proven_at = asyncio.get_running_loop().time()

    def failed(self) -> None:
        """A request failed. One that goes on failing rests ever longer, even if it answers its pings."""
        self._service.meter.count("sibling_fetches.failed")
        if self.usable:
            self.usable = False
            self._failures += 1
            self.link.doubt()
            self.ping_soon()

    async def watch(self, first_pause: float) -> None:
        pause, retry = first_pause, FIRST_RETRY
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._woken.wait(), pause)
            if self.reachable and not self.usable and self._failures > 1:
                await asyncio.sleep(min(FIRST_RETRY * 2 ** min(self._failures, 16), LONGEST_RETRY))
            self._woken.clear()
            was_reachable = self.reachable
            try:
                if self.link.delay is None:
                    await self._ping()  # The first also pays for the connection.
                await self._ping()
            except (HttpError, TimeoutError, ValueError) as error:
                if was_reachable is not False:
                    cause = str(error) or "it does not answer"
                    log.info("%s is not used as a sibling until it can be reached: %s", self.name, cause)
                self.reachable = self.usable = False
                pause, retry = retry, min(retry * 2, LONGEST_SEARCH if self.link.delay is None else LONGEST_RETRY)
                self._on_change()
            else:
                self.reachable = self.usable = True
                self._on_change()
                # Holdings sent before our subscription took effect are noticed by the ping after the first.
                pause, retry = self._interval() if was_reachable else 1.0, FIRST_RETRY

    def _interval(self) -> float:
        if not self.is_neighbour:
            return DISTANT_INTERVAL
        usual = PING_INTERVAL if self._service.bus.connected else OFFLINE_INTERVAL
        # An edge that seems far is sent no requests, so only pings can show that it was merely busy for a moment.
        self._recheck = min(2 * self._recheck, usual) if self._seems_far() else FIRST_RETRY
        return self._recheck if self._seems_far() else usual

    def _seems_far(self) -> bool:
        return not SourceChoice(Link(), self._service.settings.cache.sibling_timeout).worth_claiming_at(self.link)

    async def _ping(self) -> None:
        service, loop = self._service, asyncio.get_running_loop()
        target, began = f"/ping?site={service.name}&instance={service.meter.instance}".encode(), loop.time()
        async with asyncio.timeout(4 * service.settings.cache.sibling_timeout):
            reply = await self._connections.get(self.name, self.member.url, target)
        reply.body.close()
        # Release 0.1.0 answers 400 to a request that it does not know, once it has accepted the signature.
        if reply.status != (204 if self.member.protocol else 400):
            raise HttpError(502, f"it answered a ping with status {reply.status}")
        if self.member.protocol:
            self._instance, sequence = map(int, reply.fields.get(HOLDINGS, b"").split())
            self.on_position(self._instance, sequence)
        self.link.answered(loop.time() - began)
