"""The baselines against libCacheSim, on the same requests."""

from functools import cache

import libcachesim
import pytest

from edgehive import Capacity, read_trace
from tests.support.libcachesim_counts import CAPACITIES, HITS, hits, reference_trace

THEIRS = {
    "lru": libcachesim.LRU,
    "fifo": libcachesim.FIFO,
    "lfu": libcachesim.LFU,
    "arc": libcachesim.ARC,
    "sieve": libcachesim.Sieve,
    "s3fifo": libcachesim.S3FIFO,
    "belady": libcachesim.Belady,
}
NEVER = 2**63 - 1

read_once = cache(read_trace)


def their_hits(trace, policy, capacity):
    capacity = Capacity.parse(capacity)
    keys, later, next_uses = trace.key.tolist(), {}, []
    for position in reversed(range(len(keys))):
        next_uses.append(later.get(keys[position], NEVER))
        later[keys[position]] = position + 1
    theirs, request, count = THEIRS[policy](capacity.amount, hashpower=16), libcachesim.Request(), 0
    for key, size, next_use in zip(keys, trace.size.tolist(), reversed(next_uses), strict=True):
        request.obj_id, request.obj_size, request.next_access_vtime = key + 1, capacity.cost(size), next_use
        count += theirs.get(request)
    return count


@pytest.mark.parametrize("policy", THEIRS)
def test_the_pinned_counts_are_libcachesims(policy):
    assert tuple(their_hits(reference_trace(), policy, capacity) for capacity in CAPACITIES) == HITS[policy]


@pytest.mark.parametrize("policy", THEIRS)
@pytest.mark.parametrize(
    ("name", "capacity"),
    [
        ("nasa-http.tsv.gz", "25"),
        ("nasa-http.tsv.gz", "400"),
        ("nasa-http.tsv.gz", "2MiB"),
        ("ml-100k", "100"),
        ("movietweetings.dat.gz", "100"),
        ("formats/cloudphysics.oracleGeneral.bin.gz", "128MiB"),
        ("formats/cdn-time-id-size.txt.xz", "64MiB"),
    ],
)
def test_real_traces(data, name, capacity, policy):
    trace = read_once(data / name)
    assert hits(trace, policy, capacity) == their_hits(trace, policy, capacity)
