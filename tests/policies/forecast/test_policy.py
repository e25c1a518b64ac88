import math
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgehive.models.base import Model
from edgehive.models.forecast_schema import INPUT, OUTPUTS
from edgehive.policies.forecast.policy import Forecast
from edgehive.site.state import Site
from edgehive.util.context import Objective, SiteContext
from edgehive.util.errors import EdgeHiveError
from edgehive.util.units import Capacity
from edgehive.wire.v1.demand_pb2 import FleetDemand, Holdings


def site_of(capacity, **context):
    context = SiteContext("a", Capacity.parse(capacity), **context)
    return Site(context, Forecast(context))


def ask(site, keys, size=1):
    """Serves requests as an edge would, and returns the ticks that they led to."""
    ticks = []
    for key in keys:
        site.observe(key, size, 0, 0)
        site.admit(key, size, 0)
        if site.due(0):
            ticks.append(site.tick(0))
    return ticks


@given(
    st.sampled_from(["1", "5", "100B"]),
    st.sampled_from(Objective),
    st.lists(st.tuples(st.sampled_from("aaaarstf"), st.integers(0, 12), st.integers(0, 120)), max_size=150),
)
def test_the_policy_and_the_store_agree_and_free_room_is_always_used(capacity, objective, steps):
    site, store = site_of(capacity, objective=objective), {}
    policy = site.policy
    site.on_holdings("b", Holdings(sequence=1, added=[1, 2, 3]))
    for step, key, size in steps:
        if step in "as" and key not in store:
            cost = policy.capacity.cost(size)
            fits = policy.used + cost <= policy.capacity.amount
            if step == "a":
                site.observe(key, size, 0, 0)
            victims = (site.admit if step == "a" else site.restore)(key, size, 0)
            assert not fits or victims == []
            if victims is not None:
                store = {each: store[each] for each in store.keys() - set(victims)} | {key: cost}
        elif step == "r":
            site.remove(key)
            store.pop(key, None)
        elif step == "f":
            site.on_fleet_demand(FleetDemand(keys=[key], counts=[size], sites=2))
        else:
            assert not set(site.tick(0).prefetch) & store.keys()
        assert policy.residents == store
        assert policy.used == sum(store.values()) <= policy.capacity.amount


def test_a_scan_does_not_displace_what_is_popular():
    site = site_of("20")
    random = np.random.default_rng(0)
    ask(site, np.where(random.random(2000) < 0.7, random.integers(10, size=2000), np.arange(1000, 3000)).tolist())
    assert {key for key, _ in site.policy.predictions(10)} == set(range(10))
    ask(site, range(100, 140))
    assert set(range(10)) <= site.policy.residents.keys()


@pytest.mark.parametrize(("objective", "kept"), [(Objective.HITS, {1, 2, 3, 4}), (Objective.BYTES, {0})])
def test_the_objective_decides_between_a_large_object_and_several_small_ones(objective, kept):
    site = site_of("100B", objective=objective)
    for key in np.random.default_rng(0).choice(5, 1500, p=[0.44, 0.14, 0.14, 0.14, 0.14]).tolist():
        ask(site, [key], 25 if key else 100)
    assert set(site.policy.residents) == kept


@pytest.mark.parametrize(("peer_cost", "kept"), [(1.0, 1), (0.1, 2)])
def test_a_cheap_sibling_makes_a_spare_copy_give_way_to_the_only_one(peer_cost, kept):
    site = site_of("1", peer_cost=peer_cost)
    site.on_holdings("b", Holdings(sequence=1, added=[1]))
    ask(site, np.random.default_rng(0).choice([1, 2], 500, p=[0.75, 0.25]).tolist())
    assert set(site.policy.residents) == {kept}


@pytest.mark.parametrize(
    ("options", "held", "expected"), [({}, 99, {99}), ({}, 7, set()), ({"prefetch": 0}, 99, set())]
)
def test_what_rises_elsewhere_is_prefetched_from_a_sibling_within_the_budget(options, held, expected):
    site = site_of("20", options=options)
    site.on_holdings("b", Holdings(sequence=1, added=[held]))
    ask(site, np.random.default_rng(0).zipf(1.5, 1000).clip(0, 10).tolist())
    site.on_fleet_demand(FleetDemand(keys=[99], counts=[40], sites=2))
    assert set(site.tick(0).prefetch) == expected


@pytest.mark.parametrize("options", [{"prefetch": 2}, {"prefetch": "nan"}, {"speed": 1}])
def test_wrong_options_are_refused(options):
    with pytest.raises(EdgeHiveError, match="option"):
        site_of("1", options=options)


def test_a_large_cache_scores_a_bounded_batch_and_still_evicts_the_unwanted():
    site, batches = site_of("20000"), []

    def run(inputs):
        batches.append(len(inputs[INPUT]))
        return [np.zeros((batches[-1], OUTPUTS), np.float32)]

    site.on_model(Model(1, run))
    ask(site, range(20_000))
    ask(site, list(range(0, 20_000, 2)) * 2)
    ask(site, np.repeat(np.arange(30_000, 33_000), 2).tolist())
    assert max(batches) < 4000
    assert {*range(0, 20_000, 2), *range(30_000, 33_000)} <= site.policy.residents.keys()


def test_one_large_object_can_displace_thousands_of_small_ones():
    site = site_of("3000B", objective=Objective.BYTES)
    ask(site, range(3000))
    ask(site, [-1 % 2**64] * 10, size=2900)
    assert len(site.policy.residents) == 101


@pytest.fixture
def traceable(monkeypatch):
    """Keeps the table out of mapped pages, which tracemalloc does not see."""
    monkeypatch.setattr("edgehive.policies.forecast.slot_array._OWN_PAGES", math.inf)


def test_memory_stops_growing_under_a_scan(traceable):
    site = site_of("500")
    ask(site, range(12_000))
    tracemalloc.start()
    try:
        sizes = []
        for start in (100_000, 200_000):
            for key in range(start, start + 12_000):
                ask(site, [key])
            site.announce()
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[1] - sizes[0] < 1 << 20


def test_examples_reach_the_trainer_within_the_first_hundreds_of_requests():
    ticks = ask(site_of("256MiB"), np.random.default_rng(0).zipf(1.2, 150).tolist())
    assert sum(len(record.columns.get("examples", ())) for tick in ticks for record in tick.records) > 50


def test_a_batch_of_requests_has_the_effect_of_each_in_turn():
    keys, sizes, users = np.random.default_rng(0).integers(50, size=(3, 2500)).tolist()
    single, batched = site_of("10"), site_of("10")
    for key, size, user in zip(keys, sizes, users, strict=True):
        single.observe(key, size, 1.0, user)
    batched.observe_many(keys, sizes, users, 1.0)
    first, second = single.tick(1.0), batched.tick(1.0)
    assert first.demand == second.demand
    assert [record.columns.keys() for record in first.records] == [record.columns.keys() for record in second.records]
    for ours, theirs in zip(first.records, second.records, strict=True):
        assert all(np.array_equal(values, theirs.columns[name]) for name, values in ours.columns.items())
    assert single.policy.predictions(5) == batched.policy.predictions(5) != []


def test_objects_that_expire_before_their_next_request_do_not_take_the_room():
    site, expiries, hits = site_of("20"), {}, 0
    random = np.random.default_rng(0)
    keys = np.where(random.random(3000) < 0.7, random.integers(30, size=3000), random.integers(100, 116, 3000))
    for now, key in enumerate(keys.tolist()):
        site.observe(key, 1, now, 0)
        if key in site.policy.residents and now < expiries[key]:
            hits += key >= 100
        else:
            ttl = 2 if key < 100 else 1e6
            expiries[key] = now + ttl
            site.admit(key, 1, now, ttl)
        if site.due(now):
            site.tick(now)
    assert hits > 0.85 * (keys >= 100).sum()


def test_an_expected_object_is_kept_until_its_time_is_up():
    site = site_of("20")
    ask(site, list(range(20)) * 20)
    site.policy.expect(99, 5, 0)
    assert site.admit(99, 1, 0) is not None
    ask(site, list(range(20)) * 5)
    assert 99 in site.policy.residents
    site.observe(0, 1, 6, 0)
    site.tick(6)
    ask(site, list(range(20)) * 5)
    assert 99 not in site.policy.residents


def test_a_batch_is_restored_once_each_and_as_far_as_it_fits():
    site = site_of("100B")
    site.restore(1, 10, 0)
    assert site.restore_many([1, 2, 2, 3, 4, 5], [10, 30, 30, 50, 40, 10], [60] * 6, 0) == [4]
    assert dict(site.policy.residents) == {1: 10, 2: 30, 3: 50, 5: 10}


def test_a_huge_object_displaces_the_least_wanted_or_nothing():
    site = site_of("4000B", objective=Objective.BYTES)
    site.restore_many(range(4000), [1] * 4000, [math.inf] * 4000, 0)
    ask(site, list(range(0, 4000, 2)) * 4)
    ask(site, [9998], size=3000)
    assert len(site.policy.residents) == 4000
    ask(site, [9999] * 10, size=1500)
    assert {9999, *range(0, 4000, 2)} <= site.policy.residents.keys()
    assert site.policy.used == sum(site.policy.residents.values()) == 4000


def test_a_resident_takes_under_250_bytes_and_no_python_object(traceable):
    site = site_of("1000000")

    def restore(first, last):
        for start in range(first, last, 2000):
            site.restore_many(range(start, start + 2000), [1] * 2000, [math.inf] * 2000, 0)
            site.announce()
        return tracemalloc.get_traced_memory()[0], sys.getallocatedblocks()

    restore(0, 20_000)
    tracemalloc.start()
    try:
        before, after = restore(20_000, 40_000), restore(40_000, 240_000)
    finally:
        tracemalloc.stop()
    assert after[0] - before[0] < 250 * 200_000
    assert after[1] - before[1] < 100_000
