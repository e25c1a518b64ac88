"""`edgehive` and `edgehive up`, run as a user would."""

import json
import subprocess
import sys
from contextlib import contextmanager

import tomli_w

from edgehive.services.cli.client import Api
from edgehive.services.runtime.net import free_port
from tests.support.waiting import wait_for

EDGEHIVE = [sys.executable, "-P", "-m", "edgehive.services.cli"]


def edgehive(*arguments, **options):
    """Runs a command to its end."""
    return subprocess.run([*EDGEHIVE, *map(str, arguments)], capture_output=True, text=True, **options)


class LiveFleet:
    def __init__(self, folder, process):
        self.folder, self.process = folder, process
        self.gateway, self.dashboard = self.info["gateway"], self.info["dashboard"]
        self.edges = {edge["id"]: edge["url"] for edge in self.info["edges"]}
        self.api = Api(self.dashboard, self.info["admin_token"])

    @property
    def info(self):
        return json.loads((self.folder / "fleet.json").read_text())

    def status(self):
        return self.api.call("GET", "/api/v1/status")


@contextmanager
def live_fleet(folder, **settings):
    """Runs `edgehive up` with these settings. Logs are in `folder/logs`."""
    folder.mkdir(parents=True, exist_ok=True)
    config = folder / "edgehive.toml"
    config.write_text(tomli_w.dumps({"port": free_port(2), "state_dir": str(folder), **settings}))
    (folder / "fleet.json").unlink(missing_ok=True)
    with (folder / "up.log").open("w") as log:
        process = subprocess.Popen([*EDGEHIVE, "up", "--config", str(config)], stdout=log, stderr=log)
    try:
        wait_for(lambda: (folder / "fleet.json").exists() or process.poll() is not None, "the fleet", 200)
        assert process.poll() is None, (folder / "up.log").read_text()
        yield LiveFleet(folder, process)
    finally:
        process.terminate()
        process.wait()
