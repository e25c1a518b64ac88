"""What each attack costs `forecast` under each defence, on the news trace, and who is named for it.

Usage: python -m benchmarks.defences.table [--prefix N] [--seed N] [--only COLUMN] [--attack ROW]

Finished runs are kept in build/, and are not repeated until the code changes.
"""

import argparse
import sys
from dataclasses import dataclass, replace

from ..markdown import print_table
from ..simulator.runs import NEWS, run_attacked

ATTACKS = [
    *("sign-flip", "gaussian", "spike", "alie", "ipm", "min-max", "mimic", "backdoor", "inflate-demand"),
    *("false-successors", "nan"),
]


@dataclass(frozen=True)
class Run:
    defence: str
    attackers: int = 3
    #: Whether edges may refuse a model that does worse on their own requests.
    check: bool = True
    #: The first so many requests, a quarter of them warm-up. 0 is the whole trace, with two days of warm-up.
    prefix: int = 0
    seed: int = 0
    attack: str | None = None

    def under(self, attack):
        return replace(self, attack=attack, attackers=self.attackers if attack else 0)

    def measure(self):
        source = replace(NEWS, prefix=self.prefix, warmup="0.25") if self.prefix else NEWS
        return run_attacked(
            source,
            seed=self.seed,
            defence=self.defence,
            attack=self.attack,
            attackers=self.attackers,
            check_models=self.check,
        )


#: With ten sites and the default tolerance, trimmed-mean is the same rule as median.
COLUMNS = {
    **{defence: Run(defence) for defence in ("robust", "median", "krum", "rfdl", "fedavg")},
    "fedavg-unchecked": Run("fedavg", check=False),
    "robust-4-of-10": Run("robust", attackers=4),
}


def complete(runs):
    done = dict.fromkeys(runs)
    for number, run in enumerate(done, start=1):
        print(f"{number} of {len(done)}: {run}", file=sys.stderr)
        done[run] = run.measure()
    return done


def change(done, column, attack, rate):
    clean = done[column.under(None)][rate]
    return f"{done[column.under(attack)][rate] - clean:+.2f}" if attack else f"{clean:.2f}"


def named(result):
    """The share of the attackers' site-rounds in which they were suspects, and the same for honest sites."""
    attackers, rounds = set(result["attackers"]), result["suspects"]
    guilty = sum(len(attackers.intersection(suspects)) for suspects in rounds)
    innocent = sum(map(len, rounds)) - guilty
    caught = f"{guilty / len(attackers) / len(rounds):.0%}" if attackers else "-"
    return f"{caught} / {innocent / (result['sites'] - len(attackers)) / len(rounds):.1%}"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--prefix", type=int, default=0, help="use only so many requests, for a quick look")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", choices=COLUMNS, action="append", help="a column to measure; default: all")
    parser.add_argument("--attack", choices=ATTACKS, action="append", help="a row to measure; default: all")
    options = parser.parse_args()
    rows = [None, *(options.attack or ATTACKS)]
    columns = {
        name: replace(COLUMNS[name], prefix=options.prefix, seed=options.seed) for name in options.only or COLUMNS
    }
    done = complete(run.under(row) for run in columns.values() for row in rows)
    for caption, cell in {
        "Local hits in percent, and the change in points": lambda *at: change(*at, "local_hit_rate"),
        "Origin fetches in percent, and the change in points": lambda *at: change(*at, "origin_rate"),
        "Site-rounds as a suspect, attackers / honest": lambda done, run, row: named(done[run.under(row)]),
    }.items():
        print(f"\n{caption}")
        table = [[row or "none", *(cell(done, run, row) for run in columns.values())] for row in rows]
        print_table(["Attack", *columns], table)


if __name__ == "__main__":
    main()
