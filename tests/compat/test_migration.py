"""The move of 0.1.0's responses out of Redis, with an edge that is killed on the way and a Redis that is late."""

import random
import signal

import pytest

from tests.compat.release import Release
from tests.support.edges import running_edges
from tests.support.origin import Origin, fetch
from tests.support.waiting import wait_for

DATA = random.Random(5).randbytes(1_500_000)
COUNT = 120


def body_for(path):
    return path.encode() + DATA[: len(DATA) if path.endswith("7") else 500_000]


@pytest.mark.slow
@pytest.mark.parametrize("store", ["disk", "redis"])
def test_an_interrupted_migration_loses_nothing(store, tmp_path):
    with Origin() as origin, running_edges(tmp_path, origin, collector=False, capacity="1GiB") as rig:
        (edge,) = rig.edges
        route = origin.route(lambda exchange: exchange.reply(body_for(exchange.path), cache_control="max-age=3600"))
        paths = [f"{route}?{number}" for number in range(COUNT)]
        edge.stop()
        edge.redis.flushall()
        edge.settings["state_dir"] = str(tmp_path / "released")
        with Release("0.1.0").program().service("edge", tmp_path / "released", **edge.settings):
            wait_for(lambda: fetch(edge.admin, "/readyz").status == 200)
            assert all(edge.get(path).body == body_for(path) for path in paths)
            wait_for(lambda: len(edge.records()) == COUNT)

        edge.redis_server.process.send_signal(signal.SIGSTOP)
        edge.start(on_bus=False, cache={"store": store})
        assert edge.get(origin.fixed(b"passed on")).body == b"passed on"
        edge.redis_server.process.send_signal(signal.SIGCONT)
        while len(edge.records()) == COUNT:
            assert edge.process.poll() is None, edge.log
        edge.kill()
        assert edge.records(), "the migration had ended before the kill"

        edge.start()
        wait_for(lambda: not edge.records() and not edge.redis.exists("edgehive:1:edge-1:cache"), "the migration")
        assert all(edge.get(path).body == body_for(path) for path in paths)
        assert len(route.seen) == COUNT
        wait_for(lambda: edge.gauge("objects") == COUNT)
