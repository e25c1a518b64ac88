"""Objects fetched with `no-cache` are claimed at no home, so only the digests can lead a sibling to them."""

import pytest

from tests.support.edges import running_edges
from tests.support.waiting import wait_for


def stored_unclaimed(edge, origin, count):
    routes = [origin.fixed() for _ in range(count)]
    for route in routes:
        edge.get(route, cache_control="no-cache")
    return routes


def knows(edge, count):
    wait_for(lambda: edge.gauge("sibling_objects") == count, f"{edge.name} to know of {count} objects")


def test_changes_follow_the_first_digest_and_a_restarted_edge_gets_another(tmp_path, origin):
    with running_edges(tmp_path, origin, 2, collector=False, capacity=10) as rig:
        holder, asker = rig.edges
        routes = stored_unclaimed(holder, origin, 5)
        knows(asker, 5)
        routes += stored_unclaimed(holder, origin, 7)
        knows(asker, 10)
        assert holder.counter("digests_sent") == 1
        asker.kill()
        asker.start()
        knows(asker, 10)
        assert ["detail=sibling" in asker.get(route).cache_status for route in routes] == [False] * 2 + [True] * 10
        assert asker.counter("sibling_fetches.miss") == 0


def test_an_edge_that_started_without_the_bus_keeps_its_siblings_when_they_are_announced(tmp_path, origin):
    with running_edges(tmp_path, origin, 2, collector=False) as rig:
        holder, asker = rig.edges
        stored_unclaimed(holder, origin, 1)
        knows(asker, 1)
        wait_for((tmp_path / asker.name / "siblings.json").exists)
        rig.broker.kill()
        asker.kill()
        asker.start(on_bus=False)
        knows(asker, 1)
        digests = holder.counter("digests_sent")
        rig.broker.start()
        wait_for(lambda: asker.gauge("edges") == 2, "the holder's announcement")
        stored_unclaimed(holder, origin, 1)
        knows(asker, 2)
        assert holder.counter("digests_sent") == digests


@pytest.mark.slow
def test_changes_that_the_bus_lost_are_fetched_without_a_whole_digest(tmp_path, origin):
    with running_edges(tmp_path, origin, 2, collector=False) as rig:
        holder, asker = rig.edges
        stored_unclaimed(holder, origin, 1)
        knows(asker, 1)
        rig.broker.kill()
        routes = stored_unclaimed(holder, origin, 5)
        knows(asker, 6)
        assert all("detail=sibling" in asker.get(route).cache_status for route in routes)
        assert holder.counter("digests_sent") == 1
