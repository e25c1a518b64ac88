import os
import socket
import subprocess
import sys
from contextlib import contextmanager

import pytest

from edgehive.services.settings import net
from edgehive.services.settings.urls import url_allowed
from edgehive.util.errors import EdgeHiveError


@pytest.mark.parametrize(
    ("url", "allowed"),
    [
        ("http://edge-1:80", True),
        ("https://127.0.0.3:443", True),
        ("http://127.0.1.3:80", False),
        ("http://edge-1.example.org:80", False),
        ("http://edge-1:80@example.org:80", False),
        ("http://edge-1:80/path", False),
        ("http://edge-1:99999", False),
        ("http://edge-1:80\n", False),
        ("file://edge-1:80", False),
    ],
)
def test_an_announced_address_must_match_a_pattern_whole(url, allowed):
    assert url_allowed(url, ["edge-*", "127.0.0.0/24"]) == allowed


CHOOSER = """
import sys
from edgehive.services.settings import net
net._PORTS = range(11000, 11500)
print(*(net.free_port() for _ in range(100)), flush=True)
sys.stdin.read()
"""


@contextmanager
def chosen_ports(temporary):
    """A hundred of 500 ports, chosen by a process that lives on and listens on none of them."""
    command, environment = [sys.executable, "-c", CHOOSER], os.environ | {"TMPDIR": str(temporary)}
    with subprocess.Popen(command, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        yield set(process.stdout.readline().split())


def test_two_processes_never_choose_the_same_port(tmp_path):
    with chosen_ports(tmp_path) as ours, chosen_ports(tmp_path) as theirs:
        assert len(ours | theirs) == 200


def test_a_port_that_proved_busy_is_left_for_other_processes(monkeypatch):
    with socket.create_server((net.LOOPBACK, 0)) as busy:
        port = busy.getsockname()[1]
        monkeypatch.setattr(net.random.SystemRandom, "sample", lambda *_: [port])
        with pytest.raises(EdgeHiveError, match="no free port"):
            net.free_port()
    other = f"from edgehive.services.settings import net; print(net._reserve(range({port}, {port + 1})))"
    assert subprocess.check_output([sys.executable, "-c", other], text=True) == "True\n"


def test_ports_are_chosen_without_following_a_link_in_place_of_the_lock_file(tmp_path):
    (tmp_path / f"edgehive-ports-{os.getuid()}.lock").symlink_to(tmp_path / "elsewhere")
    with chosen_ports(tmp_path) as ports:
        assert len(ports) == 100
    assert not (tmp_path / "elsewhere").exists()
