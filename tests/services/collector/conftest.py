import pytest

from tests.support.collector import CollectorProcess, Voices
from tests.support.servers import Broker
from tests.support.waiting import wait_for


@pytest.fixture(scope="module")
def shared_broker(tmp_path_factory):
    with Broker("nats", tmp_path_factory.mktemp("broker")) as server:
        yield server


@pytest.fixture(scope="module")
def collector(shared_broker, tmp_path_factory):
    with CollectorProcess(shared_broker, tmp_path_factory.mktemp("state"), origin="http://127.0.0.1:9") as process:
        wait_for(lambda: process.status()["bus"], "the collector to join the bus")
        yield process


@pytest.fixture(scope="module")
def voices(shared_broker):
    with Voices(shared_broker) as scripted:
        yield scripted
