"""The checks that `replay` and the fault suite rest on can fail."""

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from edgehive.services.cli.demo.origin import SIZE_HEADER, synthetic_body
from edgehive.services.cli.demo.visitor import Visit, Visitor

RIGHT = b"".join(synthetic_body("/a", 70_000))
SYNTHETIC = {SIZE_HEADER: "70000"}
HIT = {"Cache-Status": "edge-1; hit"}


@pytest.mark.parametrize(
    ("answers", "wrong"),
    [
        ([(RIGHT, SYNTHETIC)], 0),
        ([(RIGHT[:-1], SYNTHETIC)], 1),
        ([(b"".join(synthetic_body("/b", 70_000)), SYNTHETIC)], 1),
        ([(b"one", {"ETag": '"1"'}), (b"two", {"ETag": '"1"'})], 1),
        ([(b"one", {"ETag": '"1"'}), (b"two", {"ETag": '"2"'})], 0),
        ([(b"one", {}), (b"two", HIT)], 1),
        ([(b"one", {}), (b"two", {}), (b"one", HIT), (b"two", HIT)], 0),
    ],
)
async def test_wrong_bodies_are_counted(answers, wrong):
    pending = iter(answers)

    async def answer(_):
        body, headers = next(pending)
        return web.Response(body=body, headers=headers)

    async with RawTestServer(answer) as server:
        visitor = Visitor(f"http://127.0.0.1:{server.port}", concurrency=1)
        await visitor.run([Visit(0, "/a")] * len(answers))
    assert (visitor.score.requests, visitor.score.wrong_bodies) == (len(answers), wrong)
