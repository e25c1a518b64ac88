"""A synthetic trace, and libCacheSim's hits on it. tests/oracles checks that libCacheSim still gives them."""

import random

from edgehive import Capacity, Scenario, Trace, Warmup, simulate

CAPACITIES = ("50", "400", "1MiB", "4MiB")
HITS = {
    "lru": (2072, 4268, 2599, 4308),
    "fifo": (1816, 3955, 2340, 4014),
    "lfu": (2681, 4895, 3340, 4939),
    "arc": (3024, 5043, 3633, 5118),
    "sieve": (2743, 4895, 3340, 4939),
    "s3fifo": (3049, 5076, 3631, 5112),
    "belady": (4157, 6856, 4975, 6861),
}


def reference_trace():
    """A drifting power law with a loop and a scan mixed in. Python promises that `random()` never changes."""
    draw = random.Random(7).random
    keys = []
    for step in range(12_000):
        kind, rank = draw(), draw()
        popular = int(3000 * rank * rank * rank * rank) + step // 500
        keys.append(popular if kind < 0.8 else 10_000 + step % 300 if kind < 0.9 else 20_000 + step)
    return Trace.of(keys, size=[200 + key * 7919 % 20_000 for key in keys])


def hits(trace, policy, capacity):
    """EdgeHive's hits, at one edge and without a warm-up."""
    return simulate(trace, Scenario(policy, Capacity.parse(capacity), edges=1, warmup=Warmup(0))).requests.local
