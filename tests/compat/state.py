"""Has a release write every stored format, for test_state.py. The secrets in the archive guard nothing."""

import json
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.compat.release import answers
from tests.support.origin import File, Origin, Route, fetch
from tests.support.waiting import wait_for

#: A cache is kept only for the origin that filled it, so the port is fixed, below those that tests draw.
PORT = 11_987
#: The history is kept for as long as the settings allow, and the responses for longer, so that the archive ages well.
HISTORY = "/history?seconds=315360000"
FOREVER = "max-age=2000000000"
SETTINGS = {
    "edges": 1,
    "capacity": "60",
    "privacy": {"epsilon": 1, "period": "5s"},
    "collector": {"retention": "3650d"},
}

SMALL = {f"/{n}": b"object %d" % n for n in range(30)}
LARGE, TAGGED, VARIED = "/large", "/tagged", "/varied"
#: Only one range of this large body is fetched.
PARTIAL, RANGE = "/partial", "bytes=300000-300009"
#: The first is purged while the edge runs. The second is purged after it stopped, so only the collector's log knows.
PURGED, PURGED_WHILE_AWAY = "/purged", "/purged-while-away"
BODIES = SMALL | {
    LARGE: bytes(range(241)) * 13_000,
    PARTIAL: bytes(range(251)) * 8000,
    TAGGED: b"tagged",
    PURGED: b"gone",
    PURGED_WHILE_AWAY: b"going",
}
TAG = "product-7"
VARIANTS = {"en": b"hello", "fr": b"bonjour"}
#: What `up` writes anew at each start.
_TRANSIENT = {"logs", "run", "broker", "lock", "reserve", "up.log", "edgehive.toml", "redis.conf"}


def scripted_origin():
    def greet(exchange):
        exchange.reply(VARIANTS[exchange.headers["Accept-Language"]], cache_control=FOREVER, vary="Accept-Language")

    origin = Origin(PORT)
    origin.routes[VARIED] = Route(VARIED, greet)
    for path, body in BODIES.items():
        extra = {"x_path": path, "surrogate_key": TAG if path == TAGGED else None}
        origin.routes[path] = Route(path, File(body, cache_control=FOREVER, extra=extra))
    return origin


def record(program, destination):
    """Writes the state folder to state.tar.xz, and what the release's API said about it to state.json."""
    with TemporaryDirectory() as temporary:
        folder = Path(temporary) / "state"
        with scripted_origin() as origin, program.up(folder, origin=origin.url, **SETTINGS) as fleet:
            reported = _fill(fleet)
            collector = fleet.settings_of("collector")
        with program.service("collector", Path(temporary), **collector):
            wait_for(lambda: answers(f"{fleet.dashboard}/healthz"), "the collector")
            assert not fleet.call("POST", "/purge", {"urls": [PURGED_WHILE_AWAY]})["sent"]
        with tarfile.open(destination / "state.tar.xz", "w:xz") as archive:
            archive.add(folder, ".", filter=_anonymous)
    (destination / "state.json").write_text(json.dumps(reported, indent=2) + "\n")


def _fill(fleet):
    sent = 0

    def get(path, **headers):
        nonlocal sent
        sent += 1
        assert fetch(fleet.gateway, path, **headers).status in (200, 206)

    def edge():
        return fleet.status()["edges"][0]

    def has_learned():
        for path in SMALL:
            get(path)
        return edge()["model_version"] >= 2 and edge()["privacy"]["epsilon"]

    get(PARTIAL, range=RANGE)
    for path in (LARGE, TAGGED, PURGED, PURGED_WHILE_AWAY):
        get(path)
    for language in VARIANTS:
        get(VARIED, accept_language=language)
    wait_for(has_learned, "two models", 200)
    wait_for(lambda: fleet.status()["requests"] == sent, "the last report")
    held = edge()["objects"]
    fleet.call("POST", "/purge", {"urls": [PURGED]})
    fleet.call("PUT", "/edges/edge-1/quarantine")
    wait_for(lambda: edge()["objects"] == held - 1, "the purge")
    epsilon, rounds = edge()["privacy"]["epsilon"], fleet.call("GET", "/rounds")["rounds"]
    return {"time": fleet.status()["time"], "requests": sent, "epsilon": epsilon, "rounds": rounds}


def _anonymous(member):
    member.uname = member.gname = ""
    return None if Path(member.name).name in _TRANSIENT else member
