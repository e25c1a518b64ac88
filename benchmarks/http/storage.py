"""The store at size: RAM for 3 GB, a million objects, a hundred kills, and long churn. Each prints Markdown."""

import argparse
import random
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import count, takewhile
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from urllib.parse import urlsplit

import psutil

from edgehive.http.keys import ObjectKeys
from edgehive.storage.record import RecordFormat, facts_of
from edgehive.storage.space import SEGMENT_RECORDS
from edgehive.util.hashing import KeyedHash
from tests.support.edges import running_edges
from tests.support.waiting import wait_for

from ..markdown import print_table
from . import servers
from .client import Tally, ask, fill
from .measure import Traffic, finish_wrk, hardware, progress, start_wrk

MIB = 1 << 20
#: Requests before churn is measured. The request log and the policy's memory of evicted objects fill in this time.
SETTLING = 500_000


def mixed(number: int) -> str:
    """The path of an object of 2 to 300 kB."""
    return f"/m{number % servers.MIXED}/{number}"


def zipf(objects: int, chance: random.Random) -> Iterator[int]:
    top = (objects + 1) ** 0.1 - 1
    return (int((1 + chance.random() * top) ** 10) - 1 for _ in count())


def for_seconds(seconds: float, paths: Iterator[str]) -> Iterator[str]:
    end = time.monotonic() + seconds
    return takewhile(lambda _: time.monotonic() < end, paths)


def disk_use(folder: Path) -> int:
    total = 0
    for path in list(folder.rglob("*")):
        with suppress(FileNotFoundError):
            total += path.stat().st_blocks * 512
    return total


def ram(folder: Path, origin: str, scale: float) -> None:
    objects = int(60_000 * scale)
    with servers.edgehive(folder, origin, capacity="4GiB") as site:
        rows = [["At the start", site.edge.memory() / MIB, "-"]]
        stored = fill(site.edge.url, map(mixed, range(objects))).stored
        rows.append([f"After {objects:,} misses, {stored / 1e9:.2f} GB", site.edge.memory() / MIB, "-"])
        for title in ("After asking for each again", "And again"):
            again = fill(site.edge.url, map(mixed, range(objects)))
            rows.append([title, site.edge.memory() / MIB, 100 * again.hits / again.requests])
        print(f"{hardware()}. The store takes {disk_use(folder / 'edge-1') / 1e9:.2f} GB of disk.")
    print_table(["Objects of 2 to 300 kB", "Edge and Redis, MiB", "Hits, %"], rows)


def million(folder: Path, origin: str, scale: float) -> None:
    few, many = int(100_000 * scale), int(1_000_000 * scale)
    with servers.cores_awake(), servers.edgehive(folder, origin, capacity="4GiB") as site:
        url = site.edge.url
        empty = site.edge.memory()
        progress(f"fetching {few:,} objects")
        fill(url, (f"/1k/{number}" for number in range(few)))
        _restart(site, signal.SIGTERM, "/1k/0")
        cost_of_few, memory_of_few = _cost(site, few), site.edge.memory()
        progress(f"writing {many - few:,} more")
        _write_segments(site, range(few, many))
        rebuilt = _restart(site, signal.SIGTERM, f"/1k/{many - 1}")
        wait_for(lambda: "restored" in _last_restore(site), "the policy", 120)
        restarted = _restart(site, signal.SIGKILL, f"/1k/{many - 2}")
        wait_for(lambda: "restored" in _last_restore(site), "the policy", 120)
        cost_of_many, memory_of_many = _cost(site, many), site.edge.memory()
        sample = fill(url, (f"/1k/{number}" for number in range(0, many, 100)))
        pause = _longest_pause(site, many, 40 * min(1, 2 * scale))
    print(f"{hardware()}. Objects of 1 KiB. All but the first {few:,} were written straight into segment files.")
    rows = [
        [f"RAM of edge and Redis, empty / {few:,} / {many:,}, MiB", _mebibytes(empty, memory_of_few, memory_of_many)],
        ["RAM for each further object, bytes", round((memory_of_many - memory_of_few) / (many - few))],
        ["All RAM over the number of objects, bytes", round(memory_of_many / many)],
        [f"CPU per request, {few:,} / {many:,}, µs", f"{cost_of_few * 1e6:.1f} / {cost_of_many * 1e6:.1f}"],
        ["Growth of that cost, %", round(100 * (cost_of_many / cost_of_few - 1))],
        ["Longest wait for a hit, among misses, a sweep and a purge by prefix, ms", pause * 1e3],
        ["From `kill -9` to a hit on the newest object, s", restarted],
        ["The same when Redis lists none of the new segments, s", rebuilt],
        ["Hits afterwards, %", 100 * sample.hits / sample.requests],
    ]
    print_table(["Figure", "Measured"], rows)


def _mebibytes(*sizes: int) -> str:
    return " / ".join(f"{size / MIB:.0f}" for size in sizes)


def _last_restore(site: servers.Site) -> str:
    return (site.fleet.folder / "logs/edge-1.log").read_text().rpartition("RESTART")[2]


def _restart(site: servers.Site, how: signal.Signals, path: str) -> float:
    """Seconds from the signal until a path is a hit."""

    def hit() -> bool:
        with suppress(OSError):
            return bool(servers.fetch(site.edge.url + path, {"Cache-Control": "only-if-cached"}))
        return False

    with (site.fleet.folder / "logs/edge-1.log").open("a") as log:
        log.write("RESTART\n")
    began = time.monotonic()
    site.fleet.kill("edge-1", how)
    wait_for(hit, "a hit after the restart", 120)
    seconds, pids = time.monotonic() - began, site.fleet.info["pids"]
    site.edge.processes = servers.family(pids["edge-1"], pids["redis-1"])
    servers.pin(site.edge.processes, servers.SERVER_CORE)
    return seconds


def _cost(site: servers.Site, objects: int) -> float:
    costs = []
    for _ in range(4):
        cpu = site.edge.cpu_seconds()
        run = finish_wrk(start_wrk(site.edge.url, Traffic("/1k/", objects, "zipf", "unique"), 4))
        costs.append((site.edge.cpu_seconds() - cpu) / run.requests)
    return median(costs[1:])


def _write_segments(site: servers.Site, numbers: range) -> None:
    """Copies of a record that the edge wrote, under other URLs. That is far quicker than fetching them."""
    secret, folder = site.fleet.settings_of("edge-1")["fleet_key"], site.fleet.folder / "edge-1/segments"
    records, keys = RecordFormat(KeyedHash(secret, "records")(b"")), ObjectKeys(secret)
    data = min(folder.glob("*.segment1")).read_bytes()
    while not (model := records.decode(data[: facts_of(data).record_size])).meta.url.startswith(b"/1k/"):
        data = data[facts_of(data).record_size :]
    size, (head, body) = facts_of(data).size, model.content
    for segment, start in enumerate(range(0, len(numbers), SEGMENT_RECORDS), 1 << 16):
        with (folder / f"{segment:08x}-00000000.segment1").open("wb") as file:
            for number in numbers[start : start + SEGMENT_RECORDS]:
                url = b"/1k/%d" % number
                content = model.content._replace(head=head.replace(model.meta.url, url), body=body)
                response = model._replace(meta=model.meta._replace(id=number, url=url), content=content)
                file.write(records.encode(keys.of_url(url), size, response))


def _longest_pause(site: servers.Site, objects: int, seconds: float) -> float:
    """One connection asks for a hit every millisecond. No pause of the event loop is longer than its longest wait."""
    address, chance, longest = urlsplit(site.edge.url), random.Random(1), 0.0
    site.fleet.api.call("POST", "/api/v1/purge", {"prefixes": ["/none/"]})
    paths = (f"/1k/{number}" for number in zipf(2 * objects, chance))
    load = threading.Thread(target=ask, args=(site.edge.url, for_seconds(seconds, paths), 2))
    sys.setswitchinterval(0.0005)
    load.start()
    with socket.create_connection((address.hostname, address.port)) as connection:
        while load.is_alive():
            began, received = time.monotonic(), b""
            connection.sendall(b"GET /1k/0 HTTP/1.1\r\nHost: bench\r\n\r\n")
            while not received.endswith(servers.body_of("1k")):
                received += connection.recv(65536)
            longest = max(longest, time.monotonic() - began)
            time.sleep(0.001)
    return longest


def kills(folder: Path, origin: str, scale: float) -> None:
    rounds, objects, chance = int(100 * scale), 2000, random.Random(1)
    folder.mkdir()
    with running_edges(folder, SimpleNamespace(url=origin), capacity="160MiB", policy="forecast") as rig:
        (edge,), rows, load = rig.edges, [], Tally()

        def kill() -> None:
            edge.kill()
            edge.redis_server.kill()

        for title, end, first in (("a stop", edge.stop, 0), ("`kill -9` of edge and Redis", kill, objects // 2)):
            paths = [mixed(number) for number in range(first, first + objects // 2)]
            fill(edge.url, paths)
            time.sleep(5 if end is kill else 0)
            end()
            if end is kill:
                edge.redis_server.start()
            edge.start()
            rows.append([f"Hits after {title}, %", 100 * fill(edge.url, paths).hits / len(paths)])
        for number in range(rounds):
            timer = threading.Timer(chance.uniform(0.05, 1.2), kill)
            timer.start()
            ask(edge.url, map(mixed, zipf(10 * objects, chance)), tally=load)
            timer.join()
            edge.redis_server.start()
            edge.start()
            progress(f"kill {number + 1}: {load}")
    print(f"{hardware()}. The cache is full, so it evicts and cleans when it is killed.")
    rows += [
        [f"Responses checked across {rounds} kills", f"{load.requests:,}"],
        ["Hits among them, %", 100 * load.hits / load.requests],
        ["Wrong bodies", load.wrong],
    ]
    print_table(["Figure", "Measured"], rows)
    sys.exit(bool(load.wrong))


def churn(folder: Path, origin: str, scale: float) -> None:
    capacity, seconds, chance = 512 * MIB, 600 * scale, random.Random(1)
    paths = map(mixed, zipf(200_000, chance))
    with servers.edgehive(folder, origin, capacity="512MiB") as site:
        tally, rows = Tally(), []
        ask(site.edge.url, takewhile(lambda _: tally.stored < 1.2 * capacity, paths), tally=tally)
        when_full = site.edge.memory() / MIB
        ask(site.edge.url, takewhile(lambda _: tally.requests < SETTLING * scale, paths), tally=tally)
        settled = site.edge.memory() / MIB
        for number in range(1, 11):
            tally, written, peak = Tally(), _written(site.edge.processes), 0
            load = threading.Thread(target=ask, args=(site.edge.url, for_seconds(seconds / 10, paths), 16, tally))
            load.start()
            while load.is_alive():
                peak = max(peak, disk_use(folder / "edge-1"))
                time.sleep(0.2)
            written = _written(site.edge.processes) - written
            ratios = f"{peak / capacity:.3f}", f"{tally.stored / 1e9:.2f}", f"{written / max(1, tally.stored):.2f}"
            hits, memory = 100 * tally.hits / tally.requests, site.edge.memory() / MIB
            rows.append([f"to {number * seconds / 10:g} s", *ratios, hits, memory, tally.wrong + tally.errors])
            progress(" ".join(map(str, rows[-1])))
        snapshot = disk_use(folder / "redis-1")
    print(f"{hardware()}. A Zipf mix of 200,000 objects of 2 to 300 kB, and a capacity of 512 MiB.")
    print(f"RAM was {when_full:.0f} MiB when the cache had filled, and {settled:.0f} after the warm-up.")
    print(f"Beside the store, Redis's snapshot takes {snapshot / MIB:.0f} MiB of disk.")
    columns = ["Most disk / capacity", "Admitted, GB", "Written / admitted", "Hits, %", "RAM, MiB", "Errors"]
    print_table(["Period", *columns], rows)


def _written(processes: list[psutil.Process]) -> int:
    return sum(process.io_counters().write_bytes for process in processes)


CASES: dict[str, Callable[[Path, str, float], None]] = {"ram": ram, "million": million, "kills": kills, "churn": churn}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--scale", type=float, default=1.0, help="a share of the objects, the kills or the time")
    options = parser.parse_args()
    with TemporaryDirectory(prefix="edgehive-bench-") as folder, servers.origin(Path(folder, "origin")) as origin:
        CASES[options.case](Path(folder, "fleet"), origin, options.scale)


if __name__ == "__main__":
    main()
