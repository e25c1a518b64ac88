"""What each attack costs `forecast` under each defence, on the news trace, and who is named for it.

Usage: python benchmarks/defences/table.py RESULTS.jsonl [--data FOLDER] [--prefix REQUESTS]

Each finished run is appended to the results file, and is not repeated. Delete the file after changing the code.
"""

import argparse
import json
import os
import sys
from dataclasses import asdict, dataclass, replace
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")

from edgehive.lab.simulator import Scenario, Warmup, simulate
from edgehive.traces.read import read_trace

ATTACKS = ["sign-flip", "gaussian", "spike", "alie", "ipm", "min-max", "mimic", "backdoor", "inflate-demand"]
#: With ten sites and the default tolerance, trimmed-mean is the same rule as median.
DEFENCES = ["robust", "median", "krum", "rfdl", "fedavg"]


@dataclass(frozen=True)
class Run:
    defence: str
    attackers: int = 3
    #: Whether edges may refuse a model that does worse on their own requests.
    check: bool = True
    #: The first so many requests, a quarter of them warm-up. 0 is the whole trace, with two days of warm-up.
    prefix: int = 0
    attack: str | None = None

    def under(self, attack):
        return replace(self, attack=attack, attackers=self.attackers if attack else 0)

    def measure(self, trace):
        scenario = Scenario(
            warmup=Warmup() if self.prefix else Warmup.parse("2d"),
            defence=self.defence,
            attack=self.attack,
            attackers=self.attackers,
            check_models=self.check,
        )
        result = simulate(trace.select(slice(0, self.prefix)) if self.prefix else trace, scenario)
        learning = result.learning
        return {
            "local": 100 * result.requests.local_rate,
            "origin": 100 * result.requests.origin_rate,
            "sites": len(result.by_edge),
            "attackers": list(learning.attackers),
            "suspects": [list(suspects) for suspects in learning.suspects_by_round],
        }


def groups(prefix):
    """Each table's columns, by its title."""
    return {
        "whole": {"robust": Run("robust")},
        "prefix": {
            **{defence: Run(defence, check=False, prefix=prefix) for defence in DEFENCES},
            "robust, 4 of 10": Run("robust", 4, check=False, prefix=prefix),
        },
    }


def complete(path, runs, data):
    lines = map(json.loads, path.read_text().splitlines()) if path.exists() else ()
    done = {Run(**line["run"]): line["result"] for line in lines}
    missing = [run for run in dict.fromkeys(runs) if run not in done]
    trace = read_trace(data / "news-clicks.csv.gz", columns={"edge": "click_region"}) if missing else None
    for number, run in enumerate(missing, start=1):
        print(f"{number} of {len(missing)}: {run}", file=sys.stderr)
        done[run] = run.measure(trace)
        with path.open("a") as file:
            print(json.dumps({"run": asdict(run), "result": done[run]}), file=file)
    return done


def print_table(header, rows):
    for cells in (header, ["---"] + ["---:"] * (len(header) - 1), *rows):
        print("|", " | ".join(cells), "|")
    print()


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
    parser.add_argument("results", type=Path)
    parser.add_argument("--data", type=Path, default=os.environ.get("EDGEHIVE_DATA"))
    parser.add_argument("--prefix", type=int, default=100_000, help="requests for the table of all defences, 0 for all")
    parser.add_argument("--only", choices=groups(0), help="one of the two tables")
    options = parser.parse_args()
    if options.data is None:
        parser.error("give --data, or set EDGEHIVE_DATA")
    rows = [None, *ATTACKS]
    for title, columns in groups(options.prefix).items():
        if options.only not in (None, title):
            continue
        done = complete(options.results, [run.under(row) for run in columns.values() for row in rows], options.data)
        for caption, cell in {
            "local hits in percent, and the change in points": lambda *at: change(*at, "local"),
            "origin fetches in percent, and the change in points": lambda *at: change(*at, "origin"),
            "site-rounds as a suspect, attackers / honest": lambda done, run, row: named(done[run.under(row)]),
        }.items():
            print(f"{title}: {caption}\n")
            table = [[row or "none", *(cell(done, run, row) for run in columns.values())] for row in rows]
            print_table(["Attack", *columns], table)


if __name__ == "__main__":
    main()
