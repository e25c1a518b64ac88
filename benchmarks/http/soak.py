"""Long load through the gateway on 1,000 connections, watching for errors and growth. Prints a Markdown table."""

import argparse
import resource
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from ..markdown import print_table
from . import servers
from .measure import Traffic, finish_wrk, hardware, progress, start_wrk

CONNECTIONS = 1000
SAMPLES = 10
#: More objects than the capacity holds, so that hits, misses and evictions all go on to the end.
TRAFFIC = Traffic("/4k/", 200_000, "zipf", "browser")
SETTINGS = {"capacity": "64MiB", "cache": {"memory": "16MiB"}}
WATCHED = ("gateway", "edge-1", "redis-1", "trainer-1", "aggregator", "collector")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=600)
    seconds = parser.parse_args().seconds
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 8 * CONNECTIONS), most))
    rows = []
    with (
        TemporaryDirectory(prefix="edgehive-bench-") as folder,
        servers.origin(Path(folder, "origin")) as origin,
        servers.edgehive(Path(folder, "fleet"), origin, **SETTINGS) as site,
    ):
        pids = site.fleet.info["pids"]
        wrk = start_wrk(site.gateway.url, TRAFFIC, seconds, CONNECTIONS)
        for number in range(1, SAMPLES + 1):
            time.sleep(seconds / SAMPLES)
            sizes = [servers.family(pids[name])[0].memory_info().rss / 2**20 for name in WATCHED]
            rows.append([f"after {number * seconds / SAMPLES:g} s", *(f"{size:.0f}" for size in sizes)])
            progress(" ".join(rows[-1]))
        run, status = finish_wrk(wrk), site.fleet.status()
        restarts = sum(pid != pids[name] for name, pid in site.fleet.info["pids"].items())

    print(
        f"{hardware()}. {run.requests:,} requests on {CONNECTIONS:,} connections in {run.seconds:.0f} s, "
        f"{status['local_hit_rate']:.0%} of them hits, p99 {run.p99 * 1e3:.0f} ms. "
        f"Errors: {run.errors} seen by wrk, {status['errors']} counted by the fleet. Restarts: {restarts}."
    )
    print_table(["Memory, MiB", *WATCHED], rows)
    sys.exit(bool(run.errors or status["errors"] or restarts))


if __name__ == "__main__":
    main()
