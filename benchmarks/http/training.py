"""The latency of hits at a fixed rate, with and without training on the same core. Prints a Markdown table."""

import argparse
import os
import random
import socket
import time
from pathlib import Path
from statistics import quantiles
from tempfile import TemporaryDirectory
from urllib.parse import urlsplit

from ..markdown import print_table
from . import servers
from .measure import hardware, progress
from .servers import Contender

RATE = 2000
OBJECTS = 200
TURN_SECONDS = 5
#: Latencies are grouped into windows of this many seconds. In a busy one, the learners use a fifth of the core.
WINDOW = 0.1


def offer_load(edge: Contender) -> list[tuple[bool, list[float]]]:
    """For each window: whether it was busy, and its latencies. They count from when a request was due."""
    learners, windows = Contender("learners", "", servers.family(*edge.learners)), []
    with socket.create_connection(("127.0.0.1", urlsplit(edge.url).port or 0)) as connection:
        due, cpu = time.perf_counter(), learners.cpu_seconds()
        for _ in range(round(TURN_SECONDS / WINDOW)):
            latencies = []
            for _ in range(round(RATE * WINDOW)):
                due += 1 / RATE
                while time.perf_counter() < due:
                    pass  # A sleep would add its own jitter to every figure.
                _hit(connection, int(OBJECTS * random.random() ** 3))
                latencies.append(time.perf_counter() - due)
            before, cpu = cpu, learners.cpu_seconds()
            windows.append((cpu - before >= WINDOW / 5, latencies))
    return windows


def _hit(connection: socket.socket, number: int) -> None:
    connection.sendall(b"GET /4k/%d HTTP/1.1\r\nHost: bench\r\nX-User-Id: %d\r\n\r\n" % (number, random.randrange(500)))
    response = b""
    while len(response.partition(b"\r\n\r\n")[2]) < servers.SIZES["4k"]:
        response += (data := connection.recv(65536))
        assert data and response.startswith(b"HTTP/1.1 200 "), response


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=6, help=f"pairs of turns of {TURN_SECONDS} s")
    turns = parser.parse_args().turns
    stopped, running, busy = [], [], []
    with (
        TemporaryDirectory(prefix="edgehive-bench-") as folder,
        servers.origin(Path(folder, "origin")) as origin,
        servers.edgehive(Path(folder, "fleet"), origin, training=servers.UNPACED) as site,
        servers.cores_awake(),
    ):
        machine = hardware()
        os.sched_setaffinity(0, {servers.LOAD_CORE})
        offer_load(site.edge)
        first = site.fleet.status()["round"]
        for number in range(turns):
            progress(f"turn {number + 1} of {turns}")
            with site.edge.not_learning():
                stopped += [each for _, window in offer_load(site.edge) for each in window]
            for was_busy, window in offer_load(site.edge):
                running += window
                busy += window * was_busy
        rounds = site.fleet.status()["round"] - first

    print(f"{machine}. {RATE:,} hits a second; {rounds} rounds finished.")
    samples = {"Trainer and aggregator stopped": stopped, "Running": running, "Only while they compute": busy}
    cuts = {title: quantiles(sample, n=100) for title, sample in samples.items() if sample}
    base = quantiles(stopped, n=100)[98]
    print_table(
        ["Training", "Requests", "Median, ms", "p99, ms", "p99 ratio"],
        (
            [title, f"{len(samples[title]):,}", f"{cut[49] * 1e3:.2f}", f"{cut[98] * 1e3:.2f}", f"{cut[98] / base:.2f}"]
            for title, cut in cuts.items()
        ),
    )


if __name__ == "__main__":
    main()
