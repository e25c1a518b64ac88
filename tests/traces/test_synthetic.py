from collections import Counter
from itertools import islice

from edgehive import Workload


def test_the_trace_is_the_start_of_the_stream_and_follows_the_seed():
    workload = Workload(seed=3)
    trace, requests = workload.trace(600), list(islice(workload.stream(), 600))
    assert [int(trace.key_names[key]) for key in trace.key] == [request.key for request in requests]
    assert trace.edge.tolist() == [request.edge for request in requests]
    assert trace.size.tolist() == [workload.size_of(request.key) for request in requests]
    assert requests != list(islice(Workload(seed=4).stream(), 600))


def test_new_objects_take_their_share_and_fade():
    workload = Workload()
    keys = [request.key for request in islice(workload.stream(), 40_000)]
    early, late = (Counter(key for key in part if key >= workload.objects) for part in (keys[:5000], keys[-5000:]))
    assert 2300 < late.total() < 2700
    assert early.keys().isdisjoint(late)
