import pytest

from edgehive import read_trace


@pytest.fixture
def read(tmp_path):
    """Reads a file with this content."""

    def read(content, *columns):
        path = tmp_path / "trace"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_trace(path, columns)

    return read
