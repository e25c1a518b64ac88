"""What fetching ahead gains on the NASA trace, and what lying sites cost there.

Usage: python -m benchmarks.prefetch.tables [gains] [attacks | ATTACK...]

Finished runs are kept in build/, and are not repeated until the code changes.
"""

import sys

from edgehive.federation.attacks.registry import ATTACKS
from edgehive.lab.simulator import Training
from edgehive.util.units import Capacity

from ..markdown import print_table
from ..simulator.runs import NASA, run

FLEETS = [(30, 400), (10, 100)]
ROWS = {
    "`lru`": {"policy": "lru"},
    "`belady`, which knows the future and fetches nothing ahead": {"policy": "belady"},
    "`forecast`, `prefetch = 0`": {"options": {"prefetch": 0}},
    "`forecast`, sharing no counts, successors or model": {"fleet_counts": False, "training": Training.ALONE},
    "`forecast`, `share_successors = false`": {"share_successors": False},
    "`forecast`": {},
}


def measure(edges, objects, **changes):
    return run(NASA, edges=edges, capacity=Capacity(objects), peer_cost=1, **changes)


def gains():
    def cell(row):
        return f"{row['local_hit_rate']:.1f} / {row['origin_rate']:.1f} / {row['prefetch_rate']:.1f}"

    rows = [[name, *(cell(measure(*fleet, **changes)) for fleet in FLEETS)] for name, changes in ROWS.items()]
    print_table(["Local hits / origin fetches / prefetches", *(f"{e} edges of {n} objects" for e, n in FLEETS)], rows)


def attacks(names):
    rates, clean = ("local_hit_rate", "origin_rate"), measure(10, 100)
    rows = [["none", *(f"{clean[rate]:.2f}" for rate in rates)]]
    for attack in names:
        row = measure(10, 100, attack=attack, attackers=3)
        rows.append([f"`{attack}`", *(f"{row[rate] - clean[rate]:+.2f}" for rate in rates)])
    print_table(["Attack", "Local hits", "Origin fetches"], rows)


if __name__ == "__main__":
    asked = sys.argv[1:] or ["gains", "attacks"]
    if not set(asked) <= {"gains", "attacks", *ATTACKS.names()}:
        sys.exit(__doc__)
    if "gains" in asked:
        gains()
    if names := ATTACKS.names() if "attacks" in asked else [name for name in asked if name != "gains"]:
        attacks(names)
