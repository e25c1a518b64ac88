"""A whole fleet of real processes, on each broker."""

import json
import os
import re
import signal
from contextlib import ExitStack
from itertools import islice
from pathlib import Path

import httpx
import psutil
import pytest

from edgehive.services.bus.broker_access import readable
from edgehive.services.cli.demo.visitor import Visit
from edgehive.wire.metrics import Source
from edgehive.wire.topics import Role
from tests.support.fleet import edgehive, has_ended, live_fleet
from tests.support.servers import program
from tests.support.tap import raw_client
from tests.support.traffic import Load, send, unrelated_paths
from tests.support.waiting import wait_for


@pytest.fixture(scope="module", params=["mosquitto", "nats"])
def fleet(request, origin, tmp_path_factory):
    if request.param == "mosquitto":
        program("mosquitto")
    settings = {"bus": {"embedded": request.param}, "training": {"interval": 1}, "cache": {"sibling_audit": 0}}
    with live_fleet(tmp_path_factory.mktemp("fleet"), origin=origin.url, edges=2, capacity="2MiB", **settings) as fleet:
        yield fleet


@pytest.fixture
def emptied(fleet):
    """A full cache may turn a new object down."""
    wait_for(lambda: edgehive("purge", "--prefix", "/", "--state-dir", fleet.folder).returncode == 0, "the purge")
    wait_for(lambda: [edge["online"] and not edge["used"] for edge in fleet.status()["edges"]] == [True] * 2, "room")
    for name in fleet.edges:
        ready = fleet.info["admin"][name] + "/readyz"
        wait_for(lambda url=ready: httpx.get(url).json()["gauges"].get("siblings") == 1, "the edges to meet")


def test_twenty_objects_through_two_edges_cost_the_origin_twenty_fetches(fleet, emptied, origin):
    paths = list(islice(unrelated_paths("s"), 20))
    with origin.counting() as fetches:
        first, second = (send(fleet.gateway, [Visit(0, path, "ann", edge) for path in paths]) for edge in fleet.edges)
    assert first.sources[Source.ORIGIN] == 20
    assert second.sources[Source.ERROR] == 0
    assert {path: count for path, count in fetches.items() if path.startswith("/s/")} == dict.fromkeys(paths, 1)


def test_cache_status_names_the_serving_edge_last(fleet, emptied):
    def status(edge):
        return httpx.get(f"{fleet.gateway}/named", headers={"X-Edge": edge}).headers["Cache-Status"]

    assert status("edge-2") == "edge-2; fwd=uri-miss; stored"
    assert status("edge-2") == "edge-2; hit"
    send(fleet.gateway, [Visit(0, f"/later/{n}", None, "edge-2") for n in range(10)])
    assert status("edge-1").startswith("edge-2; hit, edge-1; fwd=uri-miss; detail=sibling")


def test_sites_learn_together_and_the_bus_carries_no_user_address_or_url(fleet):
    (url, passwords), errors = fleet.bus_access(), fleet.status()["errors"]
    # The broker carries only declared topics, and each has a reader, so one listener per role hears everything.
    users = {Role(user.partition(".")[0]): user for user in passwords}.values()
    with ExitStack() as stack:
        listeners = [
            stack.enter_context(raw_client(url, user, passwords[user], [(path, 1) for path in readable(user)]))
            for user in users
        ]
        with (
            httpx.Client(transport=httpx.HTTPTransport(local_address="127.7.7.7")) as client,
            Load(fleet.gateway) as load,
        ):
            for method, headers in (("GET", {}), ("GET", {"X-User-Id": "confidential"}), ("POST", {})):
                client.request(method, f"{fleet.gateway}/confidential", headers=headers)
            assert edgehive("purge", "/confidential", "--state-dir", fleet.folder).returncode == 0
            wait_for(lambda: all(edge["model_version"] >= 2 for edge in fleet.status()["edges"]), "two models", 200)
    heard = [message for listener in listeners for message in listener.heard]
    kinds = {topic.split("/")[4] for topic, _ in heard}
    assert kinds >= {"presence", "holdings", "demand", "round", "update", "model", "metrics", "purges", "status"}
    telling = re.compile(rb"confidential|127\.7\.7\.7|user-[0-9]|/objects/")
    assert [topic for topic, payload in heard if telling.search(topic.encode() + payload)] == []
    assert load.score.first_problem is None
    status = json.loads(edgehive("status", "--json", "--state-dir", fleet.folder).stdout)
    assert status["round"] >= 2
    assert (status["errors"], status["suspects"]) == (errors, [])
    for edge in status["edges"]:
        assert edge["provider"].endswith("ExecutionProvider")
        assert 0 < edge["used"] <= 2 << 20


def test_an_edge_runs_without_torch_and_the_fleet_file_is_private(fleet):
    mapped = {Path(each.path).name for each in psutil.Process(fleet.info["pids"]["edge-1"]).memory_maps()}
    assert any("onnxruntime" in name for name in mapped)
    assert not any("torch" in name for name in mapped)
    assert (fleet.folder / "fleet.json").stat().st_mode & 0o777 == 0o600


def test_a_killed_edge_fails_no_request_and_comes_back(fleet):
    with Load(fleet.gateway, fleet.edges) as load:
        load.hit_rate_of_next(20)
        fleet.kill("edge-1")
        wait_for(lambda: "edge-1" in httpx.get(fleet.gateway, headers={"X-Edge": "edge-1"}).headers["Cache-Status"])
    assert load.score.wrong_bodies == 0
    assert load.score.sources[Source.ERROR] == load.score.cut_short, load.score.first_problem


def test_nothing_outlives_a_killed_supervisor(origin, tmp_path):
    with live_fleet(tmp_path, origin=origin.url, edges=1) as fleet:
        wait_for(psutil.Process(fleet.info["pids"]["trainer-1"]).children, "the trainer's child")
        children = psutil.Process(fleet.process.pid).children(recursive=True)
        assert set(fleet.info["pids"].values()) <= {child.pid for child in children}
        os.kill(fleet.info["pids"]["edge-1"], signal.SIGSTOP)
        fleet.process.kill()
        wait_for(lambda: all(map(has_ended, children)), "every child to end")
