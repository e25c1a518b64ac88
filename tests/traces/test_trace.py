import numpy as np
import pytest

from edgehive import EdgeHiveError, Trace


def homes(trace):
    return {(trace.user_names[user], edge) for user, edge in zip(trace.user, trace.edge, strict=True)}


def test_columns_are_sorted_by_time_and_numbered_by_first_use():
    trace = Trace.of(["a", "z", "a"], time=[3, 1, 2], size=[5, 0, 7])
    assert (trace.key.tolist(), trace.key_names, trace.size.tolist()) == ([0, 1, 1], ["z", "a"], [1, 7, 5])


@pytest.mark.parametrize("columns", [{"key": []}, {"key": [1], "time": [1, 2]}, {"key": [1], "time": [np.nan]}])
def test_bad_columns_are_refused(columns):
    with pytest.raises(EdgeHiveError):
        Trace.of(**columns)


def test_each_user_is_dealt_to_one_edge_whatever_the_order_of_the_rows():
    users = list(range(30)) * 2
    trace = Trace.of(users, user=users)
    dealt = homes(trace.on_edges(3))
    assert np.bincount([edge for _, edge in dealt]).tolist() == [10, 10, 10]
    assert dealt == homes(Trace.of(users, user=users[::-1]).on_edges(3))
    assert dealt != homes(trace.on_edges(3, seed=1))


def test_without_users_there_is_one_edge_unless_more_are_asked_for():
    trace = Trace.of([1] * 300)
    assert trace.on_edges().edge_names == ["edge-1"]
    assert np.bincount(trace.on_edges(3).edge).min() > 70


def test_named_edges_are_kept_or_merged_evenly():
    trace = Trace.of([1] * 12, edge=list("aaaaabbbbccd"))
    assert trace.on_edges().edge_names == trace.on_edges(9).edge_names == list("abcd")
    assert "only 4 of the 9" in trace.on_edges(9).notes[-1]
    assert trace.on_edges(2).edge.tolist() == [0] * 5 + [1] * 6 + [0]


@pytest.mark.parametrize("count", [0, -1, 257])
def test_the_number_of_edges_is_limited(count):
    with pytest.raises(EdgeHiveError, match="1 to 256"):
        Trace.of([1]).on_edges(count)
