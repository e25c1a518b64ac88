"""The `dpfl` policy on a fleet of real processes."""

from edgehive.services.cli.demo.visitor import Visit
from edgehive.wire.topics import GOSSIP
from tests.support.fleet import live_fleet
from tests.support.tap import raw_client
from tests.support.traffic import SyntheticOrigin, send
from tests.support.waiting import wait_for


def test_one_edges_bits_change_what_the_other_expects(tmp_path):
    with (
        SyntheticOrigin() as origin,
        live_fleet(tmp_path, origin=origin.url, edges=2, policy="dpfl", capacity="8") as fleet,
    ):
        url, passwords = fleet.bus_access()
        user = next(name for name in passwords if name.startswith("gateway"))

        def favourite_of_edge_1():
            """On its own, edge-1 would put /a first."""
            paths = {"edge-2": ["/b"] * 32, "edge-1": ["/a", "/b"] * 15 + ["/a", "/a"]}
            visits = [Visit(0, path, "ann", edge) for edge, each in paths.items() for path in each]
            assert send(fleet.gateway, visits).first_problem is None
            objects = fleet.predictions("edge-1")
            return objects and objects[0]["url"]

        with raw_client(url, user, passwords[user], [(GOSSIP.path(), 0)]) as tap:
            wait_for(lambda: str(favourite_of_edge_1()).endswith("/b"), "the neighbour's advice")
            wait_for(lambda: len({topic for topic, _ in tap.heard}) == 2, "a gradient from each edge")
        # 4,096 places at a bit each, and a frame.
        assert all(len(payload) < 512 + 64 for _, payload in tap.heard)
