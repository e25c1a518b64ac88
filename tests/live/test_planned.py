"""The `planned` policy on a fleet of real processes."""

import json

import httpx
import pytest

from tests.support.fleet import live_fleet
from tests.support.traffic import Load, SyntheticOrigin
from tests.support.waiting import wait_for

EDGES = ("edge-1", "edge-2")
#: Alone, each edge would spend its one slot on /a.
GROUP = {"origin_cost": 10, "links": dict.fromkeys(EDGES, 1), "demand": {"/a": 30, "/b": 20, "/c": 1}}
PROBLEM = {"version": 1, "sites": {edge: {"storage": 1} for edge in EDGES}, "groups": dict.fromkeys(EDGES, GROUP)}


def test_edges_divide_the_files_between_them_and_the_gateway_routes_to_each(tmp_path):
    (tmp_path / "problem.json").write_text(json.dumps(PROBLEM))
    # At this epsilon no bit flips.
    settings = {"policy": "planned", "options": {"problem": str(tmp_path / "problem.json"), "epsilon": 100}}
    with SyntheticOrigin() as origin, live_fleet(tmp_path, origin=origin.url, edges=2, **settings) as fleet:

        def answers(path):
            replies = [httpx.get(fleet.gateway + path, headers={"X-Edge": home}) for home in EDGES]
            return {reply.headers["Cache-Status"] for reply in replies}

        wait_for(lambda: [edge["objects"] for edge in fleet.status()["edges"]] == [1, 1], "the prefetches")
        assert origin.fetches == 2
        wait_for(lambda: len(answers("/a")) == len(answers("/b")) == 1, "the gateway to follow the plan")
        assert answers("/a") | answers("/b") == {"edge-1; hit", "edge-2; hit"}
        assert origin.fetches == 2
        assert {status.split(", ")[-1].split(";")[0] for status in answers("/c")} == set(EDGES)


@pytest.mark.long
def test_without_a_problem_file_edges_plan_from_their_traffic(tmp_path):
    with (
        SyntheticOrigin() as origin,
        live_fleet(tmp_path, origin=origin.url, edges=2, policy="planned", capacity="1MiB") as fleet,
        Load(fleet.gateway) as load,
    ):
        assert load.hit_rate_of_next(1500) > 0.3
        assert any(each["held"] for each in fleet.predictions("edge-1"))
    assert load.score.first_problem is None
