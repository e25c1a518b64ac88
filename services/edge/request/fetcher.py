"""The fetch phase: asks the best source, which is a sibling if one can help and else the origin, and stores."""

import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from functools import partial

from edgehive.http.decisions import decide_stale, decide_validate
from edgehive.http.directives import NO_DIRECTIVES
from edgehive.http.fields import Fields, Headers
from edgehive.http.freshness import ERROR_STATUSES
from edgehive.http.ranges import Span, parse_range, widened
from edgehive.http.storable import NoCacheReason
from edgehive.http.validation import conditions_for, confirms, if_range, strong_validator, updated

from ...http.errors import UpstreamError
from ...http.syntax import index
from ..cache_request import CacheRequest
from ..fill.body import CachedContent
from ..fill.fill import BodyStream, OutdatedError
from ..fill.reader import drain
from ..siblings.audit import Auditor
from ..siblings.client import SiblingClient
from ..storage.index import CacheEntry, CacheIndex
from ..upstream.peers import Need, Peers, Purpose
from ..upstream.response import UpstreamResponse
from ..upstream.sources import OriginClient, is_outage
from .delivery import unpack
from .history import UrlHistory
from .lock import CacheLock, LockKey, LockOutcome, Withdrawn
from .miss_handler import MissHandler, MissResult
from .rulebook import Rulebook

#: The most validations under way for stale-while-revalidate.
MAX_BACKGROUND = 64
#: How often a part of a body is asked for while the answer has the right length but another validator. Behind a load
#: balancer, the next answer may come from the server that gave the rest.
_VERSION_ATTEMPTS = 4
#: A body of up to this size must arrive whole before it replaces a stale response that could stand in for it.
_GATHERED = 128 << 10
_PERSONAL = NoCacheReason.AUTHORIZATION, NoCacheReason.COOKIE


@dataclass(slots=True)
class FetchResult:
    upstream: UpstreamResponse
    #: None if the response can only be relayed as it is.
    miss: MissResult | None
    refusal: NoCacheReason | None = None
    #: It was a 304 for the stored response.
    confirmed: bool = False


class Fetcher:
    def __init__(
        self,
        index: CacheIndex,
        miss_handler: MissHandler,
        history: UrlHistory,
        origin_client: OriginClient,
        siblings: SiblingClient,
        auditor: Auditor,
        rulebook: Rulebook,
    ) -> None:
        #: How many clients' fetches are waiting for their heads.
        self.client_fetches = 0
        self._rulebook = rulebook
        self.locks = CacheLock()
        self.miss_handler, self.origin_client, self.siblings = miss_handler, origin_client, siblings
        self._peers: Peers = siblings
        self._index, self._history, self._auditor = index, history, auditor
        self._background = 0

    async def fetch(
        self,
        req: CacheRequest,
        lock_key: LockKey | None,
        stale: tuple[CacheEntry, CachedContent] | None = None,
        *,
        validate: bool = False,
        screen: Callable[[UpstreamResponse], bool] | None = None,
    ) -> FetchResult:
        """Fetches, and releases `lock_key`, which the caller has acquired, with the outcome.

        A response that `screen` turns down is neither stored nor shared, and nothing is remembered of it.
        """
        outcome: LockOutcome = Withdrawn.PREFETCH if screen else None
        fetched = None

        def on_unshared() -> None:
            """Those who wait for this fetch would be turned away too, so they start on their own at once."""
            nonlocal lock_key
            self._history.refused_elsewhere(req.key)
            if lock_key:
                self.locks.release(lock_key, None)
            lock_key = None

        try:
            self.client_fetches += req.request is not None
            fetched = await self._fetch(req, stale, validate, screen, on_unshared)
            self._history.answered(req.key)
            if fetched.miss and fetched.miss.shared:
                outcome = fetched.miss
            elif fetched.upstream.reply.status in ERROR_STATUSES:
                outcome = fetched.upstream.reply.status
            return fetched
        except UpstreamError as error:
            if is_outage(error):
                outcome = error
            if stale and error.status == 504:
                self._history.timed_out(req.key)
            raise
        finally:
            shared = (outcome.entry, outcome.content) if isinstance(outcome, MissResult) else None
            self._peers.settled(req, shared, answered=fetched is not None and not isinstance(outcome, int))
            if lock_key:
                self.locks.release(lock_key, outcome)
            self.client_fetches -= req.request is not None

    def origin_is_down(self, req: CacheRequest) -> bool:
        return self._history.is_unanswered(req.key) or self.origin_client.is_down(req.vhost)

    def refresh(self, req: CacheRequest, entry: CacheEntry, content: CachedContent) -> None:
        """Validates a stale response in the background, unless that is under way already."""
        lock_key = req.key, entry.meta.variant
        if lock_key not in self.locks and self._background < MAX_BACKGROUND:
            self.locks.acquire(lock_key)
            self._background += 1
            ranges = {name: value for name, value in req.view.conditions.items() if name == b"range"}
            own = replace(req, request=None, view=replace(req.view, conditions=ranges, wanted=NO_DIRECTIVES))
            self._index.tasks.start(self._refresh(own, lock_key, entry, content))

    async def refill(self, req: CacheRequest, stored: Fields, length: int, span: Span) -> BodyStream:
        """More of a body, provided that it is still the same one (RFC 9111, section 3.4)."""
        if strong_validator(stored) is None:
            raise OutdatedError("the object has no strong validator any more")
        req = replace(req, request=None)

        def accept(upstream: UpstreamResponse) -> bool:
            usable = req.key not in self._auditor.shunned and upstream.continues(stored, length, span) is not None
            return usable and self._auditor.inspect(req, upstream)

        need = Need(Purpose.SLICES, span.as_range(), stored)
        for _ in range(_VERSION_ATTEMPTS):
            upstream = await self._from_best_source(req, need, if_range(stored), accept)
            if carried := upstream.continues(stored, length, span):
                memory, from_peer = self.miss_handler.memory, upstream.supplier is not None
                return BodyStream(upstream.stream(), *carried, memory, from_peer, upstream.reply.body)
            upstream.close()
            if not upstream.carries(length, span):
                break
        status = upstream.reply.status
        if status >= 400 and status not in (404, 410, 416):
            raise UpstreamError(502, f"the origin answered {status} for a part of the object")
        raise OutdatedError("the object changed at the origin")

    async def fetch_span(self, req: CacheRequest, span: Span) -> UpstreamResponse:
        """A span of whatever version the origin has now, for this client alone."""
        return await self.origin_client.fetch(replace(req, request=None), [(b"Range", span.as_range())])

    def accepts_from_sibling(
        self, req: CacheRequest, upstream: UpstreamResponse, stale: tuple[CacheEntry, CachedContent] | None = None
    ) -> bool:
        """A sibling's response gets the same scrutiny as the origin's, and must be fresh or be confirmed."""
        status, fields = upstream.reply.status, upstream.reply.fields
        if req.key in self._auditor.shunned or (status == 206 and not upstream.extent()):
            return False
        if confirming := stale if status == 304 else None:
            headers = unpack(confirming[1].head)
            if not confirms(index(headers), fields):
                return False
            status, fields = confirming[0].meta.status, index(updated(headers, upstream.reply.headers))
        verdict = self.miss_handler.judge(req, 200 if status == 206 else status, fields, upstream)
        if isinstance(verdict, NoCacheReason):
            return False
        if verdict.freshness.expires <= upstream.wanted_since(req.began) and not upstream.stale:
            return False
        return bool(confirming) or self._auditor.inspect(req, upstream)

    async def absorb(
        self, req: CacheRequest, upstream: UpstreamResponse, stale: CacheEntry | None = None
    ) -> FetchResult:
        """The store phase. `stale` is the stored response that this one would replace."""
        reply = upstream.reply
        status = 200 if reply.status == 206 and upstream.extent() else reply.status
        if stale and decide_stale(req.facts(), stale.meta, status, time.time(), self._rulebook.grace):
            return FetchResult(upstream, None)
        verdict = self.miss_handler.judge(req, status, reply.fields, upstream)
        if not isinstance(verdict, NoCacheReason) and req.key in self._index:
            verdict = await self.miss_handler.inherit_vary(req, verdict)
            if self._index.ledger.covers(req.key, verdict) and not upstream.relation:
                verdict = NoCacheReason.PURGED
        if not (isinstance(upstream.body, bytes) or upstream.relation) and self.miss_handler.memory.exhausted:
            self._history.refused(req.key, NoCacheReason.MEMORY)
            fetched = FetchResult(upstream, None, NoCacheReason.MEMORY)
        elif isinstance(verdict, NoCacheReason) and (status != 200 or not req.view.conditions):
            self._history.refused(req.key, verdict, status)
            fetched = FetchResult(upstream, None, verdict)
        else:
            miss = await self.miss_handler.take(req, upstream, verdict)
            fetched = FetchResult(upstream, miss, miss.refusal)
        # What one client is told, because of its credentials or its own mistake, says nothing of what is stored.
        if stale and fetched.refusal not in _PERSONAL and (status < 400 or status in (404, 410)):
            self._index.remove(stale)
        return fetched

    async def _fetch(
        self,
        req: CacheRequest,
        stale: tuple[CacheEntry, CachedContent] | None,
        validate: bool,
        screen: Callable[[UpstreamResponse], bool] | None,
        on_unshared: Callable[[], None],
    ) -> FetchResult:
        conditions = req.view.conditions
        specs = parse_range(conditions.get(b"range")) if conditions and req.method == b"GET" else None
        need = Need(Purpose.MISS, widened(specs[0]) if specs else None, on_unshared=on_unshared)
        entry, upstream = stale[0] if stale else None, None
        if stale and validate:
            entry, content = stale
            stored = index(unpack(content.head))
            upstream = await self._from_best_source(
                req,
                Need(Purpose.VALIDATE, need.range, stored, on_unshared),
                conditions_for(stored),
                partial(self.accepts_from_sibling, req, stale=stale),
            )
            if _confirmed(req, upstream, entry, content, stored) and self._index.survives(entry):
                miss = await self.miss_handler.freshen(req, entry, content, upstream)
                return FetchResult(upstream, miss, miss.refusal, confirmed=True)
            if upstream.reply.status == 304:  # It is about some other response, or ours was purged meanwhile.
                self._index.remove(entry)
                upstream = None
        upstream = upstream or await self._from_best_source(req, need, [], partial(self.accepts_from_sibling, req))
        if req.method == b"HEAD":
            if entry and upstream.reply.status < 500:
                self._index.remove(entry)
            return FetchResult(upstream, None)
        if screen and not screen(upstream):
            return FetchResult(upstream, None)
        if entry and decide_stale(req.facts(), entry.meta, None, time.time(), self._rulebook.grace):
            await upstream.gather(_GATHERED)
        return await self.absorb(req, upstream, entry)

    def _from_best_source(
        self, req: CacheRequest, need: Need, conditions: Headers, accept: Callable[[UpstreamResponse], bool]
    ) -> Awaitable[UpstreamResponse]:
        def ask_origin(instead: Headers | None) -> Awaitable[UpstreamResponse]:
            return self.origin_client.fetch(req, conditions if instead is None else instead, span=need.range)

        view = req.view
        if self._peers.alone or view.wanted != NO_DIRECTIVES or req.method != b"GET" or b"authorization" in view.fields:
            return ask_origin(None)
        if req.waited_in_vain or self._history.expects_refusal(req):
            return ask_origin(None)
        return self._peers.fetch(req, need, accept, ask_origin)

    async def _refresh(self, req: CacheRequest, lock_key: LockKey, entry: CacheEntry, content: CachedContent) -> None:
        try:
            fetched = await self.fetch(req, lock_key, (entry, content), validate=decide_validate(entry.meta))
            if fetched.miss is None:
                fetched.upstream.close()
            elif fetched.miss.entry.body and fetched.miss.entry.resident:
                await drain(fetched.miss.entry.body)
        finally:
            self._background -= 1


def _confirmed(
    req: CacheRequest, upstream: UpstreamResponse, stale: CacheEntry, content: CachedContent, stored: Fields
) -> bool:
    """Whether the answer says that the stored response is current (RFC 9111, sections 4.3.4 and 4.3.5)."""
    reply = upstream.reply
    if req.method == b"HEAD" and reply.status == stale.meta.status == 200:
        length = len(content.body) if isinstance(content.body, bytes) else content.body.length
        return bool(conditions_for(reply.fields)) and reply.length in (None, length) and confirms(stored, reply.fields)
    return reply.status == 304 and confirms(stored, reply.fields)
