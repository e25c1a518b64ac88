"""The real traces, and simulations of them whose results are kept."""

import os
import sys
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

import edgehive
from edgehive.lab.simulator import Scenario, Warmup, simulate
from edgehive.policies.registry import POLICIES
from edgehive.traces.read import read_trace
from edgehive.util.context import SiteContext
from edgehive.util.units import Capacity

from .kept import KeptResults

KEPT = KeptResults("build", [Path(edgehive.__file__).parent, __file__])


@dataclass(frozen=True)
class Source:
    name: str
    file: str
    edges: int = 1
    warmup: str = "0.25"
    columns: tuple[str, ...] = ()
    #: Only the first so many requests.
    prefix: int | None = None
    #: Whether a random half of the objects stay fresh for only a thousandth of the trace's time.
    expiring: bool = False

    @property
    def path(self):
        if "EDGEHIVE_DATA" not in os.environ:
            sys.exit("set EDGEHIVE_DATA to the folder that holds the traces")
        return Path(os.environ["EDGEHIVE_DATA"], self.file)

    def read(self):
        trace = _read(self.path, self.columns).select(slice(self.prefix))
        if not self.expiring:
            return trace
        short = np.random.default_rng(0).random(len(trace.key_names)) < 0.5
        return replace(trace, ttl=np.where(short[trace.key], trace.duration / 1000, np.inf))

    def scenario(self, **changes):
        return replace(Scenario(edges=self.edges, warmup=Warmup.parse(self.warmup)), **changes)

    def share(self, fraction, in_bytes=False):
        """The capacity that holds this fraction of the trace's objects, or of their bytes."""
        trace = self.read()
        _, firsts = np.unique(trace.key, return_index=True)
        return Capacity(round(fraction * int(trace.size[firsts].sum() if in_bytes else len(firsts))), in_bytes)


NEWS = Source("news clicks", "news-clicks.csv.gz", 10, "2d", ("edge=click_region",))
TWEETS = Source("MovieTweetings", "movietweetings.dat.gz", 10)
MOVIELENS = Source("MovieLens 100K", "ml-100k", 10)
NASA = Source("NASA", "nasa-http.tsv.gz", 3)
WEB07 = Source("web07", "web07.csv.gz", 10)
SCARAB = Source("scarab-recs", "scarab-recs.csv.gz")
DOCKER = Source("IBM registry", "ibm-docker.csv.gz")
EDGAR = Source("EDGAR", "edgar.csv.gz")
TENCENT = Source("Tencent", "tencent-block.csv.gz")
BLOCKS = Source("CloudPhysics", "formats/cloudphysics.oracleGeneral.bin.gz")
CDN = Source("CDN", "formats/cdn-time-id-size.txt.xz")
APACHE = Source("Apache sample", "formats/apache-combined.log.gz")


@cache
def _read(path, columns):
    return read_trace(path, columns)


def run(source, **changes):
    """The result's row, with its rates in percent."""
    scenario = source.scenario(**changes)
    return _kept(source, scenario, lambda: simulate(source.read(), scenario).row())


def run_attacked(source, **changes):
    """A fleet's rates in percent, with its attackers and the suspects of each round."""
    scenario = source.scenario(**changes)

    def measure():
        result = simulate(source.read(), scenario)
        return {
            "local_hit_rate": result.requests.local_rate,
            "origin_rate": result.requests.origin_rate,
            "sites": len(result.by_edge),
            "attackers": list(result.learning.attackers),
            "suspects": [list(suspects) for suspects in result.learning.suspects_by_round],
        }

    return _kept(source, f"suspects in {scenario}", measure)


def run_alone(source, policy, capacity):
    """A baseline's local hits at one edge. They are the simulator's, at a fraction of its cost."""

    def replay():
        trace, cache = source.read(), POLICIES.load(policy)(SiteContext("edge-1", capacity))
        hits, residents = bytearray(), cache.residents
        for key, size in zip(trace.key.tolist(), trace.size.tolist(), strict=True):
            hits.append(hit := key in residents)
            cache.observe(key, size, 0.0, 0)
            if not hit:
                cache.admit(key, size, 0.0)
        counted = slice(source.scenario().warmup.requests(trace), None)
        hit, sizes = np.frombuffer(hits, np.bool_)[counted], trace.size[counted]
        return {"local_hit_rate": float(hit.mean()), "local_byte_rate": float(sizes[hit].sum() / sizes.sum())}

    return _kept(source, f"{policy} alone, {capacity}", replay)


def _kept(source, what, measure):
    row = KEPT.get(f"{source}: {what}", measure)
    return {key: 100 * value if key.endswith("_rate") else value for key, value in row.items()}
