"""How long a purge takes, from the API call until all three edges of a fleet serve the new body."""

import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from tests.support.fleet import LiveFleet, live_fleet
from tests.support.origin import LONG, Origin, fetch

from .measure import hardware


def timed_purge(fleet: LiveFleet, origin: Origin, kind: str, name: str) -> float:
    route = origin.fixed(b"old", under=f"/{name}/", surrogate_key=name)
    for edge in list(fleet.edges.values()) * 3:
        fetch(edge, route)
    route.play = lambda exchange: exchange.reply(b"new", cache_control=LONG)
    began = time.monotonic()
    fleet.api.call("POST", "/api/v1/purge", {kind: [{"urls": route, "prefixes": f"/{name}/", "tags": name}[kind]]})
    for edge in fleet.edges.values():
        while fetch(edge, route).body != b"new":
            assert time.monotonic() < began + 30, f"the purge did not reach {edge}"
    return time.monotonic() - began


def main() -> None:
    with (
        TemporaryDirectory() as folder,
        Origin() as origin,
        live_fleet(Path(folder), origin=origin.url, policy="lru") as fleet,
    ):
        kinds = ["urls", "prefixes", "tags"] * 7
        times = [timed_purge(fleet, origin, kind, f"case-{number}") for number, kind in enumerate(kinds)]
    print(f"{hardware()}. {len(times)} purges: median {median(times) * 1e3:.0f} ms, slowest {max(times) * 1e3:.0f} ms")


if __name__ == "__main__":
    main()
