"""One miss's requests to siblings for the object itself, and the checks on what they answer.

A sibling learns which object is wanted, and nothing about who wants it.
"""

import asyncio
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from edgehive.http.fields import Headers, members, without
from edgehive.http.provenance import FIELD, Provenance
from edgehive.http.validation import conditions_for, strong_validator
from edgehive.http.vary import vary_names
from edgehive.site.links import SourceChoice
from edgehive.wire.metrics import Meter, Source

from ...http.client.connection import Reply
from ...http.errors import HttpError
from ..cache_request import VARIANTS, CacheRequest, NormalisedHeaders
from ..fill.fill import INLINE
from ..purges.clock import Moment, stamp
from ..storage.index import CacheIndex
from ..upstream.peers import Need, Purpose
from ..upstream.response import UpstreamResponse
from ..upstream.sources import OriginClient
from .connections import Connections
from .contact import Contact
from .protocol import ARRIVED, FIELDS, STATE, STATED_VARY, VARY, ObjectQuery, State
from .transfer import Transfer, TransferContext

#: The names of the request fields that a response depends on.
Vary = tuple[bytes, ...]
#: Two copies whose fetches are fewer than this many seconds apart are taken to come from the same one.
_SAME_FETCH = 0.1
_STATES = {state.value: state for state in (State.PENDING, State.UNSHARED, State.FAILED)}


@dataclass(frozen=True, slots=True)
class Wanted:
    key: int
    view: NormalisedHeaders
    need: Need
    #: The request for a URL that a sibling gives for the key. None if this edge would not cache that URL.
    request_for: Callable[[bytes], CacheRequest | None]
    accept: Callable[[CacheRequest, UpstreamResponse], bool]
    #: The caller would have the origin confirm a stale response that was fetched after this time. None if it would not.
    newer_than: float | None = None


class Exchange:
    def __init__(
        self,
        wanted: Wanted,
        choice: SourceChoice,
        connections: Connections,
        index: CacheIndex,
        origin_client: OriginClient,
        meter: Meter,
    ) -> None:
        self.wanted, self.choice = wanted, choice
        #: What the response varies on, once this edge or a sibling has seen it.
        self.vary: Vary | None = next((entry.meta.vary for entry in index.variants(wanted.key)), None)
        #: What the origin has told a sibling that other variants vary on.
        self.stated_vary: Vary = ()
        #: A sibling's stale response. If the origin confirms it, the body need not come from there.
        self.unconfirmed: UpstreamResponse | None = None
        #: The request for the URL that the last answer named.
        self.req: CacheRequest | None = None
        #: A sibling that said to the end that it was waiting for the origin.
        self.waited_in_vain: Contact | None = None
        self._began, self._own_vary = time.monotonic(), self.vary or ()
        self._connections, self._index, self._origin_client, self._meter = connections, index, origin_client, meter

    @property
    def variant(self) -> int | None:
        return None if self.vary is None else self._index.variant(self.vary, self.wanted.view.fields)

    async def ask(self, contact: Contact, wait: float = 0.0) -> UpstreamResponse | State | None:
        """A fresh response that the caller has accepted, or else the state of any fetch of the sibling's own."""
        try:
            found = await self._ask(contact, wait)
        except (HttpError, TimeoutError):
            contact.failed()
            return None
        contact.succeeded()
        if found is not State.PENDING:
            self._meter.count("sibling_fetches.hit" if isinstance(found, UpstreamResponse) else "sibling_fetches.miss")
        return found

    def close(self) -> None:
        if self.unconfirmed:
            self.unconfirmed.close()

    async def _ask(self, contact: Contact, wait: float) -> UpstreamResponse | State | None:
        need = self.wanted.need
        newer_than = self.unconfirmed.timing.fetched if self.unconfirmed else self.wanted.newer_than
        stale = 0.0 if newer_than is None else max(stamp() - newer_than - _SAME_FETCH, 0.0)
        extra = conditions_for(need.stored) if need.stored and need.purpose is Purpose.VALIDATE else []
        extra += [(b"Range", need.range)] if need.range else []
        for _ in range(2):
            requested, guesses = Moment.now(), self._guesses(contact)
            query = ObjectQuery(wait, stale, waited=time.monotonic() - self._began)
            reply = await self._get(contact, query, guesses, extra)
            if provenance := Provenance.parse(reply.fields.get(FIELD)):
                try:
                    return await self._examine(
                        contact, UpstreamResponse.of(reply, requested, provenance), provenance.url
                    )
                except BaseException:
                    reply.body.close()
                    raise
            reply.body.close()
            if reply.status != 504:
                raise HttpError(502, f"a sibling answered with status {reply.status}")
            self.vary = vary_names(reply.fields) or self.vary
            self.stated_vary = vary_names({b"vary": reply.fields.get(STATED_VARY, b"")}) or self.stated_vary
            if not self.vary or self.vary in guesses:
                break
        return _STATES.get(reply.fields.get(STATE, b""))

    def _guesses(self, contact: Contact) -> list[Vary]:
        """The variant goes as a keyed hash of the fields that select it, so their names must be guessed."""
        demanded = self.wanted.view.keyed
        usual = tuple(sorted({*demanded, b"accept-encoding"}))
        guesses = [each for each in dict.fromkeys([self.vary, usual, demanded]) if each]
        return guesses if contact.member.protocol else guesses[:1]

    async def _get(self, contact: Contact, query: ObjectQuery, guesses: list[Vary], extra: Headers) -> Reply:
        key, fields = self.wanted.key, self.wanted.view.fields
        variants = b",".join([b"%016x" % self._index.variant(names, fields) for names in guesses])
        target = query.target(key) if contact.member.protocol else b"/%016x" % key
        now = asyncio.get_running_loop().time()
        patience = self.choice.timeout if query.progress else self.choice.patience(contact.link, now) + query.wait
        async with asyncio.timeout(patience):
            return await self._connections.get(contact.name, contact.member.url, target, [(VARIANTS, variants), *extra])

    async def _examine(self, contact: Contact, upstream: UpstreamResponse, url: bytes) -> UpstreamResponse | None:
        wanted, reply = self.wanted, upstream.reply
        own = {name: reply.fields.pop(name) for name in FIELDS if name in reply.fields}
        reply.headers = without(reply.headers, FIELDS)
        if self._index.keys.of_url(url) != wanted.key or not own.get(ARRIVED, b"0").isdigit():
            raise HttpError(502, "a sibling answered with another object")
        req = self.req = wanted.request_for(url)
        upstream.source, upstream.relation, upstream.supplier = Source.PEER, "sibling", contact.name
        upstream.stale, upstream.awaited = own.get(STATE) == State.STALE, own.get(STATE) == State.AWAITED
        stored_under = tuple(members(own[VARY])) if VARY in own else vary_names(reply.fields)
        if req and self._fits(contact, upstream, stored_under):
            upstream.vary = self.stated_vary
            if not isinstance(upstream.body, bytes):
                arrived = int(own[ARRIVED][:20]) if ARRIVED in own else None
                progress = partial(self._progress, contact)
                context = TransferContext(req, contact, self.choice, self._origin_client, self._meter, progress)
                upstream.body = Transfer(upstream, arrived, context)
                # A small body is checked before any of it is used, unless that would mean waiting for the origin.
                if arrived is None and reply.length is not None and reply.length <= INLINE and not upstream.stale:
                    upstream.body = b"".join([data async for data in upstream.body])
            if wanted.accept(req, upstream):
                if not upstream.stale:
                    return upstream
                self.close()
                self.unconfirmed = upstream
                return None
        upstream.close()
        return None

    def _fits(self, contact: Contact, upstream: UpstreamResponse, stored_under: Vary) -> bool:
        """Whether it is the right variant, and a kind of answer that was asked for."""
        wanted, reply = self.wanted, upstream.reply
        # A sibling that has seen only the default response would offer it for every variant.
        needed = {*vary_names(reply.fields), *wanted.view.keyed, *self._own_vary, *self.stated_vary}
        if not needed.issubset(stored_under) or (stored_under and stored_under not in self._guesses(contact)):
            return False
        if upstream.stale and (wanted.newer_than is None or reply.status == 304 or not conditions_for(reply.fields)):
            return False
        return reply.status != 206 or bool(wanted.need.range and upstream.extent() and strong_validator(reply.fields))

    async def _progress(self, contact: Contact, position: int) -> int:
        query, extra = ObjectQuery(progress=True), [(b"Range", b"bytes=%d-" % position)]
        reply = await self._get(contact, query, self._guesses(contact), extra)
        reply.body.close()
        arrived = reply.fields.get(ARRIVED, b"")
        # A sibling that has dropped the object from its index cannot tell, though it is still passing it on.
        return int(arrived[:20]) if arrived.isdigit() else position
