"""EdgeHive against nginx and Varnish, in turns. Prints Markdown tables."""

import argparse
import re
import subprocess
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, replace
from http.client import HTTPConnection
from itertools import groupby
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import psutil

from ..markdown import print_table
from . import servers
from .measure import Traffic, finish_wrk, hardware, progress, start_wrk
from .servers import Contender

NAMES = ("EdgeHive", "nginx", "Varnish")
#: A memory tier that holds under a tenth of 10,000 objects of 4 KiB.
SMALL_MEMORY = "4MiB"


@dataclass(frozen=True)
class Case:
    id: str
    title: str
    traffic: Traffic
    through_gateway: bool = False
    memory: str | None = None


CASES = (
    Case("hot", "Hot hits, 4 KiB", Traffic("/4k/hot-", 100)),
    Case("hot-256k", "Hot hits, 256 KiB", Traffic("/256k/hot-", 10)),
    Case("hot-8m", "Hot hits, 8 MiB", Traffic("/8m/hot-", 1)),
    Case("browser", "Browser headers, 4 KiB", Traffic("/4k/hot-", 100, headers="browser")),
    Case("unique", "Browser headers that never repeat, 4 KiB", Traffic("/4k/hot-", 100, headers="unique")),
    Case("gateway", "Through the gateway, 4 KiB", Traffic("/4k/hot-", 100), through_gateway=True),
    Case("misses", "All misses, 4 KiB", Traffic("/4k/new-", 1, "new")),
    Case("redis", "Hits from Redis, 4 KiB", Traffic("/4k/cold-", 10_000), memory=SMALL_MEMORY),
    Case("zipf", "Zipf mix beyond memory, 4 KiB", Traffic("/4k/cold-", 10_000, "zipf"), memory=SMALL_MEMORY),
)


@dataclass(frozen=True)
class Figures:
    rate: float
    p99: float
    cpu: float
    memory: float
    from_origin: float
    errors: int


def warm(contender: Contender, traffic: Traffic) -> None:
    """Asks for each object as wrk will, and checks its length."""
    connection, size = (
        HTTPConnection(contender.url.removeprefix("http://")),
        servers.SIZES[traffic.prefix.split("/")[1]],
    )
    for number in list(range(traffic.count)) * (3 if traffic.count <= 100 else 1):
        connection.request("GET", f"{traffic.prefix}{number}")
        assert len(connection.getresponse().read()) == size, f"{contender.name} sent a wrong body"
    connection.close()


def turn(contender: Contender, traffic: Traffic, seconds: int, origin: str) -> Figures:
    cpu, fetched = contender.cpu_seconds(), servers.requests_at(origin)
    run = finish_wrk(start_wrk(contender.url, traffic, seconds))
    cpu, fetched, requests = contender.cpu_seconds() - cpu, servers.requests_at(origin) - fetched - 1, run.requests or 1
    return Figures(requests / run.seconds, run.p99, cpu / requests, contender.memory(), fetched / requests, run.errors)


def contest(case: Case, contenders: list[Contender], turns: int, seconds: int, origin: str) -> dict[str, Figures]:
    ours = contenders[0]
    results: dict[str, list[Figures]] = {contender.name: [] for contender in contenders}
    for _ in range(turns):
        for contender in contenders:
            with nullcontext() if contender is ours else ours.not_learning():
                results[contender.name].append(turn(contender, case.traffic, seconds, origin))
    medians = {name: _medians(runs) for name, runs in results.items()}
    progress(f"{case.title}: " + ", ".join(f"{name} {figures.rate:,.0f}/s" for name, figures in medians.items()))
    return medians


def _medians(runs: list[Figures]) -> Figures:
    middle = Figures(**{name: median(vars(run)[name] for run in runs) for name in vars(runs[0])})
    return replace(middle, errors=sum(run.errors for run in runs))


def run_cases(cases: list[Case], turns: int, seconds: int) -> dict[Case, dict[str, Figures]]:
    results = {}
    for memory, group in groupby(cases, key=lambda case: case.memory):
        progress("starting the servers")
        with ExitStack() as stack:
            start = stack.enter_context
            folder = Path(start(TemporaryDirectory(prefix="edgehive-bench-")))
            origin = start(servers.origin(folder / "origin"))
            nginx = start(servers.nginx_cache(folder / "nginx", origin))
            front = start(servers.nginx_front(folder / "front", nginx))
            varnish = start(servers.varnish(folder / "varnish", origin))
            site = start(servers.edgehive(folder / "fleet", origin, cache={"memory": memory} if memory else {}))
            warmed = set()
            for case in group:
                contenders = [site.gateway, front] if case.through_gateway else [site.edge, nginx, varnish]
                if case.traffic.prefix not in warmed:
                    warmed.add(case.traffic.prefix)
                    for contender in (site.edge, nginx, varnish):
                        warm(contender, case.traffic)
                results[case] = contest(case, contenders, turns, seconds, origin)
    return results


def report(results: dict[Case, dict[str, Figures]]) -> None:
    def each(by_name: dict[str, Figures], field: str, scale: float, style: str) -> list[str]:
        return [format(vars(by_name[name])[field] * scale, style) if name in by_name else "-" for name in NAMES]

    def ratio(by_name: dict[str, Figures], rival: str) -> str:
        return f"{by_name['EdgeHive'].rate / by_name[rival].rate:.2f}" if rival in by_name else "-"

    print_table(
        ["Requests a second", *NAMES, "x nginx", "x Varnish"],
        (
            [case.title, *each(found, "rate", 1, ",.0f"), ratio(found, "nginx"), ratio(found, "Varnish")]
            for case, found in results.items()
        ),
    )
    columns = {
        "p99, ms": ("p99", 1e3, ",.1f"),
        "CPU per request, µs": ("cpu", 1e6, ",.0f"),
        "Memory, MiB": ("memory", 2**-20, ".0f"),
        "From the origin, %": ("from_origin", 100, ".0f"),
        "Errors": ("errors", 1, "d"),
    }
    print_table(
        [" / ".join(NAMES), *columns],
        ([case.title, *(" / ".join(each(found, *how)) for how in columns.values())] for case, found in results.items()),
    )


def _version(name: str, flag: str) -> str:
    said = subprocess.run([servers.program(name), flag], capture_output=True, text=True).stderr
    return found[0] if (found := re.search(r"\d+\.\d+\.\d+", said)) else "?"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--short", action="store_true", help="one turn of 1 s, in place of five of 2 s")
    parser.add_argument("--case", action="append", choices=[case.id for case in CASES], help="only these cases")
    options = parser.parse_args()
    turns, seconds = (1, 1) if options.short else (5, 2)
    versions = f"nginx {_version('nginx', '-v')}, Varnish {_version('varnishd', '-V')}"
    psutil.cpu_times_percent()
    with servers.cores_awake():
        results = run_cases([case for case in CASES if case.id in (options.case or [case.id])], turns, seconds)
    print(f"{hardware()}, {versions}. Medians of {turns} x {seconds} s, with 32 connections.")
    print(f"The host took {psutil.cpu_times_percent().steal:.0f}% of the cores' time for other machines.")
    report(results)


if __name__ == "__main__":
    main()
