"""What trainers and the aggregator share: a child process that holds torch, and exists only while it is needed.

Python cannot unload torch, which takes over 200 MiB. So whatever needs it lives in a child, and the memory returns when
the child ends. Parent and child exchange pickles over a socket pair that no other process holds. What came from the
network travels inside them as bytes or protobuf messages, and is never unpickled itself.
"""

import asyncio
import os
import pickle
import signal
import socket
import struct
import sys
import threading
import time
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, Generic, TypeVar

from edgehive.models.base import Task
from edgehive.models.registry import TASKS
from edgehive.util.context import Option
from edgehive.util.errors import EdgeHiveError

from .logs import configure_logging

Held = TypeVar("Held")
T = TypeVar("T")

#: A child that has not been needed for this many seconds is ended. Starting another takes a few seconds.
IDLE_SECONDS = 45.0
_LENGTH = struct.Struct("<Q")


class ChildDied(EdgeHiveError):
    """The child ended during a call, as when the kernel kills it for lack of memory. What it held is lost."""


def load_task(name: str, options: Mapping[str, Option], catalogue_size: int) -> Task:
    """Imports torch, limited to one thread. That takes seconds."""
    os.environ.update(OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")
    return TASKS.load(name)(options, catalogue_size)


class ModelProcess(Generic[Held]):
    """Keeps what `build` returns in a child process. Make one call at a time."""

    def __init__(self, build: Callable[[], Held], name: str, log_level: str) -> None:
        self._build, self._arguments = build, (name, log_level)
        self._child: asyncio.subprocess.Process | None = None
        self._streams: tuple[asyncio.StreamReader, asyncio.StreamWriter] | None = None
        self._needed_at = 0.0

    @property
    def is_running(self) -> bool:
        return self._child is not None and self._child.returncode is None

    async def start(self, *, idly: bool = False) -> None:
        await self.stop()
        ours, theirs = socket.socketpair()
        with theirs:
            self._streams = await asyncio.open_connection(sock=ours)
            command = (sys.executable, "-P", "-m", __name__, *self._arguments)
            self._child = await asyncio.create_subprocess_exec(*command, stdin=theirs.fileno())
        try:
            await self.call(self._build, idly=idly)  # type: ignore[arg-type]
        except BaseException:
            await self.stop()
            raise

    async def call(self, action: Callable[[Held], T], *, idly: bool = False, keeps_alive: bool = True) -> T:
        """Runs `action` on the held object, and returns its result or raises its exception here.

        With `idly`, it gets the processor only when nothing else wants it.
        """
        assert self._streams is not None, "the child has not been started"
        reader, writer = self._streams
        try:
            writer.write(_frame((action, idly)))
            (length,) = _LENGTH.unpack(await reader.readexactly(_LENGTH.size))
            error, result = pickle.loads(await reader.readexactly(length))
        except (EOFError, OSError, RuntimeError):  # uvloop raises the last for a write to a closed socket.
            await self.stop()
            raise ChildDied("the process that holds the model died: check whether memory ran out") from None
        if keeps_alive:
            self._needed_at = time.monotonic()
        if error is not None:
            raise error
        return result  # type: ignore[no-any-return]

    async def stop_if_idle(self) -> None:
        if self._child is not None and time.monotonic() - self._needed_at > IDLE_SECONDS:
            await self.stop()

    async def stop(self) -> None:
        """Does not wait for a call that is under way."""
        child, streams, self._child, self._streams = self._child, self._streams, None, None
        if streams is not None:
            streams[1].close()
        if child is not None:
            with suppress(ProcessLookupError):
                child.kill()
            await child.wait()


def _frame(message: object) -> bytes:
    data = pickle.dumps(message)
    return _LENGTH.pack(len(data)) + data


def _yield_to_all() -> None:
    """On Linux this affects the calling thread only.

    At the lowest niceness a thread still takes 1.5% of a busy core, in slices long enough to double a hit's p99.
    """
    os.nice(19)
    with suppress(AttributeError, OSError):
        os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))


def _serve_parent() -> None:
    """Each call runs on a new thread, so that it has a priority of its own and the parent's end is noticed at once."""
    parent = socket.socket(fileno=0)
    parent.setblocking(True)
    held: list[Any] = []

    def run(request: bytes) -> None:
        try:
            action, idly = pickle.loads(request)
            if idly:
                _yield_to_all()
            if held:
                reply = _frame((None, action(held[0])))
            else:
                held.append(action())
                reply = _frame((None, None))
        except EdgeHiveError as error:
            reply = _frame((EdgeHiveError(str(error)), None))
        except BaseException:
            reply = _frame((RuntimeError(f"the model failed:\n{traceback.format_exc()}"), None))
        with suppress(OSError):
            parent.sendall(reply)

    with suppress(OSError), parent.makefile("rb") as requests:
        while header := requests.read(_LENGTH.size):
            threading.Thread(target=partial(run, requests.read(*_LENGTH.unpack(header)))).start()
    os._exit(0)  # Tearing the interpreter down under a thread that is inside torch would abort the process.


if __name__ == "__main__":
    for ignored in (signal.SIGINT, signal.SIGHUP):
        signal.signal(ignored, signal.SIG_IGN)  # A terminal sends these to the parent too, which decides.
    configure_logging(*sys.argv[1:])
    _serve_parent()
