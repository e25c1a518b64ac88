"""Conditional requests, sent and received (RFC 9111, section 4.3; RFC 9110, section 13)."""

from .fields import Fields, Headers, members, parse_date, without

#: They describe the stored bytes, which a 304 does not replace (RFC 9111, section 3.2).
_OF_THE_BODY = frozenset(
    {b"content-length", b"content-encoding", b"content-range", b"content-md5", b"content-digest", b"etag"}
)
_NOT_IN_304 = frozenset(
    {b"content-type", b"content-language", b"content-encoding", b"content-md5", b"content-digest", b"content-range"}
)


def conditions_for(stored: Fields) -> Headers:
    """What to send so that the origin can confirm a stored response."""
    pairs = ((b"if-none-match", b"etag"), (b"if-modified-since", b"last-modified"))
    return [(condition, stored[validator]) for condition, validator in pairs if validator in stored]


def confirms(stored: Fields, answer: Fields) -> bool:
    """Whether a 304, or the answer to a HEAD, is about the stored response (sections 4.3.4 and 4.3.5)."""
    if b"etag" in answer and b"etag" in stored:
        return _opaque(answer[b"etag"]) == _opaque(stored[b"etag"])
    if b"last-modified" in answer and b"last-modified" in stored:
        return parse_date(answer[b"last-modified"]) == parse_date(stored[b"last-modified"])
    return True


def updated(stored: Headers, answer: Headers) -> Headers:
    """The stored fields, after a 304 (section 3.2)."""
    news = without(answer, _OF_THE_BODY)
    return without(stored, {name.lower() for name, _ in news}) + news


def not_modified(request: Fields, status: int, stored: Fields) -> bool:
    """Whether the client's own copy is current, so that it gets a 304 (section 4.3.2)."""
    if not 200 <= status < 300:
        return False
    if (tags := request.get(b"if-none-match")) is not None:
        return tags == b"*" or (b"etag" in stored and _opaque(stored[b"etag"]) in map(_opaque, members(tags)))
    since = parse_date(request.get(b"if-modified-since"))
    modified = parse_date(stored.get(b"last-modified") or stored.get(b"date"))
    return since is not None and modified is not None and modified <= since


def for_304(headers: Headers) -> Headers:
    """RFC 9110, section 15.4.5."""
    return without(headers, _NOT_IN_304)


def strong_validator(fields: Fields) -> bytes | None:
    """What proves that two ranges come from the same bytes (RFC 9110, sections 8.8.1 and 8.8.2.2)."""
    if (tag := fields.get(b"etag")) is not None:
        return tag if tag.startswith(b'"') else None
    modified, date = parse_date(fields.get(b"last-modified")), parse_date(fields.get(b"date"))
    return fields[b"last-modified"] if modified is not None and date is not None and date - modified >= 1 else None


def range_applies(request: Fields, stored: Fields) -> bool:
    """If-Range (RFC 9110, section 13.1.5)."""
    condition = request.get(b"if-range")
    if condition is None:
        return True
    if condition.startswith((b'"', b"W/")):
        return condition.startswith(b'"') and condition == stored.get(b"etag")
    date = parse_date(condition)
    return date is not None and date == parse_date(stored.get(b"last-modified"))


def _opaque(tag: bytes) -> bytes:
    return tag.removeprefix(b"W/")
