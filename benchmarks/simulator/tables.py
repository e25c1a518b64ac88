"""Prints the hit-rate tables of docs/forecast.md.

Usage: python -m benchmarks.simulator.tables [local] [origin] [alone] [bytes] [expiry] [ablation] [shapes]

Finished runs are kept in build/, and are not repeated until the code changes.
"""

import sys
from dataclasses import replace
from statistics import mean

import numpy as np

from edgehive.lab.simulator import Scenario, Training, simulate
from edgehive.traces.trace import Trace
from edgehive.util.context import Objective
from edgehive.util.units import Capacity

from ..markdown import print_table
from .runs import (
    APACHE,
    BLOCKS,
    CDN,
    DOCKER,
    EDGAR,
    MOVIELENS,
    NASA,
    NEWS,
    SCARAB,
    TENCENT,
    TWEETS,
    WEB07,
    run,
    run_alone,
)
from .shapes import SHAPES

#: Constants were chosen with these traces in view, and the others were only measured.
TUNED_ON = (NASA, MOVIELENS, WEB07, BLOCKS, APACHE, SCARAB, NEWS)
HELD_OUT = (TWEETS, EDGAR, TENCENT, CDN, DOCKER)
SIZED = (NASA, BLOCKS, APACHE, EDGAR, TENCENT, CDN)
#: These tables judge eviction, so nothing is fetched ahead.
ONE_EDGE = {"edges": 1, "options": {"prefetch": 0}}
SHARES = (0.01, 0.1)
MODERN = ("arc", "sieve", "s3fifo", "wtinylfu")
BASELINES = (*MODERN, "lru", "fifo", "mru", "lfu", "lrfu", "gdsf", "tlru", "random", "egreedy", "thompson")


def name(source):
    return source.name + ("*" if source in HELD_OUT else "")


def both(row):
    return f"{row['local_hit_rate']:.1f} / {row['origin_rate']:.1f}"


def local():
    def baseline(source, policy):
        # Siblings do not change a baseline's local hits, and it runs faster without them.
        return run(source, policy=policy, neighbours=0)["local_hit_rate"]

    def row(source):
        ours = run(source, peer_cost=1.0)
        rate, policy = max((baseline(source, policy), policy) for policy in (*MODERN, "lrfu", "egreedy"))
        others = (baseline(source, "lru"), f"{rate:.1f} `{policy}`")
        return name(source), *others, ours["local_hit_rate"], ours["prefetch_rate"], baseline(source, "belady")

    heads = ["Trace", "`lru`", "Best of six", "`forecast`", "Its prefetches", "`belady`"]
    print_table(heads, map(row, (NASA, MOVIELENS, TWEETS, NEWS)))


def origin():
    def row(source, objects=100, **changes):
        capacity = Capacity(objects)
        rows = [run(source, policy=policy, capacity=capacity) for policy in ("lru", "sharded")]
        rows.append(run(source, capacity=capacity, **changes))
        pooled = 100 - run_alone(source, "s3fifo", Capacity(objects * source.edges))["local_hit_rate"]
        label = name(source) + "".join(f", peer cost {cost}" for cost in changes.values())
        delays = " / ".join(f"{each['mean_delay_ms']:.1f}" for each in rows)
        return (
            label,
            *map(both, rows),
            pooled,
            f"{rows[-1]['origin_rate'] / pooled:.2f}",
            rows[-1]["prefetch_rate"],
            delays,
        )

    def rows():
        yield from map(row, (NASA, MOVIELENS, TWEETS))
        yield row(WEB07, 200)
        yield row(NEWS)
        yield row(NEWS, peer_cost=0.1)

    heads = ["Trace", "`lru`", "`sharded`", "`forecast`", "Pooled", "Ratio to pooled", "Prefetches", "Mean delays, ms"]
    print_table(heads, rows())


def alone():
    cuts = []

    def row(source, capacity):
        misses = {policy: 100 - run_alone(source, policy, capacity)["local_hit_rate"] for policy in BASELINES}
        ours, *again = (
            100 - run(source, capacity=capacity, seed=seed, **ONE_EDGE)["local_hit_rate"] for seed in range(3)
        )
        best = min(misses, key=misses.get)
        cuts.append([source in HELD_OUT, *(100 - 100 * each / misses["lru"] for each in (misses["s3fifo"], ours))])
        figures = f"{misses['lru']:.2f}", f"{misses[best]:.2f} `{best}`", f"{ours:.2f}", f"{ours - misses[best]:+.2f}"
        return (
            name(source),
            f"{capacity.amount:,}",
            *figures,
            " / ".join(f"{each - misses[best]:+.2f}" for each in again),
        )

    cases = [(source, source.share(share)) for source in (*HELD_OUT, *TUNED_ON) for share in SHARES]
    cases.insert(-2, (SCARAB, Capacity(100_000)))
    heads = ["Trace", "Objects", "`lru`", "Best baseline", "`forecast`", "Difference", "With seeds 1 / 2"]
    print_table(heads, (row(*case) for case in cases))
    groups = {"All": cuts, "Held out": [cut for cut in cuts if cut[0]]}
    rows = ([label, *(mean(cut[n] for cut in group) for n in (1, 2))] for label, group in groups.items())
    print_table(["Mean cut of LRU's misses, %", "`s3fifo`", "`forecast`"], rows)


def in_bytes():
    def row(source, share):
        capacity = source.share(share, in_bytes=True)
        rows = [run_alone(source, policy, capacity) for policy in ("lru", "gdsf")]
        cells = [f"{each['local_hit_rate']:.1f} / {100 - each['local_byte_rate']:.1f}" for each in rows]
        for objective in (Objective.BALANCED, Objective.HITS):
            ours = run(source, capacity=capacity, objective=objective, **ONE_EDGE)
            cells.append(f"{ours['local_hit_rate']:.1f} / {ours['origin_byte_rate']:.1f}")
        return name(source), f"{share:.0%}", *cells

    heads = ["Trace", "Of its bytes", "`lru`", "`gdsf`", "`balanced`", "`hits`"]
    print_table(heads, (row(source, share) for source in SIZED for share in SHARES))


def expiry():
    def row(source):
        changes = {"capacity": source.share(0.01), **ONE_EDGE}
        expiring = replace(source, expiring=True)
        rates = (run(expiring, policy=policy, **changes)["local_hit_rate"] for policy in ("lru", "s3fifo", "forecast"))
        return name(source), *rates

    print_table(["Trace", "`lru`", "`s3fifo`", "`forecast`"], map(row, (NASA, WEB07, TWEETS, TENCENT, CDN)))


def ablation():
    variants = {
        "Federated": {},
        "Each site trains alone": {"training": Training.ALONE},
        "Each site trains alone, and hears no counts": {"training": Training.ALONE, "fleet_counts": False},
        "No model": {"training": Training.NONE},
        "No prefetch": {"options": {"prefetch": 0}},
    }
    sources = (NASA, replace(NASA, name="NASA, 10 edges", edges=10), MOVIELENS, TWEETS)
    rows = (
        [label, *(run(source, peer_cost=1.0, **changes)["local_hit_rate"] for source in sources)]
        for label, changes in variants.items()
    )
    print_table(["", *map(name, sources)], rows)


def shapes():
    def row(shape):
        trace = Trace.of(shape(np.random.default_rng(0), 20_000))
        evicting = Scenario(options={"prefetch": 0})
        scenarios = (Scenario("lru"), Scenario("arc"), replace(evicting, training=Training.NONE), evicting)
        return shape.__name__, *(100 * simulate(trace, each).requests.local_rate for each in scenarios)

    print_table(["Synthetic shape", "`lru`", "`arc`", "`forecast`, no model", "`forecast`"], map(row, SHAPES))


TABLES = {
    "bytes" if table is in_bytes else table.__name__: table
    for table in (local, origin, alone, in_bytes, expiry, ablation, shapes)
}

if __name__ == "__main__":
    if set(sys.argv[1:]) - set(TABLES):
        sys.exit(__doc__)
    for table in sys.argv[1:] or TABLES:
        TABLES[table]()
