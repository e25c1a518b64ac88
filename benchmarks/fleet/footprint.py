"""How long `edgehive up` takes to be ready, and what each process costs once it is idle and has a model."""

import tempfile
import time
from pathlib import Path

import psutil

from tests.support.fleet import live_fleet
from tests.support.traffic import Load, SyntheticOrigin
from tests.support.waiting import wait_for

from ..markdown import print_table

IDLE_SECONDS = 20


def main():
    with tempfile.TemporaryDirectory() as folder, SyntheticOrigin() as origin:
        began = time.monotonic()
        with live_fleet(Path(folder), origin=origin.url) as fleet:
            print(f"Three edges were ready in {time.monotonic() - began:.1f} s.")
            with Load(fleet.gateway, rate=100):
                wait_for(lambda: all(edge["model_version"] for edge in fleet.status()["edges"]), "a model", 200)
            time.sleep(10)
            names = ("gateway", "edge-1", "redis-1", "trainer-1", "aggregator", "collector", "broker")
            processes = {name: psutil.Process(fleet.info["pids"][name]) for name in names}
            for process in processes.values():
                process.cpu_percent()
            time.sleep(IDLE_SECONDS)
            rows = [(name, round(each.memory_info().rss / 1e6), each.cpu_percent()) for name, each in processes.items()]
            print_table(["Process", "Resident memory, MB", "Idle CPU, % of a core"], rows)


if __name__ == "__main__":
    main()
