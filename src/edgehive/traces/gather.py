"""Turns a text file's cells into requests, and accounts for every line that does not become one."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import count, islice

import numpy as np

from ..util.arrays import Flags, Floats, Ints
from ..util.errors import EdgeHiveError
from .columns import TimeFormat
from .formats.base import Cells, TextFormat
from .meaning import cells_by_role, parts_sent, read_numbers
from .names import Names
from .numbers import BLANKS, Digits
from .requests import FileRequests
from .roles import ColumnRole
from .times import TimeColumn, is_time_of_day

_UNCACHED_METHOD = re.compile(
    r"POST|PUT|DELETE|PATCH|OPTIONS|CONNECT|TRACE|PURGE|BAN|PRI|PROP\w+|MKCOL|COPY|MOVE|(UN)?LOCK|REPORT|NONE|ICP_QUERY",
    re.IGNORECASE,
)
# Of the errors, a cache may keep 404 and 410 unasked (RFC 9110 section 15.1). 0 and -1 mean no response.
_UNCACHED_STATUS = re.compile(r"(?!404|410)[145]\d\d|0+|-1")
# A shield's record of an edge's miss, or one of Cloudflare's own kinds of request.
_INTERNAL_SOURCE = re.compile(
    r"false|purge|alwaysOnline|healthcheck|edgeWorker\w+|imageResizing|sslDetector|earlyHintsCache", re.IGNORECASE
)
_NAMED = (ColumnRole.KEY, ColumnRole.USER, ColumnRole.EDGE, ColumnRole.HOST)


class _NameColumn:
    def __init__(self) -> None:
        self._numbers: defaultdict[str, int] = defaultdict(count().__next__)
        self._blanks: list[int] = []
        self._batches: list[Ints] = []

    def number(self, cells: Sequence[str]) -> Ints:
        if isinstance(cells, Digits):
            distinct, places = np.unique(cells.values, return_inverse=True)
            return np.fromiter(map(self._numbers.__getitem__, Digits(distinct)), np.int64)[places]
        known = len(self._numbers)
        codes = np.fromiter(map(self._numbers.__getitem__, cells), np.int64, len(cells))
        new = islice(reversed(self._numbers.items()), len(self._numbers) - known)
        self._blanks += [code for name, code in new if name.strip() in ("", "-")]
        return codes

    def are_given(self, codes: Ints) -> Flags:
        return ~np.isin(codes, self._blanks)

    def keep(self, codes: Ints) -> None:
        self._batches.append(codes)

    def finish(self) -> Names:
        return Names(np.concatenate(self._batches), list(self._numbers))


class Gatherer:
    """`within` names what was taken off the lines before the reader got them."""

    def __init__(self, reader: TextFormat, time_format: TimeFormat | None, within: Sequence[str] = ()) -> None:
        self._reader, self._layout, self._within = reader, reader.layout, within
        self._roles = roles = reader.layout.roles
        self._times = TimeColumn(self._layout.names[roles.get(ColumnRole.TIME, 0)], time_format)
        named = [roles[role] for role in _NAMED if role in roles]
        self._names = {index: _NameColumn() for index in (*named, *self._layout.features)}
        self._parts = _NameColumn() if roles.keys() & {ColumnRole.RANGE, ColumnRole.STATUS} else None
        self._numbers: defaultdict[ColumnRole, list[Floats]] = defaultdict(list)
        self._kept = self._internal = 0
        #: Lines by why they are not requests: those that cannot be read, and those that no cache would keep.
        self._skipped: Counter[str] = Counter()
        self._uncached: Counter[str] = Counter()
        self._first_skipped: tuple[int, str] | None = None

    def add(self, cells: Cells) -> None:
        self._skip(cells, cells.unreadable, "is not in the file's format")
        if not cells.places:
            return
        columns = list(cells.columns)
        column = cells_by_role(self._layout, columns)
        keep = np.ones(len(cells.places), dtype=np.bool_)

        def require(good: Flags, complaint: str) -> None:
            self._skip(cells, [cells.places[row] for row in np.flatnonzero(keep & ~good).tolist()], complaint)
            keep[~good] = False

        if ColumnRole.TIME in column:
            times = self._times.parse(self._with_dates(column[ColumnRole.TIME], columns))
            require(np.isfinite(times).sum(axis=1) > 0, "has no readable time")
        codes = {index: names.number(columns[index]) for index, names in self._names.items()}
        for role, complaint in ((ColumnRole.KEY, "names no object"), (ColumnRole.EDGE, "names no edge")):
            if (index := self._roles.get(role)) is not None:
                require(self._names[index].are_given(codes[index]), complaint)
        parts = parts_sent(column) if self._parts else []
        numbers = read_numbers(self._layout, column, parts)
        for role, values in numbers.items():
            blank = _where(column[role], BLANKS.__contains__) if role is ColumnRole.RATING else False
            require(~np.isnan(values) | blank, f"has no readable {role}" + " in bytes" * (role is ColumnRole.SIZE))
        for role, pattern in ((ColumnRole.METHOD, _UNCACHED_METHOD), (ColumnRole.STATUS, _UNCACHED_STATUS)):
            if role in column:
                rows = np.flatnonzero(keep & _where(column[role], pattern.fullmatch))
                self._uncached.update(f"{role} {column[role][row].strip().upper()}" for row in rows.tolist())
                keep[rows] = False
        if ColumnRole.SOURCE in column:
            internal = keep & _where(column[ColumnRole.SOURCE], _INTERNAL_SOURCE.fullmatch)
            self._internal += int(internal.sum())
            keep[internal] = False

        self._kept += int(keep.sum())
        for index, names in self._names.items():
            names.keep(codes[index][keep])
        if self._parts:
            self._parts.keep(self._parts.number(parts)[keep])
        if ColumnRole.TIME in column:
            self._times.keep(times[keep])
        for role, values in numbers.items():
            self._numbers[role].append(values[keep])

    def finish(self) -> FileRequests | None:
        """None if the file holds no requests. Refuses a file with more unreadable lines than readable ones."""
        readable, skipped = self._kept + self._internal + self._uncached.total(), self._skipped.total()
        # Inside syslog or a container's output, other messages may well outnumber the requests.
        if skipped > readable and not (self._within and readable):
            raise EdgeHiveError(
                f"{skipped:,} of {skipped + readable:,} lines cannot be read as {self._reader.describe()}; if the "
                f"columns are wrong, choose with --column ROLE=NAME or --log-format. The first, {self._first()}"
            )
        if self._internal and not self._kept:
            raise EdgeHiveError("the CDN made every cacheable request itself: count them with --column source=")
        if readable and not self._kept:
            raise EdgeHiveError("every request is an error or has a method other than GET and HEAD")
        if not self._kept:
            return None
        time = self._times.seconds() if ColumnRole.TIME in self._roles else None
        names = {index: column.finish() for index, column in self._names.items()}
        numbers = {role: np.concatenate(batches) for role, batches in self._numbers.items()}
        key, user, edge, host = (names.get(self._roles.get(role, -1)) for role in _NAMED)
        assert key
        return FileRequests(
            key=key,
            time=time,
            user=user,
            edge=edge,
            host=host,
            part=self._parts.finish() if self._parts else None,
            size=numbers[ColumnRole.SIZE].astype(np.int64) if ColumnRole.SIZE in numbers else None,
            ttl=numbers.get(ColumnRole.TTL),
            rating=numbers.get(ColumnRole.RATING),
            features={self._layout.names[index].strip(): names[index] for index in self._layout.features},
            sizes_are_transfers=ColumnRole.STATUS in self._roles,
            notes=list(self._notes()),
        )

    def _first(self) -> str:
        return self._first_skipped[1] if self._first_skipped else ""

    def _notes(self) -> Iterator[str]:
        yield f"read as {', inside '.join([self._reader.describe(), *self._within])}."
        yield from self._layout.doubts
        if skipped := self._skipped.total():
            causes = f" In all: {_tally(self._skipped)}." if len(self._skipped) > 1 else ""
            yield f"skipped {skipped:,} unreadable line{'s' * (skipped > 1)}. The first, {self._first()}{causes}"
        if self._uncached:
            yield f"left out {self._uncached.total():,} as uncacheable: {_tally(self._uncached)}."
        if self._internal:
            yield f"left out {self._internal:,} that the CDN made itself. Count them with --column source=."
        if ColumnRole.METHOD in self._roles and ColumnRole.STATUS not in self._roles:
            yield "there is no status column, so errors count as cacheable. Name one with --column status=NAME."
        if ColumnRole.STATUS in self._roles and ColumnRole.SIZE not in self._roles:
            yield "there is no size column. Name one with --column size=NAME."
        if ColumnRole.TIME not in self._roles:
            yield "there is no time column, so the file's order is kept. Name one with --column time=NAME."
        elif self._times.assumption:
            yield self._times.assumption

    def _with_dates(self, times: Sequence[str], columns: Sequence[Sequence[str]]) -> Sequence[str]:
        if self._layout.date is None or not any(map(is_time_of_day, times[:20])):
            return times
        return [f"{date.strip()} {time.strip()}" for date, time in zip(columns[self._layout.date], times, strict=True)]

    def _skip(self, cells: Cells, places: Sequence[int], complaint: str) -> None:
        places = [place for place in places if not self._reader.is_filler(cells.lines.text[place])]
        if not places:
            return
        self._skipped[complaint] += len(places)
        number, text = cells.lines.first + places[0], cells.lines.text[places[0]]
        if self._first_skipped is None or number < self._first_skipped[0]:
            self._first_skipped = (number, f"line {number}, {complaint}: {text[:120]!r}")


def _tally(counts: Counter[str]) -> str:
    commonest = [f"{reason} ({count:,})" for reason, count in counts.most_common(6)]
    return ", ".join(commonest + ["and others"] * (len(counts) > len(commonest)))


def _where(cells: Sequence[str], test: Callable[[str], object]) -> Flags:
    """Tests each distinct cell once, without the space around it."""
    found = {text for text in set(cells) if test(text.strip())}
    return (
        np.fromiter(map(found.__contains__, cells), np.bool_, len(cells)) if found else np.zeros(len(cells), np.bool_)
    )
