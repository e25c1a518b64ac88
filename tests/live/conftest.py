import pytest

from tests.support.traffic import SyntheticOrigin


@pytest.fixture(scope="module")
def origin():
    with SyntheticOrigin() as origin:
        yield origin
