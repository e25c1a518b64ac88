"""Which column plays which role: as the user says, else as its name and its first cells suggest."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Self

from ..util.errors import EdgeHiveError
from .roles import ADDRESSES, NAMES, OBJECT_SIZES, TRANSFER_SIZES, ColumnRole, suggested, words
from .web import HOST_NAME, REQUEST_LINE, client_of

Rows = Sequence[Sequence[str]]

#: A column called `host` with at most this many names in its first rows holds virtual hosts, not clients.
_FEW_HOSTS = 20
_OF_URLS = frozenset({ColumnRole.HOST, ColumnRole.QUERY})
#: A file can be read without these, so doubt about one of them is a note, not an error.
_OPTIONAL = _OF_URLS | {ColumnRole.RANGE, ColumnRole.RANGE_END, ColumnRole.TTL, ColumnRole.SOURCE}
_URL_COLUMN = re.compile(r"ur[il]|path|req", re.IGNORECASE)


class TimeFormat(StrEnum):
    SECONDS = "s"
    MILLISECONDS = "ms"
    MICROSECONDS = "us"
    NANOSECONDS = "ns"
    #: A spreadsheet's serial dates.
    DAYS = "days"
    DAY_FIRST = "dmy"
    MONTH_FIRST = "mdy"


@dataclass(frozen=True, slots=True)
class Layout:
    """Where each role is among a file's columns."""

    names: Sequence[str]
    roles: Mapping[ColumnRole, int]
    features: Sequence[int] = ()
    #: The column with the day, where the time column has only the time of day.
    date: int | None = None
    #: The columns that stand in for a missing user, in order, as the client's address does at a live edge.
    addresses: Sequence[int] = ()
    #: Choices that could have gone another way, for people to check.
    doubts: Sequence[str] = ()

    @property
    def last_used(self) -> int:
        return max(*self.roles.values(), *self.features, *self.addresses, self.date or 0)

    def __str__(self) -> str:
        used = [*self.roles.items(), *((ColumnRole.FEATURE, index) for index in self.features)]
        shown = [(role, [index, *(self.addresses if role is ColumnRole.USER else ())]) for role, index in used]
        named = [(role, " or ".join(self.names[index].strip() for index in each)) for role, each in shown]
        return ", ".join(f"{role}={name}" for role, name in named if name)


@dataclass(frozen=True, slots=True)
class Columns:
    """The user's `--column ROLE=NAME` choices. NAME may be a position from 1, or empty for no column."""

    chosen: Mapping[ColumnRole, str] = field(default_factory=dict)
    features: Sequence[str] = ()
    time_format: TimeFormat | None = None

    @classmethod
    def parse(cls, given: Mapping[str, str] | Iterable[str]) -> Self:
        chosen: dict[ColumnRole, str] = {}
        features, time_format = [], None
        for text in [f"{role}={name}" for role, name in given.items()] if isinstance(given, Mapping) else given:
            word, equals, name = (part.strip() for part in text.partition("="))
            if not equals or word.lower() not in set(ColumnRole):
                raise EdgeHiveError(f"--column {text!r} is not ROLE=NAME with a role from {', '.join(ColumnRole)}")
            role = ColumnRole(word.lower())
            if role in chosen:
                raise EdgeHiveError(f"--column names the role {role} twice: keep one")
            stem, colon, suffix = name.rpartition(":")
            if role is ColumnRole.TIME and colon and suffix in set(TimeFormat):
                name, time_format = stem, TimeFormat(suffix)
                if not name:
                    continue
            if role is ColumnRole.FEATURE:
                features.append(name)
            else:
                chosen[role] = name
        return cls(chosen, tuple(features), time_format)

    def recognises(self, names: Sequence[str]) -> int:
        """How many of these cells look like the name of a column."""
        found = {index for tiers in NAMES.values() for index in suggested(tiers, names)}
        for wanted in (*self.chosen.values(), *self.features):
            if wanted and not wanted.isdecimal():
                found.update(_named(wanted, names))
        return len(found)

    def locate(self, names: Sequence[str], defaults: Mapping[ColumnRole, int] | None = None, rows: Rows = ()) -> Layout:
        """Finds each role among the names, helped by the first `rows`. A format with fixed columns gives `defaults`."""
        roles = {role: _find(role, wanted, names) for role, wanted in self.chosen.items() if wanted}
        features = [_find(ColumnRole.FEATURE, wanted, names) for wanted in self.features]
        guess = _Guess(names, rows, roles, self.chosen)
        if defaults is None:
            guess.by_names()
        else:
            roles |= {role: index for role, index in defaults.items() if role not in self.chosen}
        if ColumnRole.KEY not in roles:
            raise EdgeHiveError(f"none of {_listed(names)} clearly names the object: choose with --column key=NAME")
        free = guess.free()
        addresses = [] if ColumnRole.USER in self.chosen else [suggested([tier], free) for tier in ADDRESSES]
        ordered = {role: roles[role] for role in ColumnRole if role in roles}
        date = min(_named("date", free), default=None)
        return Layout(names, ordered, features, date, [found[0] for found in addresses if found], guess.doubts)


class _Guess:
    """Adds to `roles` those that the user did not choose."""

    def __init__(
        self, names: Sequence[str], rows: Rows, roles: dict[ColumnRole, int], chosen: Mapping[ColumnRole, str]
    ) -> None:
        self.doubts: list[str] = []
        self._names, self._roles, self._chosen = names, roles, chosen
        self._rows = [row for row in rows if len(row) == len(names)]

    def free(self) -> list[str]:
        return ["" if index in self._roles.values() else name for index, name in enumerate(self._names)]

    def by_names(self) -> None:
        roles = self._roles
        for role, tiers in NAMES.items():
            if role is ColumnRole.HOST:
                self._prefer_request_line()
                self._settle_bare_host()
            if role not in self._chosen and (role not in _OF_URLS or self._names_urls()):
                self._take(role, suggested(tiers, self.free()))
        if ColumnRole.METHOD not in {*roles, *self._chosen}:
            self._find_bare_method()
        if ColumnRole.SIZE in roles and suggested([OBJECT_SIZES], [self._names[roles[ColumnRole.SIZE]]]):
            transfers = suggested(TRANSFER_SIZES, self.free())
            if transfers and ColumnRole.SENT not in self._chosen:
                roles[ColumnRole.SENT] = transfers[0]

    def _cells(self, index: int) -> list[str]:
        return [row[index].strip() for row in self._rows]

    def _take(self, role: ColumnRole, found: Sequence[int]) -> None:
        if len(found) > 1 and (fullest := self._covering(found)):
            found = fullest
        elif len(found) > 1:
            options = _listed([self._names[index] for index in found])
            doubt = f"the {role} could be any of {options}: choose with --column {role}=NAME"
            if role not in _OPTIONAL:
                raise EdgeHiveError(doubt)
            self.doubts.append(f"{doubt}. The first is used.")
        if found:
            self._roles[role] = found[0]

    def _covering(self, found: Sequence[int]) -> list[int]:
        """Those of the columns that say all that the others do. One may add a port to an address."""
        cells = {index: list(map(client_of, self._cells(index))) for index in found}

        def covers(index: int, other: int) -> bool:
            return all(theirs in ("", ours) for ours, theirs in zip(cells[index], cells[other], strict=True))

        return [index for index in found if self._rows and all(covers(index, other) for other in found)]

    def _find_bare_method(self) -> None:
        """In Fastly's words, the `request` is the method."""
        for index in suggested(["request"], self.free()):
            if 2 * sum(cell in ("GET", "HEAD", "POST") for cell in self._cells(index)) > len(self._rows):
                self._roles[ColumnRole.METHOD] = index

    def _names_urls(self) -> bool:
        key = self._roles.get(ColumnRole.KEY)
        if key is None:
            return False
        return bool(_URL_COLUMN.search(self._names[key])) or any(cell[:1] == "/" for cell in self._cells(key))

    def _prefer_request_line(self) -> None:
        """nginx's `$uri` and most columns called `path` lack the query, which the request line has."""
        key = self._roles.get(ColumnRole.KEY)
        if key is None or ColumnRole.KEY in self._chosen or not suggested(["uri path"], [self._names[key]]):
            return
        for index in suggested(["request requestline"], self.free()):
            if any(map(REQUEST_LINE.fullmatch, self._cells(index))):
                self._roles[ColumnRole.KEY] = index

    def _settle_bare_host(self) -> None:
        """In Apache's words a `host` is the client; in nginx's, the name that it asked for."""
        found = _named("host", self.free())
        if not found or ColumnRole.USER in self._roles or ColumnRole.USER in self._chosen:
            return
        values = set(self._cells(found[0])) - {"", "-"}
        virtual = 0 < len(values) <= _FEW_HOSTS and all(map(HOST_NAME.fullmatch, values)) and self._names_urls()
        name = self._names[found[0]].strip()
        if virtual and not suggested(["logname ident rfc931"], self._names):
            self.doubts.append(f"{name} is taken as the virtual host. If it is the client, give --column user={name}.")
        else:
            self._roles[ColumnRole.USER] = found[0]
            self.doubts.append(f"{name} is taken as the client. If it is the virtual host, give --column host={name}.")


def _named(wanted: str, names: Sequence[str]) -> list[int]:
    exact = [index for index, name in enumerate(names) if name.strip() == wanted]
    letters = "".join(words(wanted))
    return exact or [index for index, name in enumerate(names) if letters and "".join(words(name)) == letters]


def _listed(names: Sequence[str]) -> str:
    return ", ".join(repr(name.strip()[:40]) for name in names[:20]) + (", ..." if len(names) > 20 else "")


def _find(role: ColumnRole, wanted: str, names: Sequence[str]) -> int:
    found = _named(wanted, names)
    if len(found) > 1:
        raise EdgeHiveError(
            f"several columns are called {wanted!r}: give a position, as in --column {role}={found[0] + 1}"
        )
    if found:
        return found[0]
    if wanted.isdecimal() and len(wanted) < 9 and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise EdgeHiveError(f"--column {role}={wanted}: there is no such column, only {_listed(names)}")
