"""What each release stored, opened by this one. `python -m tests.formats.record` adds a release's state folder."""

import tarfile
from pathlib import Path

import pytest

from tests.formats.record import BIG, BODIES, PURGED, SETTINGS, WANTED, scripted_origin
from tests.support.fleet import live_fleet
from tests.support.origin import fetch
from tests.support.waiting import wait_for

#: For each archive, the status as its release showed it: requests, the round, and the epsilon spent.
RELEASES = {"0.1.0": (2574, 2, 1.99)}


@pytest.mark.parametrize("release", RELEASES)
def test_a_fleet_carries_on_from_the_state_of_a_release(release, tmp_path):
    requests, last_round, epsilon = RELEASES[release]
    with tarfile.open(Path(__file__).with_name(f"state-{release}.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    with scripted_origin() as origin, live_fleet(tmp_path, origin=origin.url, **SETTINGS) as fleet:
        wait_for(lambda: fleet.status()["edges"][0]["model_version"], "the stored model")
        status = fleet.status()
        assert status["requests"] == requests and status["round"] >= last_round
        assert status["edges"][0]["standing"]["quarantined"]
        assert status["edges"][0]["privacy"]["epsilon"] >= epsilon > 0
        assert last_round in [each["number"] for each in fleet.api.call("GET", "/api/v1/rounds")["rounds"]]

        for path in BODIES.keys() - {BIG, PURGED}:
            assert fetch(fleet.gateway, path).body == BODIES[path]
        assert fetch(fleet.gateway, BIG, range=WANTED).body == BODIES[BIG][300_000:300_010]
        assert not any(route.seen for route in origin.routes.values())
        assert "fwd=uri-miss" in fetch(fleet.gateway, PURGED).cache_status

        # The trainer's log, and the checkpoints of earlier models.
        fleet.api.call("DELETE", "/api/v1/edges/edge-1/quarantine")
        wait_for(lambda: fleet.status()["round"] > last_round, "a round on the stored log")
        assert fleet.api.call("POST", "/api/v1/rollback", {"version": 1})["model_version"] > last_round
