"""Runs a fleet that writes every stored format, and packs its state folder for test_released.py.

Usage: python -m tests.formats.record

The traffic is synthetic, and the secrets in the archive guard nothing.
"""

import tarfile
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.fleet import live_fleet
from tests.support.origin import File, Origin, Route, fetch
from tests.support.waiting import wait_for

#: A cache is kept only for the origin that filled it, so the port is fixed, below those that tests draw.
PORT = 11_987
SETTINGS = {"edges": 1, "capacity": "40", "privacy": {"epsilon": 1, "period": "5s"}}
BIG, PURGED, WANTED = "/big", "/purged", "bytes=300000-300009"
BODIES = {f"/{n}": b"object %d" % n for n in range(30)} | {PURGED: b"gone", BIG: bytes(range(251)) * 8000}
#: What `up` writes anew at each start.
_TRANSIENT = {"logs", "run", "broker", "lock", "up.log", "edgehive.toml", "redis.conf"}


def scripted_origin():
    origin = Origin(PORT)
    origin.routes |= {
        path: Route(path, File(body, cache_control="max-age=2000000000")) for path, body in BODIES.items()
    }
    return origin


def anonymous(member):
    member.uname = member.gname = ""
    return None if Path(member.name).name in _TRANSIENT else member


def main():
    with TemporaryDirectory() as folder:
        with scripted_origin() as origin, live_fleet(Path(folder), origin=origin.url, **SETTINGS) as fleet:

            def has_learned():
                for path in BODIES.keys() - {BIG}:
                    fetch(fleet.gateway, path)
                edge = fleet.status()["edges"][0]
                return edge["model_version"] >= 2 and edge["privacy"]["epsilon"]

            fetch(fleet.gateway, BIG, range=WANTED)
            wait_for(has_learned, "two models", 200)
            fleet.api.call("POST", "/api/v1/purge", {"urls": [PURGED]})
            fleet.api.call("PUT", "/api/v1/edges/edge-1/quarantine")
            wait_for(lambda: fleet.status()["edges"][0]["objects"] == len(BODIES) - 1, "the purge")
            status = fleet.status()
        with tarfile.open(Path(__file__).with_name(f"state-{version('edgehive')}.tar.xz"), "w:xz") as archive:
            archive.add(folder, ".", filter=anonymous)
    print("Add to RELEASES:", (status["requests"], status["round"], status["edges"][0]["privacy"]["epsilon"]))


if __name__ == "__main__":
    main()
