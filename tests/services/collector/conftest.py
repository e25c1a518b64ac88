import pytest

from tests.support.collector import CollectorProcess


@pytest.fixture
def collector(broker, tmp_path):
    with CollectorProcess(broker, tmp_path) as process:
        yield process
