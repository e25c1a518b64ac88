"""Chooses the source of a fetch: a sibling that holds the object, one that is fetching it, or else the origin."""

import asyncio
import math
from collections.abc import Callable

from edgehive.http.fields import without
from edgehive.http.keys import origin_name, split_url
from edgehive.http.ranges import Span, parse_range
from edgehive.http.validation import conditions_for, confirms, updated
from edgehive.site.claims import END, Claim
from edgehive.site.links import Link, SourceChoice

from ...http.errors import UpstreamError
from ...http.syntax import index
from ...process.service import Service
from ..cache_request import CacheRequest, NormalisedHeaders
from ..fill.body import CachedContent
from ..purges.clock import stamp
from ..storage.index import CacheEntry, CacheIndex
from ..upstream.peers import AskOrigin, Need, Purpose
from ..upstream.response import UpstreamResponse
from ..upstream.sources import OriginClient
from .contact import Contact
from .exchange import Exchange, Wanted
from .homes import Homes
from .neighbourhood import Neighbourhood
from .own_fetches import OwnFetches
from .protocol import State

#: The most holders that one fetch asks, and the most of a home's referrals that it follows.
MAX_HOLDERS, MAX_REFERRALS = 2, 3
#: For how many seconds to wait for siblings that are waiting for the origin, unless the origin is known to need longer.
PENDING_PATIENCE = 15.0
#: Homes are relied on for the fetches of this many last seconds. Digests tell of older ones.
RECENT = 60.0


class SiblingClient:
    """Implements `Peers`."""

    def __init__(
        self, service: Service, neighbourhood: Neighbourhood, cache_index: CacheIndex, origin_client: OriginClient
    ) -> None:
        self.homes, self.own = Homes(service, neighbourhood), OwnFetches()
        self._service, self._neighbourhood = service, neighbourhood
        self._index, self._origin_client = cache_index, origin_client
        self._loop = asyncio.get_running_loop()

    @property
    def alone(self) -> bool:
        # An edge whose siblings are all behind NAT can ask none of them, but they may follow its fetches.
        return not (self._neighbourhood.siblings or self._neighbourhood.reached)

    async def fetch(
        self, req: CacheRequest, need: Need, accept: Callable[[UpstreamResponse], bool], ask_origin: AskOrigin
    ) -> UpstreamResponse:
        held = self._index.select(req.key, req.view.fields) if need.purpose is Purpose.VALIDATE else None
        if held and held.meta.freshness.never_fresh:
            return await ask_origin(None)
        # A sibling's stale response is of use only if it is newer than our own.
        newer_than = None if need.purpose is Purpose.SLICES else held.meta.fetched if held else 0.0
        wanted = Wanted(
            req.key,
            req.view,
            need,
            lambda url: req if url == req.url else None,
            lambda _, each: accept(each),
            newer_than,
        )
        exchange = self._exchange(wanted, self._origin_client.links[req.vhost])
        # A parent collapses its children's fetches itself.
        claims = self._service.name not in self._service.settings.cache.parents
        within = max(stamp() - held.meta.fetched, 0.0) if held else float(END) if need.range else RECENT
        try:
            found = None if claims and held and within < RECENT else await self._from_holders(exchange)
            if claims and not found:
                found = await self._from_fetcher(req, exchange, within)
            return found or await self._from_origin(exchange, ask_origin)
        finally:
            exchange.close()
            if need.purpose is Purpose.SLICES:
                self.own.end(req)

    def settled(self, req: CacheRequest, shared: tuple[CacheEntry, CachedContent] | None, *, answered: bool) -> None:
        if shared and self._neighbourhood.reached:
            freshness = shared[0].meta.freshness
            if freshness.expires > req.began and not freshness.never_fresh:
                self.own.arrived(shared[0])
            if not shared[0].resident:
                self.own.keep(*shared)
        # What a prefetch turns down may well be shareable, so those who waited for it should claim again.
        unusable = shared is None and req.request is not None
        self.own.end(req, (State.UNSHARED if answered else State.FAILED) if unusable else None)

    async def fetch_by_key(
        self,
        key: int,
        view: NormalisedHeaders,
        request_for: Callable[[bytes], CacheRequest | None],
        accept: Callable[[CacheRequest, UpstreamResponse], bool],
    ) -> tuple[CacheRequest, UpstreamResponse] | None:
        """A holder's fresh copy of an object whose URL this edge does not know, with a request for that URL."""
        settings = self._service.settings

        def checked(url: bytes) -> CacheRequest | None:
            vhost = split_url(url)[0]
            return request_for(url) if (origin_name(vhost, settings.origins) if vhost else settings.origin) else None

        exchange = self._exchange(Wanted(key, view, Need(Purpose.MISS), checked, accept), Link())
        found = await self._from_holders(exchange, compare=False)
        return (exchange.req, found) if found and exchange.req else None

    def _exchange(self, wanted: Wanted, origin: Link) -> Exchange:
        service, connections = self._service, self._neighbourhood.connections
        choice = SourceChoice(origin, service.settings.cache.sibling_timeout)
        return Exchange(wanted, choice, connections, self._index, self._origin_client, service.meter)

    async def _from_holders(self, exchange: Exchange, *, compare: bool = True) -> UpstreamResponse | None:
        """Asks the fastest first. With `compare`, those that are slower than the origin are left out."""
        choice, now = exchange.choice, self._loop.time()
        listed = map(self._neighbourhood.trusted, self._index.runner.holders(exchange.wanted.key))
        holders = [each for each in listed if each and not each.link.avoided(now)]
        if compare:
            holders = [each for each in holders if choice.worth_fetching_from(each.link, now)]
        holders.sort(key=lambda each: each.link.time_for(choice.origin.usual_size))
        for contact in holders[:MAX_HOLDERS]:
            if isinstance(found := await exchange.ask(contact), UpstreamResponse):
                return found
        return None

    async def _from_fetcher(self, req: CacheRequest, exchange: Exchange, within: float) -> UpstreamResponse | None:
        """Claims the fetch, and follows the home's referrals. None means that this edge is to ask the origin."""
        choice, span = exchange.choice, _span(exchange.wanted.need)
        usual = choice.origin.delay or 0.0
        deadline = self._loop.time() + max(PENDING_PATIENCE, 3 * usual if usual < math.inf else 0.0, choice.timeout)
        tried: tuple[int, ...] = ()
        while True:
            self.own.begin(req, span, exchange.variant if exchange.vary else None)
            claim = Claim(self.homes.claimant, exchange.variant, *span, within, tried)
            referral = await self.homes.claim(req.key, claim, choice)
            if referral is None or len(tried) == MAX_REFERRALS:
                return None
            self.own.end(req)
            tried += (referral.number,)
            contact = self._neighbourhood.trusted(referral.site)
            if contact and choice.worth_fetching_from(contact.link, self._loop.time()):
                found = await self._follow(exchange, contact, deadline)
                if req.guessed and not isinstance(found, UpstreamResponse):
                    raise UpstreamError(502, "a sibling has just tried this guess, and has nothing to show for it")
                if found is State.PENDING:
                    exchange.waited_in_vain = contact
                if found is State.UNSHARED and exchange.wanted.need.on_unshared:
                    exchange.wanted.need.on_unshared()
                if found is not None:
                    return found if isinstance(found, UpstreamResponse) else None

    async def _follow(self, exchange: Exchange, contact: Contact, deadline: float) -> UpstreamResponse | State | None:
        """Each request waits only briefly, so that a sibling that has frozen is told from one with a slow origin."""
        while True:
            wait = min(exchange.choice.timeout, max(deadline - self._loop.time(), 0.001))
            again = self._loop.time() + min(wait, exchange.choice.slack)
            found = await exchange.ask(contact, wait)
            if found is not State.PENDING or self._loop.time() >= deadline:
                return found
            await asyncio.sleep(again - self._loop.time())  # A faulty sibling may not have waited at all.

    async def _from_origin(self, exchange: Exchange, ask_origin: AskOrigin) -> UpstreamResponse:
        """If a sibling has a stale response, the origin is asked only to confirm that one."""
        began, stale = self._loop.time(), exchange.unconfirmed
        upstream = await ask_origin(conditions_for(stale.reply.fields) if stale else None)
        upstream.vary = exchange.stated_vary
        if exchange.waited_in_vain and self._loop.time() - began < PENDING_PATIENCE / 12:
            exchange.waited_in_vain.link.avoid(self._loop.time())
        if stale is None or upstream.reply.status != 304:
            return upstream
        if not confirms(stale.reply.fields, upstream.reply.fields):
            return await ask_origin(None)
        exchange.unconfirmed, reply = None, stale.reply
        reply.headers = updated(without(reply.headers, (b"age",)), upstream.reply.headers)
        reply.fields, stale.timing, stale.stale = index(reply.headers), upstream.timing, False
        return stale


def _span(need: Need) -> Span:
    """The bytes that a fetch is for. Those counted from the end of the body stand at the end of all offsets."""
    specs = parse_range(need.range)
    if not specs:
        return Span(0, END)
    first, last = specs[0]
    return (
        Span(END - 1, END) if first is None else Span(min(first, END - 1), END if last is None else min(last + 1, END))
    )
