"""The common and combined formats of nginx, Apache and Varnish, with the fields that operators add to them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Self

from ..columns import Columns
from ..roles import ColumnRole
from ..web import ADDRESS_LIST, HOST_NAME
from .base import TextFormat, is_blank_or_comment, mostly
from .logs import QUOTED, REQUEST, roles_by_name, spaced

# Fastly quotes its dashes, and Apache an empty name. Nobody escapes the spaces in a name.
_USER = r'(?:"-?"|(?P<user>\S++|(?<= - )[^\s\[-][^\[\]"]{1,80}?))'
_LINE = spaced(
    r"(?:(?P<vhost>[^\s,]++) ~ )??(?P<client>[^\s,]++)(?:,\s*+[^\s,]++)*+ ~ "
    r"(?:- ~ \[(?P<real_client>[\da-f.:]++)\] ~ )?"  # Older versions of ingress-nginx.
    rf"(?P<ident>\S++) ~ {_USER} ~ \[(?P<time>[^\]]++)\] ~ (?P<before>(?:\S++ ~ ){{0,4}}?){REQUEST} ~ "
    rf'(?P<status>\d{{3}}) ~ (?:(?P<size>\d++|-)|"-")(?!\S)(?: ~ {QUOTED} ~ {QUOTED})?(?P<after>.*)'
)
_FIXED = ("vhost", "client", "ident", "user", "time", "method", "key", "status", "size")
_CLIENT = _FIXED.index("client")
_EXTRA = re.compile(r'(?:\w++=(?=[^\s\d-]))?(?:"((?:[^"\\]|\\.)*+)"|(\S++))')
_MAX_EXTRAS = 24
_RANGE = re.compile(r"bytes[= ]\d*+-\d*+(?:, ?\d*+-\d*+)*+")
# ingress-nginx and Traefik log no host, but the service or router that the host led to.
_ROUTE = re.compile(r"\[[a-z][\w.-]*-[\w-]++\]|[\w.-]++@[a-z]++")


@dataclass(frozen=True)
class CombinedLog(TextFormat):
    """Fields beyond the combined format are called `extra1`, `extra2` and so on. Their cells tell what they are."""

    extras: int

    @classmethod
    def detect(cls, sample: Sequence[str], columns: Columns) -> Self | None:
        matches = [_LINE.match(line) for line in sample if not is_blank_or_comment(line)]
        if not mostly(matches):
            return None
        count = max(len(_extras(match)) for match in matches if match)
        rows = [_cells(match, count) for match in matches if match]
        names = [*_FIXED, *(f"extra{number + 1}" for number in range(count)), ""]
        added = range(len(_FIXED), len(_FIXED) + count)

        def holding(pattern: re.Pattern[str], places: Sequence[int]) -> list[int]:
            given = {place: [row[place] for row in rows if row[place] not in ("", "-", "_", "[]")] for place in places}
            return [place for place in places if mostly([pattern.fullmatch(cell) for cell in given[place]])]

        in_front = [0] if any(row[0] for row in rows) else []
        hosts = in_front or holding(HOST_NAME, [_FIXED.index("ident"), *added]) or holding(_ROUTE, added)
        roles = roles_by_name(names) | {ColumnRole.RANGE: len(names) - 1}
        roles |= {ColumnRole.HOST: hosts[0]} if hosts else {}
        layout = columns.locate(names, roles)
        # The stock `main` format of nginx ends with X-Forwarded-For.
        if layout.addresses and (forwarded := holding(ADDRESS_LIST, added[:1])):
            layout = replace(layout, addresses=[*forwarded, *layout.addresses])
        if len(hosts) > 1 and ColumnRole.HOST not in columns.chosen:
            options = " or ".join(f"{names[place]} ({rows[0][place][:40]})" for place in hosts)
            doubt = f"the host could be {options}: choose with --column host=NAME. The first is used."
            layout = replace(layout, doubts=[doubt])
        return cls("an nginx or Apache access log", layout, count)

    def split(self, line: str) -> Sequence[str] | None:
        match = _LINE.match(line)
        return _cells(match, self.extras) if match else None


def _extras(match: re.Match[str]) -> list[str]:
    found = _EXTRA.finditer(match["before"] + match["after"])
    return [each[1] or each[2] or "" for each in islice(found, _MAX_EXTRAS)]


def _cells(match: re.Match[str], extras: int) -> list[str]:
    """The fixed fields, that many extra ones, and a range, which is known by its form wherever it stands."""
    cells = [cell or "" for cell in match.group(*_FIXED)]
    cells[_CLIENT] = match["real_client"] or cells[_CLIENT]
    if extras:
        cells += (_extras(match) + [""] * extras)[:extras]
    wanted = _RANGE.search(match["before"] + match["after"]) if match["status"] == "206" else None
    return [*cells, wanted[0] if wanted else ""]
