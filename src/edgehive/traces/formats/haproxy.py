"""HAProxy's `option httplog` and `option httpslog`, with whatever headers were captured."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from ..columns import Columns
from ..web import ADDRESS_LIST, HOST_NAME
from .base import TextFormat, is_blank_or_comment, mostly
from .logs import REQUEST, roles_by_name, spaced

_LINE = spaced(
    r"(?P<client>\S+):\d++ ~ \[(?P<time>[^\]]++)\] ~ \S++ ~ \S++ ~ (?:[-+]?\d++/){4}[-+]?\d++ ~ "
    r"(?P<status>-?\d++) ~ \+?(?P<size>\d++) ~ (?:\S++ ~ ){3}[\d/+]++ ~ [\d/]++ ~ "
    rf"(?:\{{(?P<asked>[^}}]*+)\}} ~ )?(?:\{{(?P<answered>[^}}]*+)\}} ~ )?{REQUEST}"
    r"(?: ~ (?:[^\s/]++/){4}\S++ ~ (?P<sni>[^\s/]++)/)?"
)
_NAMES = ("client", "time", "status", "size", "host", "range", "method", "key")
_URL = re.compile(r"https?://([^/]++)(/.*)")
_RANGE = re.compile(r"bytes[= ]\d*+-\d*+(?:, ?\d*+-\d*+)*+")


@dataclass(frozen=True)
class HaproxyLog(TextFormat):
    """Captured headers have no names, so they are known by their form."""

    #: The place of X-Forwarded-For among the captured request headers.
    forwarded: int | None

    @classmethod
    def detect(cls, sample: Sequence[str], columns: Columns) -> Self | None:
        matches = [_LINE.match(line) for line in sample if not is_blank_or_comment(line)]
        if not mostly(matches):
            return None
        forwarded = _place_of_clients([_captures(match) for match in matches if match])
        names = _NAMES if forwarded is None else (*_NAMES, "forwarded_for")
        return cls("an HAProxy log", columns.locate(names, roles_by_name(names)), forwarded)

    def split(self, line: str) -> Sequence[str] | None:
        if not (match := _LINE.match(line)):
            return None
        captures = _captures(match)
        # An HTTP/2 request is logged with its whole URL, and an HTTP/1 request for the same object with its path.
        if url := _URL.fullmatch(match["key"]):
            host, key = url.groups()
        else:
            host, key = next(filter(HOST_NAME.fullmatch, captures), match["sni"] or ""), match["key"]
        wanted = _RANGE.search(f"{match['asked']}|{match['answered']}") if match["status"] == "206" else None
        cells = [*match.group(*_NAMES[:4]), host, wanted[0] if wanted else "", match["method"], key]
        if self.forwarded is not None:
            cells.append("".join(filter(ADDRESS_LIST.fullmatch, captures[self.forwarded : self.forwarded + 1])))
        return cells


def _captures(match: re.Match[str]) -> list[str]:
    return (match["asked"] or "").split("|")


def _place_of_clients(rows: Sequence[Sequence[str]]) -> int | None:
    """The first place that holds addresses, and not always the same one, as the Host of a nameless site would."""
    for place in range(max(map(len, rows))):
        given = [row[place] for row in rows if place < len(row) and row[place]]
        addresses = list(filter(ADDRESS_LIST.fullmatch, given))
        if len(set(addresses)) > 1 and len(addresses) >= 0.9 * len(given):
            return place
    return None
