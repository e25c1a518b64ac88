"""Listening sockets, free ports, and why a connection failed."""

import errno
import fcntl
import os
import random
import socket
import ssl
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from edgehive.util.errors import EdgeHiveError

from .types import Address

LOOPBACK = "127.0.0.1"
#: Below the range from which the kernel numbers outgoing connections, so none can take a chosen port.
_PORTS = range(12000, 32000)
_handed_out: set[int] = set()


def listen(address: Address, *, shared: bool = False) -> socket.socket:
    """A listening socket. With `shared`, several processes may listen on the same port."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        return socket.create_server(address, family=family, backlog=4096, reuse_port=shared)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such host"
        raise EdgeHiveError(f"cannot listen on {address}: {cause.lower()}") from None


def free_port(span: int = 1) -> int:
    """The first of `span` consecutive free loopback ports.

    They stay this process's until it ends. So no other EdgeHive process of this user chooses a port whose server has
    yet to start, or is restarting.
    """
    for first in random.SystemRandom().sample(_PORTS, 500):
        ports = range(first, first + span)
        if _handed_out.isdisjoint(ports) and _reserve(ports):
            if all(map(_is_free, ports)):
                _handed_out.update(ports)
                return first
            _release(ports)
    raise EdgeHiveError(f"no free port between {_PORTS.start} and {_PORTS.stop}")


@cache
def _reservations() -> int | None:
    """The descriptor of an empty file, in which a lock on byte N reserves port N. None if there can be no such file."""
    with suppress(OSError):
        path = Path(tempfile.gettempdir(), f"edgehive-ports-{os.getuid()}.lock")
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600)
        if os.fstat(descriptor).st_uid == os.getuid():
            return descriptor
        os.close(descriptor)
    return None


def _reserve(ports: range) -> bool:
    """False if another process has reserved one of them."""
    try:
        if (descriptor := _reservations()) is not None:
            fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB, len(ports), ports.start)
    except OSError as error:
        return error.errno not in (errno.EACCES, errno.EAGAIN)  # Any other means that this file system has no locks.
    return True


def _release(ports: range) -> None:
    if (descriptor := _reservations()) is not None:
        with suppress(OSError):
            fcntl.lockf(descriptor, fcntl.LOCK_UN, len(ports), ports.start)


def _is_free(port: int) -> bool:
    try:
        listen(Address(LOOPBACK, port)).close()
    except EdgeHiveError:
        return False
    return True


def accepts(port: int) -> bool:
    """Whether something listens on this loopback port."""
    try:
        socket.create_connection((LOOPBACK, port), timeout=1).close()
    except OSError:
        return False
    return True


def why_unreachable(error: BaseException | None) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message})"
    if isinstance(error, ssl.SSLError):
        return "the TLS handshake failed"
    if isinstance(error, socket.gaierror):
        return "its name does not resolve"
    return os.strerror(error.errno).lower() if isinstance(error, OSError) and error.errno else "the connection failed"
