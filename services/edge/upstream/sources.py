"""Asking the origin, or the parent edge that stands in for it."""

import asyncio
import time

from edgehive.http.fields import Headers
from edgehive.http.provenance import FIELD, Provenance

from ...http.client.pool import Unreachable
from ...http.client.proxy import Origins
from ...http.errors import UpstreamError
from ...http.syntax import index
from ...process.roster import Roster
from ...process.service import Service
from ..cache_request import CHILD, SIGNATURE, CacheRequest
from ..purges.clock import Moment
from ..siblings.connections import Connections
from ..siblings.origin_links import OriginLinks
from .redirects import RedirectFollower
from .response import UpstreamResponse

#: A parent that failed to answer is left alone for this many seconds.
REST = 5.0


def is_outage(error: UpstreamError) -> bool:
    """Whether any other request would have failed in the same way."""
    return isinstance(error, Unreachable) or error.status == 504


class OriginClient:
    def __init__(self, service: Service, origins: Origins, connections: Connections) -> None:
        self.links = OriginLinks(service)
        self.redirects = RedirectFollower(lambda: service.settings)
        self._origins, self._connections = origins, connections
        self._parent_id = service.settings.cache.parents.get(service.name, "")
        self._parent_rests_until = 0.0
        if self._parent_id:
            self._roster = Roster(service)

    async def fetch(
        self, req: CacheRequest, extra: Headers, *, direct: bool = False, span: bytes | None = None
    ) -> UpstreamResponse:
        """Raises UpstreamError if no response begins. A parent that fails is passed over. `span` is a Range."""
        began, extra = time.monotonic(), [*extra, (b"Range", span)] if span else extra
        try:
            upstream = await self._ask_parent(req, extra) if self._parent_id and not direct else None
            if upstream is None:
                requested, inform = Moment.now(), req.request.inform if req.request else None
                origin, headers, rule = self._origins[req.vhost], req.view.headers + extra, req.rule
                host = req.view.fields.get(b"host")
                reply = await origin.fetch(req.method, req.target, headers, host=host, inform=inform)
                if rule.follow_redirects:
                    reply = await self.redirects.follow(req, origin.url, headers, reply)
                if b"set-cookie" in reply.fields and rule.filters_cookies:
                    reply.headers = rule.without_ignored(reply.headers, b"set-cookie")
                    reply.fields = index(reply.headers)
                upstream = UpstreamResponse.of(reply, requested)
        except UpstreamError:
            self.links[req.vhost].failed()
            raise
        upstream.ranged = span is not None
        self.links.observe(req.vhost, time.monotonic() - began, upstream)
        return upstream

    def is_down(self, vhost: str) -> bool:
        """Whether every backend of a vhost's origin is known to give no answer. A probe notices when one is back."""
        return self._origins[vhost].sick

    async def _ask_parent(self, req: CacheRequest, extra: Headers) -> UpstreamResponse | None:
        presence, loop, requested = self._roster.edges.get(self._parent_id), asyncio.get_running_loop(), Moment.now()
        parent = self._connections.pool(presence.sibling_url) if presence and presence.sibling_url else None
        if not parent or loop.time() < self._parent_rests_until:
            return None
        proof = [
            (SIGNATURE, self._connections.signer.sign(self._parent_id, req.vhost, req.target)),
            (CHILD, b"%d" % (req.below + 1)),
        ]
        try:
            host = req.view.fields.get(b"host") or req.vhost.encode() or b"default.invalid"
            reply = await parent.fetch(req.method, req.target, req.view.headers + extra + proof, host=host)
        except UpstreamError:
            self._parent_rests_until = loop.time() + REST
            return None
        provenance = Provenance.parse(reply.fields.get(FIELD))
        if provenance is None or provenance.url != req.url:
            reply.body.close()
            return None
        upstream = UpstreamResponse.of(reply, requested, provenance)
        upstream.relation = "parent"
        return upstream
