"""`up`, `invite` and `join` from a wheel, on test hosts with a slow link between them."""

import shutil
import subprocess
import sys
import time
from itertools import count
from pathlib import Path

import pytest

from tests.support.joining import Box, borrows
from tests.support.namespaces import Network, unavailable
from tests.support.traffic import unrelated_paths
from tests.support.waiting import wait_for

ROOT = Path(__file__).parents[2]
PATHS = unrelated_paths("far")


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The command from a wheel. Its dependencies are this environment's."""
    folder = tmp_path_factory.mktemp("wheel")
    for name in ("src", "services"):
        shutil.copytree(
            ROOT / name, folder / "source" / name, ignore=shutil.ignore_patterns("__pycache__", "*.egg-info")
        )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, folder / "source")
    python = [sys.executable, "-m"]
    subprocess.check_output([*python, "build", "--wheel", "--no-isolation", "-o", folder, folder / "source"])
    subprocess.check_output([*python, "pip", "install", "--no-deps", "--target", folder / "lib", *folder.glob("*.whl")])
    prefix = ["env", f"PYTHONPATH={folder / 'lib'}", sys.executable, "-P"]
    where = subprocess.check_output([*prefix, "-c", "import edgehive.services as s; print(s.__file__)"], text=True)
    assert where.startswith(str(folder))
    return [*prefix, str(folder / "lib/bin/edgehive")]


@pytest.fixture
def network():
    if reason := unavailable():
        pytest.skip(reason)
    with Network() as network:
        yield network


@pytest.fixture
def hub(network, installed, tmp_path):
    origin, host = network.host("origin", delay=0.05), network.host("hub")
    origin.popen([*installed, "origin", "--listen", f"{origin.address}:8000"])
    wait_for(lambda: origin.run(["ss", "-Hltn"]).stdout, "the origin")
    with Box(tmp_path / "hub", host, installed) as hub:
        hub.up = ["up", "--origin", f"http://{origin.address}:8000", "--edges", "1"]
        hub.host = host
        yield hub


def is_held(box, path):
    return box.fetch(path, cache_control="only-if-cached").status == 200


def learn_together(hub, site):
    """Sends traffic to both until the site has a newer model, from a round in which both took part."""
    before, turns = hub.status()["round"], count()

    def done():
        for _ in range(20):
            turn = next(turns)
            for box in (hub, site):
                assert box.fetch(f"/objects/{turn * turn % 41}", x_user_id=turn % 9).status == 200
        status = hub.status()
        rounds = [each for each in (status["training"] or {}).get("rounds", ()) if each["number"] > before]
        together = any(each["accepted"] == 2 for each in rounds)
        return together and all(edge["model_version"] > before for edge in status["edges"])

    wait_for(done, "a round with both sites", 240)


@pytest.mark.timeout(1500)
@pytest.mark.parametrize("cut", [pytest.param(10, marks=pytest.mark.slow), pytest.param(600, marks=pytest.mark.long)])
def test_a_site_shares_purges_and_learns_and_survives_a_restart_and_a_partition(network, installed, hub, cut, tmp_path):
    host = network.host("library", delay=0.01)
    hub.start(*hub.up, "--public-address", hub.host.address)
    with Box(tmp_path / "library", host, installed) as site:
        site.start("join", hub.output_of("invite", "library"), "--public-address", host.address)
        assert hub.public_ports() == [f"{hub.host.address}:{port}" for port in (9080, 9081, 9082)]
        assert site.public_ports() == [f"{host.address}:9080"]
        for taker, giver in ((site, hub), (hub, site)):
            wait_for(lambda: borrows(taker, giver, PATHS), "a sibling hit")  # noqa: B023

        for path in ("/purged", "/purged-meanwhile", "/kept"):
            for box in (hub, site):
                wait_for(lambda: box.fetch(path) and is_held(box, path), "a stored copy")  # noqa: B023
        hub.output_of("purge", "/purged")
        assert not is_held(hub, "/purged")
        assert not is_held(site, "/purged")
        learn_together(hub, site)

        site.stop()
        assert site.start("join").fetch("/kept").cache_status == "library; hit"

        pids = site.info["pids"]
        with network.partition(host, hub.host):
            until = time.monotonic() + cut
            assert "library" in hub.run("purge", "/purged-meanwhile").stderr
            while time.monotonic() < until:
                assert [box.fetch(path).status for box in (hub, site) for path in ("/kept", next(PATHS))] == [200] * 4
                time.sleep(cut / 20)
        wait_for(lambda: not is_held(site, "/purged-meanwhile"), "the purge that the site missed", 180)
        wait_for(lambda: borrows(site, hub, PATHS), "a sibling hit", 180)
        learn_together(hub, site)
        assert site.info["pids"] == pids


@pytest.mark.long
@pytest.mark.timeout(900)
def test_a_site_behind_nat_borrows_purges_and_learns_and_opens_no_port(network, installed, hub, tmp_path):
    assert hub.start(*hub.up).public_ports() == []
    hub.stop()
    hub.start(*hub.up, "--public-address", hub.host.address)
    with Box(tmp_path / "ship", network.host("ship", delay=0.01, nat=True), installed) as ship:
        assert ship.start("join", hub.output_of("invite", "ship")).public_ports() == []
        wait_for(lambda: borrows(ship, hub, PATHS), "a sibling hit")
        assert not any(borrows(hub, ship, PATHS) for _ in range(10))
        wait_for(lambda: ship.fetch("/purged") and is_held(ship, "/purged"), "a stored copy")
        assert "ship" in hub.output_of("why", "/purged")
        ship.output_of("purge", "/purged")
        assert not is_held(ship, "/purged")
        learn_together(hub, ship)
