"""Edges, their Redis servers, a broker and a collector, each of which a test can stop and start."""

import json
import subprocess
import threading
import time
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from urllib.parse import quote

import redis
import tomli_w

from edgehive.services.cli.client import Api
from edgehive.services.settings.net import free_port
from edgehive.util.errors import EdgeHiveError
from edgehive.util.hashing import derive_key
from edgehive.wire.topics import MAIN, Role
from tests.support.fleet import EDGEHIVE
from tests.support.origin import asking, fetch, finish
from tests.support.servers import Broker, Redis
from tests.support.throttle import Throttle
from tests.support.waiting import wait_for


class Process:
    def __init__(self, rig, role, name, **settings):
        self.name, self.role, self.folder, self.process = name, role, rig.folder, None
        self.url, self.admin = (f"http://127.0.0.1:{free_port()}" for _ in range(2))
        addresses = {"listen": self.url[7:], "admin_listen": self.admin[7:]}
        self.settings = {**rig.settings, **rig.broker.config(role, name), **addresses, **settings}

    def launch(self, **changes):
        self.settings |= changes
        config = self.folder / f"{self.role}-{self.name}.toml"
        config.write_text(tomli_w.dumps(self.settings))
        with config.with_suffix(".log").open("a") as log:
            self.process = subprocess.Popen([*EDGEHIVE, self.role, "--config", str(config)], stderr=log)

    def start(self, on_bus=True, **changes):
        self.launch(**changes)
        self.wait(on_bus)

    def wait(self, on_bus=True):
        wait_for(lambda: (state := self.readiness()) and (state["bus"] or not on_bus), self.name)

    def readiness(self):
        assert self.process.poll() is None, self.log
        with suppress(EdgeHiveError):
            return Api(self.admin).call("GET", "/readyz")

    @property
    def log(self):
        return (self.folder / f"{self.role}-{self.name}.log").read_text()

    def stop(self):
        self.process.terminate()
        self.process.wait()

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()


class Edge(Process):
    def __init__(self, rig, name, redis_server):
        self.redis_server, self.redis = redis_server, redis.Redis.from_url(redis_server.url)
        self.sibling_url = f"http://127.0.0.1:{free_port()}"
        super().__init__(rig, Role.EDGE, name, redis_url=redis_server.url, sibling_listen=self.sibling_url[7:])
        self.get, self.asking = partial(fetch, self.url), partial(asking, self.url)

    def explain(self, url):
        token = derive_key(self.settings["fleet_key"], "query").hex()
        return json.loads(fetch(self.admin, f"/api/v1/object?url={quote(url)}", authorization=f"Bearer {token}").body)

    def holds(self, url):
        return self.explain(url)["held"]

    def holds_whole(self, url):
        return self.explain(url)["complete"]

    def gauge(self, name):
        return self.readiness()["gauges"].get(name, 0)

    def counter(self, name):
        """The sum of the counters whose names begin so, among those that have no metric of their own."""
        lines = fetch(self.admin, "/metrics").body.decode().splitlines()
        return sum(float(line.split()[-1]) for line in lines if f'event="{name}' in line)

    def records(self):
        return self.redis.keys("*:response:*")

    def files(self):
        return list((self.folder / self.name / "bodies").glob("*"))

    def peak_memory(self):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(status.partition("VmHWM:")[2].split()[0]) * 1024


class Rig:
    def __init__(self, folder, origin, broker, settings):
        self.folder, self.origin, self.broker = folder, origin, broker
        self.settings = {"origin": origin.url, "state_dir": str(folder), "policy": "lru", **settings}
        # A busy test machine must not pass for a frozen sibling, and fetch counts must be exact.
        self.settings["cache"] = {"sibling_timeout": 20, "sibling_audit": 0, **settings.get("cache", {})}
        self.collector = Process(self, Role.COLLECTOR, MAIN)
        self.edges = []

    def purge(self, **names):
        return Api(self.collector.url, self.broker.credentials.admin_token).call("POST", "/api/v1/purge", names)

    def settle(self, holder, asker):
        """Returns once `asker` knows of all that `holder` has stored since `asker` subscribed to it."""

        def known():
            holder.get(marker := self.origin.fixed())
            time.sleep(0.06)  # Asking uses up the marker, so there is nothing to poll.
            return "detail=sibling" in asker.get(marker).cache_status

        wait_for(known, "holdings to be announced")


@contextmanager
def running_edges(folder, origin, count=1, collector=True, **settings):
    with ExitStack() as stack:
        rig = Rig(folder, origin, stack.enter_context(Broker("auto", folder / "broker")), settings)
        for number in range(1, count + 1):
            rig.edges.append(Edge(rig, f"edge-{number}", stack.enter_context(Redis(folder / f"redis-{number}"))))
        processes = [*rig.edges, rig.collector] if collector else rig.edges
        for process in processes:
            stack.callback(process.kill)
            process.launch()
        for process in processes:
            process.wait()
        for edge in rig.edges:
            wait_for(lambda edge=edge: edge.gauge("edges") == count, "the edges to meet")
            siblings = min(count - 1, settings.get("neighbours", count))
            wait_for(lambda edge=edge, siblings=siblings: edge.gauge("siblings") == siblings, "the first pings")
        yield rig
        for edge in rig.edges:
            assert "Traceback" not in edge.log, edge.log


def together(edge, origin, play, requests):
    """Sends all requests while the origin holds back its first answer. Returns the route and the responses."""
    release = threading.Event()
    route = origin.route(lambda exchange: (release.wait(), play(exchange)))
    with ExitStack() as stack:
        connections = [stack.enter_context(edge.asking(route, **requests[0]))]
        wait_for(lambda: route.seen)
        connections += [stack.enter_context(edge.asking(route, **headers)) for headers in requests[1:]]
        edge.get(origin.fixed())  # The edge has read every request that was sent before this one.
        release.set()
        return route, [finish(connection) for connection in connections]


def throttled_pair(stack, folder, origin, timeout):
    """Two edges, and the link by which the second reaches the first."""
    settings = {"edge_hosts": ["127.0.0.0/8"], "cache": {"sibling_timeout": timeout}}
    rig = stack.enter_context(running_edges(folder, origin, 2, collector=False, **settings))
    holder, asker = rig.edges
    holder.stop()
    link = stack.enter_context(Throttle("127.0.0.2", int(holder.sibling_url.rpartition(":")[2])))
    holder.start(siblings={"advertise": "127.0.0.2"})
    wait_for(lambda: link.carried and asker.gauge("siblings") == holder.gauge("siblings") == 1, "the edges to meet")
    return holder, asker, link
