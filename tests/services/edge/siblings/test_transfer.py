"""Siblings that are slow, frozen, unreachable or dead. The link to edge-1's sibling port goes through a throttle."""

import http.client
import random
import threading
import time
from contextlib import ExitStack

import pytest

from edgehive.http.keys import ObjectKeys
from edgehive.util.homes import home
from tests.support.edges import running_edges, throttled_pair
from tests.support.origin import LONG, File
from tests.support.waiting import wait_for

DATA = random.Random(6).randbytes(5_000_000)
HALF = len(DATA) // 2
#: How a body can come: whether it has a strong validator, and whether it has a length.
KINDS = {"validator": ('"1"', True), "no validator": (None, True), "weak": ('W/"1"', True), "no length": ('"1"', False)}


@pytest.fixture(scope="module")
def patient_pair(tmp_path_factory, origin):
    with ExitStack() as stack:
        yield throttled_pair(stack, tmp_path_factory.mktemp("pair"), origin, 20)


@pytest.fixture
def pair(tmp_path, origin):
    with ExitStack() as stack:
        yield throttled_pair(stack, tmp_path, origin, "2s")


def halting(kind, later=DATA):
    """The first response stops in the middle until the event is set. Later ones are whole, and have `later`."""
    (etag, sized), release = KINDS[kind], threading.Event()

    def play(exchange):
        first = len(exchange.route.seen) == 1
        if sized and not first:
            return File(later, etag if later is DATA else etag and '"2"')(exchange)
        framing = {"content_length": len(DATA)} if sized else {"transfer_encoding": "chunked"}
        exchange.begin(cache_control=LONG, etag=etag, **framing)
        send = exchange.write if sized else exchange.chunk
        send(DATA[:HALF] if first else later)
        return release.wait() if first else send(b"")

    return play, release


def interrupted(holder, asker, route, interrupt):
    """The body that `asker`'s client gets, when `interrupt` is called with half of it sent."""
    with holder.asking(route) as leading:
        leading.getresponse().read(HALF)
        wait_for(lambda: asker.gauge("link_up.edge-1"))
        with asker.asking(route) as following:
            response = following.getresponse()
            assert "detail=sibling" in response.getheader("Cache-Status")
            start = response.read(HALF)
            interrupt()
            return start + response.read()


@pytest.mark.parametrize("kind", KINDS)
def test_a_body_goes_on_from_the_origin_when_the_sibling_breaks_off(patient_pair, origin, kind):
    holder, asker, link = patient_pair
    play, release = halting(kind)
    route = origin.route(play)
    assert interrupted(holder, asker, route, link.cut) == DATA
    release.set()
    assert route.seen[1].headers["Range"] == (f"bytes={HALF}-{len(DATA) - 1}" if kind == "validator" else None)
    wait_for(lambda: asker.holds_whole(route))


@pytest.mark.parametrize("kind", ["validator", "no validator", "no length"])
def test_two_versions_are_never_joined(patient_pair, origin, kind):
    holder, asker, link = patient_pair
    play, release = halting(kind, later=DATA[::-1])
    route = origin.route(play)
    with pytest.raises((http.client.IncompleteRead, ConnectionResetError)):
        interrupted(holder, asker, route, link.cut)
    release.set()
    assert not asker.holds(route)


def test_a_sibling_learns_nothing_of_the_url_or_the_user(patient_pair, origin):
    holder, asker, link = patient_pair
    route = origin.fixed(vary="Cookie")
    holder.get(route, cookie="secret-1")
    assert "detail=sibling" in asker.get(route, cookie="secret-1", user_agent="secret-2").cache_status
    assert b"secret" not in link.requests
    assert route.encode() not in link.requests


@pytest.mark.slow
def test_killing_the_fetching_site_fails_no_other_sites_client(tmp_path, origin):
    with running_edges(tmp_path, origin, 3, collector=False) as rig, ExitStack() as stack:
        victim, *others = rig.edges
        responses = []
        for kind in KINDS:
            play, release = halting(kind)
            stack.callback(release.set)
            route = origin.route(play)
            stack.enter_context(victim.asking(route)).getresponse().read(HALF)
            responses += [stack.enter_context(edge.asking(route)).getresponse() for edge in others]
            assert len(route.seen) == 1
        victim.kill()
        assert all(response.read() == DATA for response in responses)


@pytest.mark.slow
@pytest.mark.parametrize("etag", ['"1"', None])
def test_a_slow_sibling_is_left_in_mid_body_and_then_avoided(pair, origin, etag):
    holder, asker, link = pair
    first, second = (origin.route(File(DATA, etag)) for _ in "12")
    holder.get(first), holder.get(second)
    link.rate, before = 50_000, link.carried  # The whole would take 100 s.
    assert asker.get(first).body == DATA
    assert link.carried - before < HALF
    assert asker.get(second).cache_status == "edge-2; fwd=uri-miss; stored"
    wait_for(lambda: asker.gauge("link_avoided.edge-1"))


@pytest.mark.slow
def test_a_slow_sibling_still_spares_a_slower_origin(pair, origin):
    holder, asker, link = pair
    file = File(DATA[:3_000_000])

    def trickle(exchange):
        write = exchange.write
        exchange.write = lambda data: [
            (write(data[at : at + 5000]), time.sleep(0.05)) for at in range(0, len(data), 5000)
        ]
        file(exchange)

    routes = [origin.route(file) for _ in "12"]
    for route in routes:
        holder.get(route)
        route.play, route.sent = trickle, 0
    link.rate = 1_500_000
    assert all(asker.get(route).body == file.data for route in routes)
    assert sum(route.sent for route in routes) < 1_000_000
    assert not asker.counter("sibling_handovers")


@pytest.mark.slow
def test_a_silent_home_costs_one_bounded_wait_and_its_copies_count_again_when_it_returns(pair, origin):
    holder, asker, link = pair
    keys, held = ObjectKeys(asker.settings["fleet_key"]), origin.fixed()
    routes = [origin.fixed() for _ in range(60)]
    routes = [route for route in routes if home(keys.of_path(route), ["edge-1", "edge-2"]) == "edge-1"]
    holder.get(held)
    link.open.clear()
    assert all(asker.get(route).body == b"body" for route in routes)
    assert asker.counter("sibling_fetches.failed") == 1
    wait_for(lambda: asker.gauge("siblings") == 0, "the link to count as down")
    link.mend()
    wait_for(lambda: asker.gauge("siblings") == 1, "the link to count as up")
    assert "detail=sibling" in asker.get(held).cache_status


@pytest.mark.slow
def test_a_sibling_that_has_turned_slow_to_answer_is_waited_for_once(pair, origin):
    holder, asker, link = pair
    routes = [origin.fixed() for _ in range(3)]
    for route in routes:
        holder.get(route)
    link.delay = 3.0
    asker.get(routes[0])
    wait_for(lambda: asker.gauge("link_delay_seconds.edge-1") > 2, "a ping to measure the new delay", 20)
    assert {asker.get(route).cache_status for route in routes[1:]} == {"edge-2; fwd=uri-miss; stored"}
    assert asker.counter("sibling_fetches.failed") == 1
