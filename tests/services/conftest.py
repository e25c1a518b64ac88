import pytest

from tests.support.servers import Broker
from tests.support.stage import Stage


@pytest.fixture
async def stage(tmp_path):
    with Broker("nats", tmp_path / "broker") as broker:
        async with Stage(broker, tmp_path) as stage:
            yield stage
