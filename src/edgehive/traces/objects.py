"""Settles which requests are for the same object, and how large each object is."""

import numpy as np

from ..util.arrays import Ints
from .names import Names
from .trace import number_by_first_use
from .web import UNKNOWN_RANGE, with_host


def under_hosts(key: Names, host: Names, notes: list[str]) -> Names:
    """The same path at two virtual hosts is two objects. With only one host, names stay as they are."""
    if sum(map(bool, host.names)) < 2:
        return key
    if "" in host.names:
        paths = key.codes[host.codes == host.names.index("")]
        if count := sum(key.names[path].startswith("/") for path in paths.tolist()):
            notes.append(f"Requests that name no host: {count:,}. They count as those of one more host.")
    pairs, codes = np.unique(key.codes * len(host.names) + host.codes, return_inverse=True)
    places = (divmod(pair, len(host.names)) for pair in pairs.tolist())
    names = [with_host(host.names[number], key.names[path]) for path, number in places]
    return Names.join([Names(codes, names)], np.arange(len(codes)))


def note_cut_queries(key: Names, notes: list[str]) -> None:
    """Unless it is told otherwise, Squid logs each URL only as far as its `?`."""
    with_mark = [number for number, name in enumerate(key.names) if "?" in name]
    if with_mark and all(key.names[number].endswith("?") for number in with_mark):
        notes.append(
            f"Requests whose query seems to be cut off: {np.isin(key.codes, with_mark).sum():,}. Those with one path "
            "count as one object, which overstates hits. In Squid, set strip_query_terms off."
        )


def in_parts(key: Names, part: Names, notes: list[str]) -> tuple[Names, Ints | None]:
    """Makes each range an object of its own, so that a client's next range is no hit for having had the last.

    Also returns, for each request, the object that it is a part of: -1 if there is none, or nobody fetches it whole.
    """
    ranges = [number for number, name in enumerate(part.names) if name]
    if not ranges:
        return key, None
    rows = np.flatnonzero(np.isin(part.codes, ranges))
    codes, names, unknown = key.codes.copy(), list(key.names), 0
    numbers: dict[tuple[int, str], int] = {}
    for row in rows:
        number, text = int(key.codes[row]), part.names[part.codes[row]]
        if text == UNKNOWN_RANGE:
            unknown += 1
            text = f"{UNKNOWN_RANGE}{unknown}"
        if (number, text) not in numbers:
            numbers[number, text] = len(names)
            names.append(f"{key.names[number]}#bytes={text}")
        codes[row] = numbers[number, text]
    codes, used = number_by_first_use(codes, len(names))
    renumbered = np.full(len(names), -1)
    renumbered[used] = np.arange(len(used))
    whole = np.full(len(codes), -1)
    whole[rows] = renumbered[key.codes[rows]]
    notes.append(
        f"Requests for a range: {len(rows):,}. Each hits only if the edge holds that range or the whole object."
    )
    if unknown:
        notes.append(
            f"The log does not say which bytes {unknown:,} of them asked for, so none is taken to repeat another. "
            "Log the Range header, and name it with --column range=NAME if it is not found."
        )
    return Names(codes, [names[number] for number in used.tolist()]), whole


def complete_sizes(key: Ints, size: Ints, transfers: bool, notes: list[str]) -> Ints:
    """Fills in sizes of 0. Where sizes are `transfers`, which may have been cut short, each object gets its largest."""
    largest = np.zeros(key.max() + 1, dtype=np.int64)
    np.maximum.at(largest, key, size)
    if unknown := int((largest == 0).sum()):
        median = int(np.median(largest[largest > 0]))
        largest[largest == 0] = median
        notes.append(f"Objects with no size on any line: {unknown:,}. They count as the median, {median:,} bytes.")
    return largest[key] if transfers else np.where(size > 0, size, largest[key])
