"""What the control plane costs with 20 and with 100 sites: a real broker and aggregator, and lightweight sites.

Usage: python -m benchmarks.control.run [--sites 20,100] [--seconds 60] [--rate 2]
"""

import argparse
import asyncio
import json
import logging
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from copy import deepcopy
from functools import partial
from pathlib import Path

import tomli_w

from edgehive.services.bus.client import Bus
from edgehive.services.bus.credentials import Credentials
from edgehive.services.cli.fleet.broker import broker_command
from edgehive.services.settings.net import LOOPBACK, free_port
from edgehive.services.settings.root import BusSettings
from edgehive.wire.metrics import Meter
from edgehive.wire.topics import MAIN, METRICS, TRAINING, Role

from ..http.servers import UNPACED, family
from ..markdown import print_table

SITES_PER_PROCESS = 50
START_TIMEOUT = 600


class Observer:
    """Plays the collector: keeps every service's latest counters, and every round."""

    def __init__(self, settings):
        self.reports, self.rounds = {}, {}
        self.bus = Bus(settings, Role.COLLECTOR, MAIN, Meter())
        for role, topic in METRICS.items():
            self.bus.subscribe(topic, partial(self._on_report, role))
        self.bus.subscribe(TRAINING, lambda _, status: self.rounds.update({r.number: r for r in status.recent}))

    def _on_report(self, role, name, report):
        if report.partial:
            if (role, name) not in self.reports:
                return
            changes, report = report, deepcopy(self.reports[role, name][1])
            report.counters.update(changes.counters)
            report.gauges.update(changes.gauges)
        self.reports[role, name] = (time.monotonic(), report)

    def is_settled(self, sites):
        edges = [report for (role, _), (_, report) in self.reports.items() if role is Role.EDGE]
        joined = len(self.reports) > 2 * sites and all(report.gauges["edges"] == sites for report in edges)
        return joined and len(self.rounds) >= 3

    def rates_since(self, earlier, roles):
        """Each counter's growth in a second, summed over the services of these roles."""
        rates = Counter()
        for (role, name), (then, before) in earlier.items():
            now, after = self.reports[role, name]
            if role in roles and now > then:
                rates.update(
                    {key: (n - before.counters.get(key, 0)) / (now - then) for key, n in after.counters.items()}
                )
        return rates


def start(stack, folder, sites, rate):
    """Returns the broker, the aggregator and the collector's settings."""
    credentials, port = Credentials(), free_port()

    def settings(role, name=MAIN):
        issued = credentials.issue(role, name)
        issued["bus"]["url"] = f"mqtt://{LOOPBACK}:{port}"
        own = {"site": name} if role.per_site else {}
        return issued | own | {"capacity": "100", "state_dir": str(folder / name), "log_level": "error"}

    def spawn(*command):
        environment = os.environ | {"OMP_NUM_THREADS": "1"}
        process = stack.enter_context(subprocess.Popen(command, env=environment, stderr=log))
        stack.callback(process.kill)
        return process

    log = stack.enter_context((folder / "log").open("w"))
    services = [(role, settings(role, f"edge-{n}")) for n in range(sites) for role in (Role.EDGE, Role.TRAINER)]
    (folder / "aggregator.toml").write_text(tomli_w.dumps(settings(Role.AGGREGATOR) | {"training": UNPACED}))
    collector = BusSettings(**settings(Role.COLLECTOR)["bus"])
    broker = spawn(*broker_command("auto", folder / "broker", port, credentials.passwords))
    aggregator = spawn(
        sys.executable, "-m", "edgehive.services.cli", "aggregator", "--config", folder / "aggregator.toml"
    )
    for first in range(0, len(services), 2 * SITES_PER_PROCESS):
        plan = folder / f"sites-{first}.json"
        plan.write_text(json.dumps({"rate": rate, "services": services[first : first + 2 * SITES_PER_PROCESS]}))
        spawn(sys.executable, Path(__file__).with_name("sites.py"), plan)
    return broker, aggregator, collector


def usage(process):
    """CPU seconds so far, and resident MB, with its children."""
    members = family(process.pid)
    return sum(sum(each.cpu_times()[:2]) for each in members), sum(each.memory_info().rss for each in members) / 1e6


async def measure(sites, seconds, rate):
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        broker, aggregator, settings = start(stack, Path(folder), sites, rate)
        observer = Observer(settings)
        observer.bus.start()
        deadline = time.monotonic() + START_TIMEOUT
        while not observer.is_settled(sites):
            if time.monotonic() > deadline:
                sys.exit(f"the fleet did not settle:\n{(Path(folder) / 'log').read_text()[-2000:]}")
            await asyncio.sleep(1)
        await asyncio.sleep(10)  # The snapshots of joining pass.
        servers = {"Aggregator": aggregator, f"Broker ({Path(broker.args[0]).name})": broker}
        earlier, last_round = dict(observer.reports), max(observer.rounds)
        used = {name: usage(process)[0] for name, process in servers.items()}
        await asyncio.sleep(seconds)
        await observer.bus.stop()

        rounds = [each for number, each in observer.rounds.items() if number > last_round]
        per_site = observer.rates_since(earlier, (Role.EDGE, Role.TRAINER))
        figures = {
            "Requests a second at a site": per_site["requests.local"] / sites,
            "Rounds a minute": len(rounds) * 60 / seconds,
            "Updates in a round": statistics.median(each.accepted for each in rounds),
            "Round time without training, median, s": statistics.median(each.seconds for each in rounds),
        }
        for name, process in servers.items():
            cpu, memory = usage(process)
            figures |= {f"{name}, MB": memory, f"{name}, % of a core": 100 * (cpu - used[name]) / seconds}
    for way in ("sent", "received"):
        prefix = f"bus_{way}_bytes."
        kinds = {key.removeprefix(prefix): n * 3600 / sites / 1e6 for key, n in per_site.items() if prefix in key}
        figures[f"**A site {way}, MB an hour**"] = sum(kinds.values())
        figures |= {f"{way}: {kind}": amount for kind, amount in sorted(kinds.items()) if amount}
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sites", type=lambda text: [int(n) for n in text.split(",")], default=[20, 100])
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--rate", type=float, default=2, help="requests a second at each site")
    options = parser.parse_args()
    logging.disable(logging.WARNING)  # The broker is not there for the first attempt to connect.
    columns = [asyncio.run(measure(sites, options.seconds, options.rate)) for sites in options.sites]
    names = dict.fromkeys(name for column in columns for name in column)
    rows = ([name, *(f"{column.get(name, 0):.3g}" for column in columns)] for name in names)
    print_table(["", *(f"{sites} sites" for sites in options.sites)], rows)


if __name__ == "__main__":
    main()
