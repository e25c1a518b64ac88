"""Bounded neighbourhoods, so that a site's traffic does not grow with the fleet."""

from collections.abc import Iterable
from hashlib import blake2b


def neighbours(site: str, sites: Iterable[str], limit: int) -> list[str]:
    """At most `limit` of the other sites: the nearest on either side, on a ring ordered by hash.

    The relation is mutual, and a site that joins or leaves disturbs only those next to it.
    """
    ring = sorted({site, *sites}, key=lambda name: blake2b(name.encode(), digest_size=8).digest())
    position = ring.index(site)
    others = ring[position + 1 :] + ring[:position]
    if len(others) <= limit:
        return others
    return others[: limit // 2] + others[len(others) - limit // 2 :]
