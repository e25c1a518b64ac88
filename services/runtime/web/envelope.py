"""A request's headers, and all that follows from them: who sent it, for which site, and how it is framed."""

import ipaddress
import re
import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

from ..settings import Settings
from .errors import HttpError
from .syntax import HOP_BY_HOP, Headers, content_length, end_to_end, index, parse_headers, tokens

Network = ipaddress.IPv4Network | ipaddress.IPv6Network

#: A request with any of these needs the cache's judgement, so no prebuilt response may answer it.
NEEDS_JUDGEMENT = frozenset(
    b"authorization cache-control pragma range if-range if-match if-none-match if-modified-since "
    b"if-unmodified-since".split()
)
_REWRITTEN = HOP_BY_HOP | {b"host", b"expect", b"via", b"x-forwarded-for", b"x-forwarded-proto"}
#: Origins build links from these, so a stranger could poison a shared response with them.
_FROM_STRANGERS = _REWRITTEN | {b"forwarded", b"x-forwarded-host", b"x-forwarded-port", b"x-real-ip"}
_HOST = re.compile(rb"(\[[0-9a-f:.]+\]|[a-z0-9._~%-]*)(?::[0-9]*)?")
_PLAIN_OPTIONS = frozenset((b"keep-alive", b"close", b"upgrade"))
_MEMO_BYTES = 4 << 20
#: Roughly what the parsed form of a header line takes, besides its text.
_LINE_OVERHEAD = 300


@dataclass(slots=True, eq=False)
class Envelope:
    """Shared by all requests with the same headers from the same peer: never change one."""

    #: As received.
    headers: Headers
    #: By lower-case name, with repeated lines joined by commas.
    fields: dict[bytes, bytes]
    version: bytes
    #: The key in the `origins` setting that Host names, or "" for the default origin.
    site: str
    #: The client's address, as far back as trusted proxies vouch for it.
    client: bytes
    #: The user header, else `client`.
    user: bytes
    features: bytes | None
    #: Of the body: 0 if there is none, None if it is chunked.
    length: int | None
    keep_alive: bool
    upgrade: bytes | None
    #: HTTP/1.1 on a connection that stays open, with no body and no upgrade.
    simple: bool
    #: It has none of `NEEDS_JUDGEMENT`.
    unconditional: bool
    #: This hop's Via and X-Forwarded-* lines.
    trail: Headers
    peer: bytes
    _dropped: frozenset[bytes]
    #: For the server's owner to keep the formatted headers for the next hop in.
    onward: bytes | None = None

    def forwarded(self) -> Headers:
        """A new list of the headers for the next hop, without Host."""
        return end_to_end(self.headers, self.fields, self._dropped) + self.trail


@lru_cache(maxsize=4096)
def parse_address(text: bytes) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        address = ipaddress.ip_address(text.decode())
    except ValueError:
        return None
    return getattr(address, "ipv4_mapped", None) or address


def within(text: bytes, networks: Iterable[Network]) -> bool:
    address = parse_address(text)
    return address is not None and any(address in network for network in networks)


class EnvelopeReader:
    """Clients repeat their headers from one request to the next, so each block is parsed once and remembered."""

    def __init__(self, settings: Settings, name: str, *, secure: bool) -> None:
        # The suffix tells this process from its namesake in another fleet, which may be its origin.
        self._pseudonym = f"{name}-{secrets.token_hex(4)} (edgehive)".encode()
        self._scheme = b"https" if secure else b"http"
        self._sites = {host.lower().encode(): host for host in settings.origins}
        self._user = settings.user_header.lower().encode()
        self._features = (settings.features_header or "").lower().encode()
        self._trusts = lru_cache(maxsize=4096)(lambda peer: within(peer, settings.web.trusted_proxies))
        self._memo: dict[tuple[bytes, bytes, bytes], Envelope] = {}
        self._memo_bytes = 0

    def read(self, peer: bytes, version: bytes, block: bytes) -> Envelope:
        envelope = self._memo.get((peer, version, block))
        if envelope is None:
            if self._memo_bytes > _MEMO_BYTES:
                self._memo.clear()
                self._memo_bytes = 0
            envelope = self._memo[peer, version, block] = self._parse(peer, version, block)
            self._memo_bytes += 4 * len(block) + _LINE_OVERHEAD * (len(envelope.headers) + 4)
        return envelope

    def _parse(self, peer: bytes, version: bytes, block: bytes) -> Envelope:
        if not version.startswith(b"1."):
            raise HttpError(505, "only HTTP/1.0 and HTTP/1.1 are spoken here")
        modern = version != b"1.0"
        headers = parse_headers(block)
        fields = index(headers)
        length = _body_length(fields, modern)
        options = tokens(fields.get(b"connection"))
        keep_alive = b"close" not in options and (modern or b"keep-alive" in options)
        upgrade = fields.get(b"upgrade") if modern and b"upgrade" in options and length == 0 else None
        if upgrade and upgrade.lower() != b"websocket":
            upgrade = None  # A tunnel for h2c would carry requests past every check.
        if not _PLAIN_OPTIONS.issuperset(options):
            # These stop here. Left in, they would choose a variant that the origin was never asked for.
            headers = [line for line in headers if line[0].lower() not in options]
            fields = index(headers)
        trusted = self._trusts(peer)
        chain = fields.get(b"x-forwarded-for")
        client = self._client(peer, chain) if trusted and chain else peer
        trail = [
            (b"Via", self._via(fields.get(b"via"), version)),
            (b"X-Forwarded-For", b"%s, %s" % (chain, peer) if chain else peer),
            (b"X-Forwarded-Proto", fields.get(b"x-forwarded-proto", self._scheme) if trusted else self._scheme),
        ]
        return Envelope(
            headers,
            fields,
            version,
            self._site(fields.get(b"host"), modern),
            client,
            fields.get(self._user) or client,
            fields.get(self._features),
            length,
            keep_alive,
            upgrade,
            modern and keep_alive and length == 0 and not upgrade,
            fields.keys().isdisjoint(NEEDS_JUDGEMENT),
            trail,
            peer,
            _REWRITTEN if trusted else _FROM_STRANGERS,
        )

    def _site(self, host: bytes | None, required: bool) -> str:
        if host is None and not required:
            return ""
        if host is None or not (match := _HOST.fullmatch(host.lower())):
            raise HttpError(400, "the request needs exactly one valid Host header")
        return self._sites.get(match[0]) or self._sites.get(match[1].rstrip(b"."), "")

    def _via(self, earlier: bytes | None, version: bytes) -> bytes:
        if not earlier:
            return b"%s %s" % (version, self._pseudonym)
        if self._pseudonym in earlier:
            raise HttpError(508, "the request came round in a loop: the origin must not point back at EdgeHive")
        return b"%s, %s %s" % (earlier, version, self._pseudonym)

    def _client(self, peer: bytes, chain: bytes) -> bytes:
        """Walks back from the nearest hop. Whatever stands before the first stranger is that stranger's claim."""
        for hop in reversed(tokens(chain)):
            if len(hop) > 45 or b"%" in hop or parse_address(hop) is None:
                break
            peer = hop
            if not self._trusts(hop):
                break
        return peer


def _body_length(fields: dict[bytes, bytes], modern: bool) -> int | None:
    length = content_length(fields)
    coding = fields.get(b"transfer-encoding")
    if coding is None:
        return length or 0
    if not modern or coding.lower() != b"chunked":
        raise HttpError(400, "the only Transfer-Encoding accepted is chunked, in HTTP/1.1")
    return None
