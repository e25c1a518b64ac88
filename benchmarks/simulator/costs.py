"""Prints the time and memory that `forecast` and the simulator take. Run it on an idle machine.

Usage: python -m benchmarks.simulator.costs [news] [scaling] [large] [scan]
"""

import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from edgehive.lab.simulator import Scenario, simulate
from edgehive.models.inference import load_model
from edgehive.policies.forecast.policy import Forecast
from edgehive.services.edge.learning.policy_runner import RESTORE_BATCH
from edgehive.site.state import Site
from edgehive.traces.synthetic import Workload
from edgehive.util.context import SiteContext
from edgehive.util.units import Capacity
from edgehive.wire.v1.training_pb2 import Model as ModelMessage

from ..markdown import print_table
from .runs import NEWS

#: What an edge sees between two polls at 50,000 requests a second.
BATCH = 1250
SIZE = 8192


def news():
    """The whole command, with start-up and reading."""

    def row(policy):
        flags = ["--column", *NEWS.columns, "--warmup", NEWS.warmup, "--capacity", "100", "--policy", policy, "--json"]
        start = time.monotonic()
        command = [sys.executable, "-m", "edgehive.services.cli", "simulate", NEWS.path, *flags]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
        # The peak is that of the largest child so far, so the smaller policy runs first.
        return policy, time.monotonic() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss // 1024

    print_table(["Policy", "Seconds", "Peak MiB"], map(row, ["lru", "forecast"]))


def scaling():
    def seconds(policy, requests):
        trace = Workload().trace(requests)
        start = time.process_time()
        simulate(trace, Scenario(policy))
        return time.process_time() - start

    def row(policy):
        seconds(policy, 3000)  # Pays for imports.
        short, long = seconds(policy, 50_000), seconds(policy, 500_000)
        return policy, short, long, long / short

    print_table(["Policy", "CPU seconds, 50,000 requests", "500,000", "Ratio"], map(row, ["lru", "forecast"]))


def site_holding(objects):
    context = SiteContext("edge", Capacity(objects))
    return Site(context, Forecast(context))


def serve(site, keys):
    for key in keys:
        site.observe(key, 1000, 0.0, key)
        if key not in site.policy.residents:
            site.admit(key, 1000, 0.0)
    site.tick(0.0)
    site.announce()


def resident_bytes():
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()


def timed(action, *arguments):
    start = time.thread_time()
    action(*arguments)
    return time.thread_time() - start


def large_site(objects, onnx, requests=1_000_000):
    """Restores a full site of 8 kB objects, and serves it Zipf 0.9 requests over twice as many, as an edge would."""
    random = np.random.default_rng(0)
    names = random.integers(1 << 64, size=2 * objects, dtype=np.uint64)
    asked = names[(len(names) * random.random(requests) ** 10).astype(int)]
    model = load_model(ModelMessage(version=1, onnx=onnx))
    context = SiteContext("edge", Capacity(objects * SIZE, in_bytes=True))
    before = resident_bytes()
    site, restoring, calls, ticks = Site(context, Forecast(context)), [], [], []
    for start in range(0, objects, RESTORE_BATCH):
        keys = names[start : min(start + RESTORE_BATCH, objects)].tolist()
        restoring.append(timed(site.restore_many, keys, [SIZE] * len(keys), [86_400.0] * len(keys), 0.0))
        site.announce()
    site.on_model(model)

    def serve_batch(keys, misses):
        site.observe_many(keys, [SIZE] * len(keys), keys, 0.0)
        for key in misses:
            site.admit(key, SIZE, 0.0, 86_400.0)
        site.announce()

    for start in range(0, requests, 256):
        keys = asked[start : start + 256].tolist()
        calls.append(timed(serve_batch, keys, [key for key in keys if key not in site.policy.residents]))
        if start % 1280 == 0:
            ticks.append(timed(site.tick, 0.0))
    memory = (resident_bytes() - before) / objects
    huge = objects * SIZE // 10
    site.observe_many([1] * 100, [huge] * 100, [0] * 100, 0.0)
    longest, displacing = max(*calls, *restoring), timed(site.admit, 1, huge, 0.0)
    cost = 1e6 * (sum(calls) + sum(ticks)) / requests
    return f"{objects:,}", round(memory), sum(restoring), cost, 1000 * longest, 1000 * max(ticks), 1000 * displacing


def large():
    from edgehive.policies.forecast.model import ForecastTask  # Late, to keep torch out of the measured processes.

    task = ForecastTask({}, 0)
    onnx = task.export(task.initial_weights(0))
    heads = ["Residents", "Bytes each", "Restoring, s", "µs a request", "Longest call on the loop, ms"]
    heads += ["Longest tick, ms", "Admitting a tenth of the capacity, ms"]
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        print_table(heads, pool.map(large_site, [100_000, 1_000_000], [onnx] * 2))


def scan():
    def rows():
        site, done = site_holding(1000), 0
        for goal in (100_000, 1_000_000, 10_000_000):
            for start in range(done, goal, BATCH):
                serve(site, range(start, start + BATCH))
            done = goal
            yield f"{goal:,}", resident_bytes() / 2**20

    print_table(["Distinct keys", "Resident memory, MiB"], rows())


TABLES = {"scan": scan, "large": large, "news": news, "scaling": scaling}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(TABLES):
        sys.exit(__doc__)
    for name in sys.argv[1:] or TABLES:
        TABLES[name]()
