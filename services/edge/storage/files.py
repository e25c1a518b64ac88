"""Open files that the event loop and threads can share, the thread that changes them, and how the disk is doing."""

import asyncio
import errno
import logging
import os
import time
import weakref
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from edgehive.wire.metrics import Meter

log = logging.getLogger(__name__)
T = TypeVar("T")

_MAX_BUFFERS = 512
#: A fault's gauge stays up, and its line is not logged again, until it has not recurred for this many seconds.
_MEMORY = 30.0


class OpenFile:
    """It stays usable after it is deleted, and closes with its last reference, which a thread at work may hold."""

    def __init__(self, path: Path | int, flags: int = os.O_RDONLY) -> None:
        self.descriptor = path if isinstance(path, int) else os.open(path, flags, 0o600)
        weakref.finalize(self, os.close, self.descriptor)

    def read(self, offset: int, size: int) -> bytes:
        return os.pread(self.descriptor, size, offset)

    def write(self, offset: int, buffers: Sequence[bytes]) -> None:
        for start in range(0, len(buffers), _MAX_BUFFERS):
            some = buffers[start : start + _MAX_BUFFERS]
            end = offset + sum(map(len, some))
            offset += os.pwritev(self.descriptor, some, offset)
            while offset < end:  # After a short write, the next one says why.
                offset += os.pwrite(self.descriptor, b"".join(some)[offset - end :], offset)

    def allocate(self, size: int) -> None:
        if hasattr(os, "posix_fallocate"):
            try:
                os.posix_fallocate(self.descriptor, 0, size)
            except OSError as error:
                if error.errno not in (errno.EOPNOTSUPP, errno.EINVAL):
                    raise


class WriterThread:
    """The one thread that changes a store's folder, so changes reach it in the order in which they were asked for."""

    def __init__(self) -> None:
        self._executor = ThreadPoolExecutor(1, "segments")

    def run(self, action: Callable[[], T]) -> asyncio.Future[T]:
        return asyncio.get_running_loop().run_in_executor(self._executor, action)


def sync_folder(folder: Path) -> None:
    file = OpenFile(folder)
    os.fsync(file.descriptor)


def out_of_space(error: OSError) -> bool:
    return error.errno in (errno.ENOSPC, errno.EDQUOT)


class StoreHealth:
    """Turns the store's faults into one log line for each spell of them, and into the gauges that alerts watch."""

    def __init__(self, meter: Meter) -> None:
        self._meter = meter
        self._last = dict.fromkeys(("store_full", "store_failing", "redis_full"), -_MEMORY)

    def failed(self, doing: str, error: OSError) -> None:
        self._meter.count("store_errors")
        self.note("store_full" if out_of_space(error) else "store_failing", f"cannot {doing}: {error}")

    @contextmanager
    def watching(self, doing: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.failed(doing, error)
            raise

    def damaged(self) -> None:
        self._meter.count("records_unreadable")

    def note(self, gauge: str, message: str) -> None:
        now = time.monotonic()
        if now - self._last[gauge] >= _MEMORY:
            log.warning("%s", message)
        self._last[gauge] = now

    def measure(self) -> None:
        now = time.monotonic()
        self._meter.gauges |= {gauge: int(now - last < _MEMORY) for gauge, last in self._last.items()}
