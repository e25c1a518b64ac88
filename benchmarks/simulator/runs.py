"""The real traces, and simulations of them that are remembered in a file."""

import json
import os
import sys
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from edgehive.lab.simulator import Scenario, Warmup, simulate
from edgehive.traces.read import read_trace

RESULTS = Path("build/simulator.jsonl")


@dataclass(frozen=True)
class Source:
    name: str
    file: str
    edges: int
    warmup: str = "0.25"
    columns: tuple[str, ...] = ()
    #: Only the first so many requests.
    prefix: int | None = None

    @property
    def path(self):
        if "EDGEHIVE_DATA" not in os.environ:
            sys.exit("set EDGEHIVE_DATA to the folder that holds the traces")
        return Path(os.environ["EDGEHIVE_DATA"], self.file)

    def read(self):
        return _read(self.path, self.columns).select(slice(self.prefix))

    def scenario(self, **changes):
        return replace(Scenario(edges=self.edges, warmup=Warmup.parse(self.warmup)), **changes)


NEWS = Source("news clicks", "news-clicks.csv.gz", 10, "2d", ("edge=click_region",))
NEWS_START = replace(NEWS, name="news, first 200,000", warmup="0.25", prefix=200_000)
TWEETS = Source("MovieTweetings", "movietweetings.dat.gz", 10)
MOVIELENS = Source("MovieLens 100K", "ml-100k", 10)
NASA = Source("NASA", "nasa-http.tsv.gz", 3)
BLOCKS = Source("CloudPhysics", "formats/cloudphysics.oracleGeneral.bin.gz", 1)
CDN = Source("CDN", "formats/cdn-time-id-size.txt.xz", 1)


@cache
def _read(path, columns):
    return read_trace(path, columns)


def run(source, **changes):
    """The result's row, with its rates in percent."""
    scenario = source.scenario(**changes)
    name = f"{source.name}: {scenario}"
    RESULTS.parent.mkdir(exist_ok=True)
    RESULTS.touch()
    rows = dict(map(json.loads, RESULTS.read_text().splitlines()))
    if name not in rows:
        rows[name] = simulate(source.read(), scenario).row()
        with RESULTS.open("a") as file:
            print(json.dumps([name, rows[name]]), file=file)
    return {key: 100 * value if key.endswith("_rate") else value for key, value in rows[name].items()}
