"""The catalogue policies on fleets of real processes."""

from itertools import count

import httpx
import pytest

from tests.support.fleet import live_fleet
from tests.support.traffic import SyntheticOrigin
from tests.support.waiting import wait_for

FAVOURITES = [f"/favourite-{number}" for number in range(3)]
CATALOGUE = [*(f"/unloved-{number}" for number in range(30)), *FAVOURITES]
USERS = [f"user-{number}" for number in range(12)]


@pytest.mark.parametrize(
    ("policy", "with_files"),
    [
        ("rococache", True),
        pytest.param("rococache", False, marks=pytest.mark.long),
        pytest.param("fpcc", True, marks=pytest.mark.long),
        pytest.param("rating", False, marks=pytest.mark.long),
    ],
)
def test_the_fleets_model_keeps_the_favourites_through_scans_that_flush_lru(tmp_path, policy, with_files):
    settings = {"policy": policy, "capacity": "12", "edges": 2, "training": {"interval": 0.5}}
    if with_files:
        (tmp_path / "catalogue.txt").write_text("\n".join(CATALOGUE))
        (tmp_path / "profiles.csv").write_text("".join(f"{user},{age},{age % 2}\n" for age, user in enumerate(USERS)))
        settings |= {"catalogue": str(tmp_path / "catalogue.txt"), "profiles": str(tmp_path / "profiles.csv")}
        settings["options"] = {"alpha": 4} if policy == "rococache" else {}
    fresh = count()

    with (
        SyntheticOrigin() as origin,
        live_fleet(tmp_path, origin=origin.url, **settings) as fleet,
        httpx.Client(base_url=fleet.gateway) as client,
    ):

        def is_hit(edge, user, path):
            response = client.get(path, headers={"X-Edge": edge, "X-User-Id": user})
            assert response.status_code == 200
            return response.headers["Cache-Status"] == f"{edge}; hit"

        def favourites_outlast_a_scan(edge):
            for number in range(30):
                is_hit(edge, USERS[number % len(USERS)], f"/once-{next(fresh)}")
            return all([is_hit(edge, user, path) for user in USERS for path in FAVOURITES])  # noqa: C419

        assert not is_hit("edge-1", USERS[0], "/before-any-model")
        wait_for(lambda: is_hit("edge-1", USERS[0], "/before-any-model"), "a hit before any model")
        for edge in fleet.edges:
            favourites_outlast_a_scan(edge)
        for edge in fleet.edges:
            wait_for(lambda edge=edge: favourites_outlast_a_scan(edge), f"{edge} to pin the favourites", 200)
        assert set(FAVOURITES) <= {each["url"] for each in fleet.predictions("edge-1") if each["held"]}
        assert wait_for(lambda: fleet.status()["round"], "a round in the status")
        assert fleet.status()["errors"] == 0
