"""Compares three policies on a trace file, or without one on synthetic requests."""

import sys

import edgehive

trace = edgehive.read_trace(sys.argv[1:]) if sys.argv[1:] else edgehive.Workload(seed=1).trace(20_000)
for policy in ("lru", "s3fifo", "belady"):
    result = edgehive.simulate(trace, edgehive.Scenario(policy, edgehive.Capacity(100), edges=3))
    print(f"{policy:8} local {result.requests.local_rate:.1%}  origin {result.requests.origin_rate:.1%}")
