"""Cache-Control (RFC 9111, section 5.2), CDN-Cache-Control (RFC 9213) and Surrogate-Control."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import http_sf

from .fields import MAX_SECONDS, Fields, members, parse_seconds

#: The name by which an origin can aim Surrogate-Control directives at EdgeHive.
DEVICE = b"edgehive"
SURROGATE_CAPABILITY = DEVICE + b'="Surrogate/1.0"'
_TIMED = (b"max-age", b"s-maxage", b"stale-while-revalidate", b"stale-if-error")


@dataclass(frozen=True, slots=True)
class ResponseDirectives:
    #: From `s-maxage`, else `max-age`.
    lifetime: int | None = None
    no_store: bool = False
    no_cache: bool = False
    private: bool = False
    public: bool = False
    must_revalidate: bool = False
    must_understand: bool = False
    s_maxage: bool = False
    #: RFC 9111, section 3.5: the response may be shared although the request had credentials.
    despite_authorization: bool = False
    stale_while_revalidate: int = 0
    stale_if_error: int = 0
    #: They came from a field aimed at caches like this one, which overrides Expires too.
    targeted: bool = False


@dataclass(frozen=True, slots=True)
class RequestDirectives:
    max_age: int | None = None
    max_stale: int | None = None
    min_fresh: int = 0
    stale_if_error: int = 0
    no_cache: bool = False
    no_store: bool = False
    only_if_cached: bool = False


NO_DIRECTIVES = RequestDirectives()


def parse_directives(value: bytes) -> dict[bytes, bytes]:
    """Lower-case names with their unquoted arguments. Of repeats, the first counts (section 4.2.1)."""
    found: dict[bytes, bytes] = {}
    for member in members(value):
        name, _, argument = member.partition(b"=")
        if len(argument) > 1 and argument[0] == argument[-1] == ord('"'):
            argument = argument[1:-1]
        # A space before "=" makes the argument invalid, but must not hide a `private` or a `no-store`.
        found.setdefault(name.rstrip().lower(), argument if name == name.rstrip() else b"?")
    return found


def request_directives(fields: Fields) -> RequestDirectives:
    if b"cache-control" in fields:
        return _of_request(fields[b"cache-control"])
    if b"no-cache" in fields.get(b"pragma", b"").lower():
        return _of_request(b"no-cache")
    return NO_DIRECTIVES


def response_directives(fields: Fields) -> ResponseDirectives:
    """Those of the first usable field among CDN-Cache-Control, Surrogate-Control and Cache-Control."""
    return _of_response(
        fields.get(b"cdn-cache-control"), fields.get(b"surrogate-control"), fields.get(b"cache-control", b"")
    )


@lru_cache(maxsize=128)
def _of_request(value: bytes) -> RequestDirectives:
    found = parse_directives(value)
    return RequestDirectives(
        max_age=parse_seconds(found.get(b"max-age")),
        max_stale=MAX_SECONDS if found.get(b"max-stale") == b"" else parse_seconds(found.get(b"max-stale")),
        min_fresh=parse_seconds(found.get(b"min-fresh")) or 0,
        stale_if_error=parse_seconds(found.get(b"stale-if-error")) or 0,
        no_cache=b"no-cache" in found,
        no_store=b"no-store" in found,
        only_if_cached=b"only-if-cached" in found,
    )


@lru_cache(maxsize=256)
def _of_response(cdn: bytes | None, surrogate: bytes | None, general: bytes) -> ResponseDirectives:
    if cdn and (found := _parse_targeted(cdn)):
        return _interpret(found, targeted=True)
    ordinary = parse_directives(general)
    if surrogate and (found := _parse_surrogate(surrogate)):
        # Surrogate-Control has no words for who may see a response, so Cache-Control keeps that say.
        kept = {name: b"" for name in (b"private", b"public") if name in ordinary}
        return _interpret(found | kept, targeted=True)
    return _interpret(ordinary, targeted=False)


def _interpret(found: Mapping[bytes, bytes], *, targeted: bool) -> ResponseDirectives:
    lifetime = found.get(b"s-maxage", found.get(b"max-age"))
    return ResponseDirectives(
        lifetime=None if lifetime is None else parse_seconds(lifetime) or 0,
        no_store=b"no-store" in found,
        no_cache=b"no-cache" in found,
        private=b"private" in found,
        public=b"public" in found,
        must_revalidate=b"must-revalidate" in found or b"proxy-revalidate" in found,
        must_understand=b"must-understand" in found,
        s_maxage=b"s-maxage" in found,
        despite_authorization=b"public" in found or b"s-maxage" in found or b"must-revalidate" in found,
        stale_while_revalidate=parse_seconds(found.get(b"stale-while-revalidate")) or 0,
        stale_if_error=parse_seconds(found.get(b"stale-if-error")) or 0,
        targeted=targeted,
    )


def _parse_targeted(value: bytes) -> dict[bytes, bytes]:
    """RFC 9213, section 2.1: a field that is not a valid dictionary is ignored as a whole."""
    try:
        parsed = http_sf.parse(value, tltype="dictionary")
    except ValueError:
        return {}
    assert isinstance(parsed, dict)
    found = {}
    for key, member in parsed.items():
        name, argument = key.encode(), member[0] if isinstance(member, tuple) else member
        if name in _TIMED and type(argument) is not int:
            return {}
        if argument is not False:
            found[name] = b"%d" % argument if type(argument) is int else b""
    return found


def _parse_surrogate(value: bytes) -> dict[bytes, bytes]:
    """Edge Architecture Specification 1.0, section 4.2. Directives aimed at this device come first."""
    aimed: dict[bytes, list[bytes]] = {DEVICE: [], b"": []}
    for member in members(value):
        directive, _, target = member.partition(b";")
        aimed.get(target.strip().lower(), []).append(directive.strip())
    for directives in aimed.values():
        found = parse_directives(b",".join(directives))
        if b"max-age" in found:
            found[b"max-age"], _, extension = found[b"max-age"].partition(b"+")
            found.setdefault(b"stale-while-revalidate", extension)
        if b"no-store-remote" in found:
            found[b"no-store"] = b""
        if b"max-age" in found or b"no-store" in found:
            return found
    return {}
