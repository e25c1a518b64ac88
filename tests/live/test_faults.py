"""Each fault in turn, under load. No body may be wrong, no GET may fail, and the fleet must mend itself."""

import os
import resource
import signal
import threading
import time
from contextlib import contextmanager
from urllib.parse import urlsplit

import httpx
import pytest
import redis

from edgehive.services.cli.demo.visitor import Visit
from edgehive.services.settings.net import accepts
from edgehive.services.settings.urls import address_of
from edgehive.wire.metrics import Source
from tests.support.fleet import edgehive, live_fleet, reachable_status
from tests.support.servers import program
from tests.support.traffic import Load, send
from tests.support.waiting import wait_for

pytestmark = pytest.mark.timeout(600)

#: Trainers run at low priority, so on a busy machine they can take long. The limit only matters when a test fails.
RECOVERY = 120
#: How many requests a hit rate is taken over, and how far below the usual it may lie, since popularity drifts.
SAMPLE, SLACK = 500, 0.12
#: Without an origin nothing new is stored. The drift then takes even a perfect cache below half of its usual hits.
SHARE_WITHOUT_ORIGIN = 1 / 4
#: CI runs every fault on one broker.
BROKERS = [pytest.param("mosquitto", marks=pytest.mark.slow), pytest.param("nats", marks=pytest.mark.long)]


@pytest.fixture(scope="module", params=BROKERS)
def fleet(request, origin, tmp_path_factory):
    if request.param == "mosquitto":
        program("mosquitto")
    settings = {"capacity": "2MiB", "allow_faults": True, "bus": {"embedded": request.param}}
    settings |= {"web": {"origin_timeout": 3}, "training": {"interval": 2}}
    with live_fleet(tmp_path_factory.mktemp("fleet"), origin=origin.url, **settings) as fleet:
        yield fleet


@pytest.fixture(scope="module")
def steady(fleet):
    with Load(fleet.gateway, fleet.edges, rate=300) as load:
        wait_for(lambda: fleet.status()["round"] >= 1, "a round", 300)
        load.usual = load.hit_rate_of_next(3 * SAMPLE)
        yield load


@pytest.fixture
def load(steady, fleet, request):
    """The load that a fault happens under. Afterwards, checks what clients saw and that the fleet recovers."""
    score = steady.score
    steady.excused = 0
    failed = score.sources[Source.ERROR] - score.cut_short
    yield steady
    began = time.monotonic()
    wait_for(lambda: [edge["online"] for edge in edges_of(fleet)] == [True] * 3, "every edge to report", RECOVERY)
    wait_for(lambda: steady.hit_rate_of_next(SAMPLE) >= steady.usual - SLACK, "the hit rate", RECOVERY)
    print(f"\n{request.node.name}: recovered in {time.monotonic() - began:.0f} s")
    assert score.wrong_bodies == 0
    assert score.sources[Source.ERROR] - score.cut_short - steady.excused == failed, score.first_problem


def edges_of(fleet):
    return (reachable_status(fleet.dashboard) or {"edges": []})["edges"]


def wait_for_training(fleet):
    reached = wait_for(lambda: reachable_status(fleet.dashboard), "the collector", RECOVERY)["round"]

    def trained():
        return [bool(each["standing"] and each["standing"]["last_round"] > reached) for each in edges_of(fleet)]

    wait_for(lambda: trained() == [True] * 3, "every site to train again", RECOVERY)


@contextmanager
def frozen(fleet, *names):
    pids = [fleet.info["pids"][name] for name in names]
    for pid in pids:
        os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        for pid in pids:
            os.kill(pid, signal.SIGCONT)


@contextmanager
def silenced(origin):
    """The kernel goes on accepting connections for a server whose event loop is blocked."""
    release = threading.Event()

    async def block():
        release.wait()

    threading.Thread(target=origin._loop.run, args=[block()]).start()
    try:
        yield
    finally:
        release.set()


@contextmanager
def excusing_misses(load, fleet):
    """While the origin is away, what is not stored must fail."""
    before = load.score.sources[Source.ERROR] - load.score.cut_short
    yield
    wait_for(lambda: all(each["up"] for each in fleet.status()["origins"]), "the origin to count as up", RECOVERY)
    load.hit_rate_of_next(100)
    load.excused = load.score.sources[Source.ERROR] - load.score.cut_short - before
    assert load.excused > 0


def redis_of(fleet, site):
    return redis.Redis.from_url(fleet.settings_of(site)["redis_url"])


@pytest.mark.parametrize("name", ["broker", "aggregator", "collector", "trainer-1", "redis-2", "edge-3"])
def test_a_process_is_killed(fleet, load, name):
    """The broker keeps no state, so its death is also a restart without it."""
    fleet.kill(name)
    if name != "collector":
        wait_for_training(fleet)


@pytest.mark.parametrize("name", ["edge-1", "redis-1", "broker"])
def test_a_process_freezes(fleet, load, name):
    with frozen(fleet, name):
        assert load.hit_rate_of_next(4 * SAMPLE) > load.usual / 2


def test_an_edge_is_cut_off_from_the_bus(fleet, load):
    """The broker withdraws the edge's account, which closes its connection and refuses new ones."""
    accounts = fleet.folder / "broker/passwords"
    if not accounts.exists():
        pytest.skip("only Mosquitto has a password file")
    whole = accounts.read_text()
    accounts.write_text("".join(line for line in whole.splitlines(True) if not line.startswith("edge.edge-2:")))
    os.kill(fleet.info["pids"]["broker"], signal.SIGHUP)
    try:
        wait_for(lambda: not httpx.get(fleet.info["admin"]["edge-2"] + "/readyz").json()["bus"], "the cut")
        assert load.hit_rate_of_next(3 * SAMPLE) > load.usual / 2
        assert send(fleet.edges["edge-2"], [Visit(0, f"/objects/{n}") for n in range(20)]).first_problem is None
    finally:
        accounts.write_text(whole)
        os.kill(fleet.info["pids"]["broker"], signal.SIGHUP)


def test_a_redis_is_wiped(fleet, load):
    with redis_of(fleet, "edge-1") as server:
        server.flushall()
    wait_for_training(fleet)


def test_a_redis_is_full(fleet, load):
    with redis_of(fleet, "edge-2") as server:
        server.config_set("maxmemory", 1)
        try:
            load.hit_rate_of_next(3 * SAMPLE)
            assert server.info("errorstats")["errorstat_OOM"]["count"] > 0
        finally:
            server.config_set("maxmemory", 0)


def test_a_disk_refuses_writes_and_then_its_edge_dies(fleet, load):
    resource.prlimit(fleet.info["pids"]["edge-1"], resource.RLIMIT_FSIZE, (1, 1))
    wait_for(lambda: any("disk" in each["headline"] for each in fleet.status()["problems"]), "a warning", RECOVERY)
    load.hit_rate_of_next(SAMPLE)
    fleet.kill("edge-1")


def test_a_purge_that_races_a_restart_of_the_broker_is_confirmed_or_fails(fleet, load):
    path = "/objects/999999999"
    for url in fleet.edges.values():
        # The status can still list an edge that the last fault killed.
        wait_for(lambda url=url: accepts(address_of(url).port), "the edge to listen", RECOVERY)
        httpx.get(url + path)
    fleet.kill("broker")
    wait_for(lambda: edgehive("purge", path, "--state-dir", fleet.folder).returncode == 0, "a confirmation", RECOVERY)
    assert fleet.api.call("GET", f"/api/v1/objects?url={path}")["held_by"] == []


def test_the_origin_goes_down(fleet, load, origin):
    with excusing_misses(load, fleet):
        origin.stop()
        try:
            assert load.hit_rate_of_next(2 * SAMPLE) > load.usual * SHARE_WITHOUT_ORIGIN
            wait_for(lambda: not fleet.status()["origins"][0]["up"], "the status to say so", RECOVERY)
        finally:
            origin.start()


def test_the_origin_accepts_and_stays_silent(fleet, load, origin):
    with excusing_misses(load, fleet), silenced(origin):
        wait_for(lambda: not fleet.status()["origins"][0]["up"], "the status to say so", RECOVERY)


def test_an_edge_and_the_gateway_restart_with_broker_aggregator_and_origin_gone(fleet, load, origin):
    with excusing_misses(load, fleet), frozen(fleet, "broker", "aggregator"):
        origin.stop()
        try:
            fleet.kill("edge-2"), fleet.kill("gateway")
            for name in ("edge-2", "gateway"):
                wait_for(lambda name=name: accepts(urlsplit(fleet.info["admin"][name]).port), name, RECOVERY)
            load.hit_rate_of_next(SAMPLE)
            assert load.hit_rate_of_next(SAMPLE) > load.usual * SHARE_WITHOUT_ORIGIN
        finally:
            origin.start()
    wait_for_training(fleet)


def test_a_checkpoint_is_corrupt(fleet, load):
    os.kill(fleet.info["pids"]["aggregator"], signal.SIGSTOP)
    reached = fleet.status()["round"]
    for file in sorted(fleet.folder.glob("checkpoints/**/*.ckpt"), key=lambda file: file.stat().st_mtime)[-2:]:
        file.write_bytes(file.read_bytes()[:-40] + bytes(40))  # The newest state is stored twice.
    fleet.kill("aggregator")
    wait_for(lambda: fleet.status()["round"] > reached, "rounds to carry on", RECOVERY)


@pytest.mark.slow
def test_an_edge_serves_corrupt_bodies_to_siblings(origin, tmp_path):
    """It has a fleet of its own: an audit finds the edge out only afterwards, and the others then shun it for good."""
    settings = {"origin": origin.url, "capacity": "2MiB", "allow_faults": True, "policy": "lru"}
    with live_fleet(tmp_path, **settings) as fleet, Load(fleet.gateway, fleet.edges, rate=300):
        started = edgehive("attack", "start", "corrupt", "--edge", "edge-1", "--state-dir", fleet.folder)
        assert started.returncode == 0, started.stderr
        for edge in ("edge-2", "edge-3"):
            ready = fleet.info["admin"][edge] + "/readyz"
            wait_for(lambda url=ready: httpx.get(url).json()["gauges"]["distrusted_siblings"] >= 1, f"{edge} to notice")
