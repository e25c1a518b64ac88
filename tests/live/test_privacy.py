"""Private demand reports on a fleet of real processes."""

import pytest

from tests.support.fleet import live_fleet
from tests.support.traffic import SyntheticOrigin
from tests.support.waiting import wait_for


@pytest.mark.long
def test_the_status_shows_the_budget_grow_even_without_requests(tmp_path):
    privacy = {"epsilon": 0.5, "period": "1s"}
    with SyntheticOrigin() as origin, live_fleet(tmp_path, origin=origin.url, edges=1, privacy=privacy) as fleet:

        def spent():
            return fleet.status()["edges"][0]["privacy"] or {"epsilon": 0}

        wait_for(lambda: spent()["epsilon"] > 1.4, "three reports")
        assert spent()["delta"] > 3.9e-7
