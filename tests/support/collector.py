"""A real collector in a process of its own."""

import tomli_w

from edgehive.services.cli.client import Api
from edgehive.wire.topics import Role
from tests.support.fleet import EDGEHIVE
from tests.support.servers import Server


class CollectorProcess(Server):
    def __init__(self, broker, folder, **settings):
        super().__init__()
        self.url = f"http://127.0.0.1:{self.port}"
        self.token = broker.credentials.admin_token
        self.api = Api(self.url, self.token)
        self.config = folder / "collector.toml"
        own = {"listen": str(self.port), "state_dir": str(folder), **settings}
        self.config.write_text(tomli_w.dumps(broker.config(Role.COLLECTOR) | own))

    def command(self):
        return [*EDGEHIVE, "collector", "--config", str(self.config)]

    def status(self):
        return self.api.call("GET", "/api/v1/status")
