"""A gateway and an edge that each run in two processes."""

import asyncio
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from urllib.parse import urlsplit

import psutil
import pytest
import pytest_asyncio

from edgehive.services.http.messages import Response
from tests.support.fleet import has_ended, live_fleet
from tests.support.waiting import eventually
from tests.support.wire import ask, connect, get, serving


class Origin:
    def __init__(self):
        self.version, self.requests = 0, []

    async def handle(self, request):
        self.requests.append(request)
        self.version += request.method == b"POST"
        body = await request.body.read(99) if request.body else b"%d" % self.version
        return Response(200, [(b"Cache-Control", b"max-age=600")], body)


class Site:
    def __init__(self, fleet, origin):
        self.fleet, self.origin = fleet, origin
        self.ports = {"gateway": urlsplit(fleet.gateway).port, "edge-1": urlsplit(fleet.edges["edge-1"]).port}

    def processes(self, name):
        """The primary, then its worker."""
        primary = psutil.Process(self.fleet.info["pids"][name])
        return [primary, *primary.children()]

    async def wires(self, stack, name):
        """A connection to each process, in the same order. The kernel chooses, so it takes several tries."""
        found = {}

        async def try_another():
            wire = await stack.enter_async_context(connect(self.ports[name]))
            await wire.ask(get("*", method="OPTIONS"))
            address = wire.writer.get_extra_info("sockname")
            for number, process in enumerate(self.processes(name)):
                with suppress(psutil.NoSuchProcess):
                    if any(each.raddr == address for each in process.net_connections()):
                        found[number] = wire
            return len(found) == 2

        await eventually(try_another, "both processes to answer", 200)
        return found[0], found[1]


@asynccontextmanager
async def running_site(folder):
    origin = Origin()
    async with serving(origin.handle) as server:
        settings = {"edges": 1, "policy": "lru", "gateway": {"workers": 2}, "web": {"edge_workers": 2}}
        with live_fleet(folder, origin=server.url, **settings) as fleet:
            yield Site(fleet, origin)


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def site(tmp_path_factory):
    async with running_site(tmp_path_factory.mktemp("fleet")) as running:
        yield running


pytestmark = pytest.mark.asyncio(loop_scope="module")


async def test_a_site_has_one_cache_and_counts_each_request_once(tmp_path):
    async with running_site(tmp_path) as site, AsyncExitStack() as stack:
        wires = [*await site.wires(stack, "edge-1"), *await site.wires(stack, "gateway")]
        assert {(await wire.ask(get("/once"))).body for wire in reversed(wires) for _ in range(50)} == {b"0"}
        assert [request.target for request in site.origin.requests] == [b"/once"]
        await eventually(lambda: site.fleet.status()["requests"] >= 200)
        assert (site.fleet.status()["requests"], site.fleet.status()["local_hit_rate"]) == (200, pytest.approx(0.995))


async def test_a_worker_adds_no_hop_and_believes_no_peer_header(site):
    async with AsyncExitStack() as stack:
        for wire in await site.wires(stack, "edge-1"):
            request = get("/upload", "Edgehive-Peer: 192.0.2.1", "Content-Length: 2", method="PUT") + b"hi"
            assert (await wire.ask(request)).body == b"hi"
    direct, relayed = (request.headers.fields for request in site.origin.requests[-2:])
    assert direct[b"x-forwarded-for"] == b"127.0.0.1"
    assert direct | {b"via": direct[b"via"].count(b",")} == relayed | {b"via": relayed[b"via"].count(b",")}


async def test_a_worker_answers_hot_hits_alone_and_never_after_an_invalidation(site):
    async with AsyncExitStack() as stack:
        to_primary, to_worker = await site.wires(stack, "edge-1")
        primary, worker = site.processes("edge-1")
        for _ in range(5):
            for _ in range(5):
                current = (await to_worker.ask(get("/page"))).body
            assert current == b"%d" % site.origin.version
            primary.suspend()
            try:
                assert (await asyncio.wait_for(to_worker.ask(get("/page")), 10)).body == current
            finally:
                primary.resume()
            # The request waits in the worker's socket, ahead of the primary's message.
            worker.suspend()
            try:
                await eventually(lambda: worker.status() == psutil.STATUS_STOPPED)
                to_worker.send(get("/page"))
                await to_primary.ask(get("/page", method="POST"))
            finally:
                worker.resume()
            assert (await to_worker.answer()).body != current


@pytest.mark.parametrize("name", ["edge-1", "gateway"])
async def test_a_worker_is_replaced_and_does_not_outlive_its_primary(site, name):
    _, worker = site.processes(name)
    worker.kill()
    await eventually(lambda: has_ended(worker))
    async with AsyncExitStack() as stack:
        for wire in await site.wires(stack, name):
            assert (await wire.ask(get("/once"))).status == 200
    primary, worker = site.processes(name)
    primary.kill()
    await eventually(lambda: has_ended(worker))

    async def serves():
        with suppress(OSError):
            return (await ask(site.ports[name], get("/once"))).status == 200

    await eventually(serves, timeout=200)
