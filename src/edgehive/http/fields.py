"""Header fields: lists, dates and numbers (RFC 9110, section 5)."""

import re
from collections.abc import Container, Iterable
from datetime import UTC, datetime
from email.utils import format_datetime
from functools import lru_cache

#: Field lines in order, as they were sent.
Headers = list[tuple[bytes, bytes]]
#: Lower-case names, each with its lines joined by commas.
Fields = dict[bytes, bytes]

#: RFC 9111, section 1.2.2: any greater number of seconds counts as this one.
MAX_SECONDS = 1 << 31

_MEMBER = re.compile(rb'(?:[^,"]|"(?:[^"\\]|\\.)*+(?:"|\\?\Z))++', re.DOTALL)
_MONTHS = b"jan feb mar apr may jun jul aug sep oct nov dec".split()
_CLOCK = rb"(?P<hour>\d\d):(?P<minute>\d\d):(?P<second>\d\d)"
_DATES = [
    re.compile(rb"[a-z]{3}, (?P<day>\d\d) (?P<month>[a-z]{3}) (?P<year>\d{4}) " + _CLOCK + rb" gmt"),
    re.compile(rb"[a-z]{3,6}day, (?P<day>\d\d)-(?P<month>[a-z]{3})-(?P<year>\d\d) " + _CLOCK + rb" gmt"),
    re.compile(rb"[a-z]{3} (?P<month>[a-z]{3}) (?P<day>[ \d]\d) " + _CLOCK + rb" (?P<year>\d{4})"),
]


def without(headers: Iterable[tuple[bytes, bytes]], names: Container[bytes]) -> Headers:
    return [line for line in headers if line[0].lower() not in names]


def members(value: bytes) -> list[bytes]:
    """The members of a comma-separated list. Commas inside quoted strings do not separate."""
    parts = _MEMBER.findall(value) if b'"' in value else value.split(b",")
    return [member for part in parts if (member := part.strip(b" \t"))]


def parse_seconds(value: bytes | None) -> int | None:
    if not value or not value.isdigit():
        return None
    return min(int(value.lstrip(b"0")[:11] or b"0"), MAX_SECONDS)


def parse_date(value: bytes | None) -> int | None:
    """Seconds since 1970, for any of the three forms of RFC 9110, section 5.6.7."""
    return _parse_date(value) if value and len(value) < 40 else None


@lru_cache(maxsize=1024)
def _parse_date(value: bytes) -> int | None:
    text = value.strip().lower()
    match = next(filter(None, (form.fullmatch(text) for form in _DATES)), None)
    if match is None:
        return None
    year = int(match["year"])
    if len(match["year"]) == 2:
        year += 1900 if year >= 77 else 2000
    day, hour, minute, second = (int(match[part]) for part in ("day", "hour", "minute", "second"))
    try:
        moment = datetime(year, _MONTHS.index(match["month"]) + 1, day, hour, minute, tzinfo=UTC)
    except ValueError:
        return None
    return int(moment.timestamp()) + second if second <= 60 else None


def format_date(moment: float) -> bytes:
    return format_datetime(datetime.fromtimestamp(int(moment), UTC), usegmt=True).encode()
