"""The requests of single files, and how they are joined into one trace."""

import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from ..util.arrays import Floats, Ints
from ..util.errors import EdgeHiveError
from .names import Names
from .numbers import BLANKS
from .objects import complete_sizes, in_parts, note_cut_queries, under_hosts
from .trace import Trace, first_uses
from .web import client_of, plain_host

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class FileRequests:
    """One file's requests, in the file's order."""

    key: Names
    time: Floats | None = None
    user: Names | None = None
    edge: Names | None = None
    host: Names | None = None
    #: The range that was sent, or an empty name for the whole object.
    part: Names | None = None
    ttl: Floats | None = None
    #: 0 where a line gives no size.
    size: Ints | None = None
    rating: Floats | None = None
    features: Mapping[str, Names] = field(default_factory=dict)
    #: Whether sizes are bytes sent, which for a 304, a range or a broken transfer is less than the object.
    sizes_are_transfers: bool = False
    notes: Sequence[str] = ()


def join(files: Sequence[tuple[str, FileRequests]], name: str) -> Trace:
    """Merges files by time. Requests with equal times keep the order of their files and lines."""
    parts = [part for _, part in files]
    notes = list(dict.fromkeys(f"{label}: {note}" for label, part in files for note in part.notes))
    total = sum(len(part.key.codes) for part in parts)

    def from_all(role: str, column: Callable[[FileRequests], T | None]) -> list[T]:
        found = [each for part in parts if (each := column(part)) is not None]
        if 0 < len(found) < len(parts):
            lacking = next(label for label, part in files if column(part) is None)
            raise EdgeHiveError(f"{lacking} has no {role} column, but other files do: drop it with --column {role}=")
        return found

    def from_any(column: Callable[[FileRequests], T | None], blank: Callable[[int], T]) -> list[T]:
        found = [(column(part), len(part.key.codes)) for part in parts]
        wanted = any(each is not None for each, _ in found)
        return [blank(count) if each is None else each for each, count in found] if wanted else []

    times = from_all("time", lambda part: part.time)
    time = np.concatenate(times) if times else np.arange(total, dtype=np.float64)
    # A file that lists the newest first is turned round, so that equal times come in their true order too.
    newest_first = time[0] > time[-1] and bool((np.diff(time) <= 0).all())
    order = np.arange(total)[::-1] if newest_first else np.argsort(time, kind="stable")

    def names(found: Sequence[Names], tidy: Callable[[str], str] = str.strip) -> Names:
        return Names.join(found, order, tidy) if found else Names(np.zeros(total, dtype=np.int64), ())

    host = names(from_any(lambda part: part.host, Names.blank), _first_spelling(plain_host))
    key = under_hosts(names([part.key for part in parts]), host, notes)
    note_cut_queries(key, notes)
    key, whole = in_parts(key, names(from_any(lambda part: part.part, Names.blank)), notes)
    user = names(from_any(lambda part: part.user, Names.blank), client_of)
    if len(user.names) > 1 and (blank := [user.names.index(each) for each in BLANKS.intersection(user.names)]):
        notes.append(f"Requests that name no user: {np.isin(user.codes, blank).sum():,}. They count as one user's.")
    edge = names(from_all("edge", lambda part: part.edge), _first_spelling(_plain_edge))
    edge = edge.in_order_of_name() if edge.names else edge
    sizes = from_any(lambda part: part.size, lambda count: np.zeros(count, dtype=np.int64))
    ttls = from_any(lambda part: part.ttl, lambda count: np.full(count, np.inf))
    ratings = from_all("rating", lambda part: part.rating)
    size = np.concatenate(sizes)[order] if sizes else np.zeros(total, dtype=np.int64)
    sized = bool(size.any())
    if sized:
        size = complete_sizes(key.codes, size, any(part.sizes_are_transfers for part in parts), notes)

    feature_names = [each for each in parts[0].features if all(each in part.features for part in parts)]
    if feature_names and not user.names:
        raise EdgeHiveError("features describe users, and there is no user column: give --column user=NAME")
    first_request = first_uses(user.codes, len(user.names)) if feature_names else order[:0]
    features = [
        Names.join([part.features[each] for part in parts], order[first_request]).as_numbers() for each in feature_names
    ]
    return Trace(
        time=time[order],
        key=key.codes,
        user=user.codes,
        size=size.clip(1),
        edge=edge.codes,
        key_names=key.names,
        user_names=user.names,
        edge_names=edge.names,
        rating=np.concatenate(ratings)[order] if ratings else None,
        features=np.column_stack(features) if features else None,
        feature_names=feature_names,
        sized=sized,
        timed=bool(times),
        name=name,
        notes=notes,
        ttl=np.concatenate(ttls)[order] if ttls else None,
        whole=whole,
    )


def _plain_edge(name: str) -> str:
    """People type the names of edges, so case, spacing and the form of accents do not tell them apart."""
    return _evenly_spaced(name).casefold()


def _evenly_spaced(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).split()).rstrip(".")


def _first_spelling(plain: Callable[[str], str]) -> Callable[[str], str]:
    """Gives all names with one plain form the spelling of the first."""
    spellings = {"": ""}
    return lambda name: spellings.setdefault(plain(name), _evenly_spaced(name))
