"""Extra processes of one service, which share its port, are restarted when they die, and die with it."""

import asyncio
import json
import logging
import os
import resource
import signal
import socket
import sys
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from functools import partial

from ..settings import Settings
from ..settings.net import listen
from ..settings.root import missing
from .garbage import GarbagePacer
from .reloading import Reloader

log = logging.getLogger(__name__)

RESTART_DELAY = 1.0
#: The variable that names the socket on which a worker is sent its parent's settings after each reload.
_RELOADS = "RELOAD_DESCRIPTOR"
_MAX_SETTINGS = 64 << 20

#: The parent's side of the socket to one worker. It runs until the worker closes it.
Conversation = Callable[[asyncio.StreamReader, asyncio.StreamWriter], Awaitable[object]]


def content_listener(settings: Settings, workers: int) -> socket.socket:
    if settings.listen is None:
        raise missing("listen")
    if workers > 1:
        listen(settings.listen).close()  # Or the port could be shared, unnoticed, with another fleet.
    return listen(settings.listen, shared=workers > 1)


def prepare_to_serve(settings: Settings) -> None:
    """Call it on the event loop, once everything is imported."""
    GarbagePacer().start()
    # The usual soft limit of 1,024 open files would cap connections far below `max_connections`.
    wanted = 2 * settings.web.max_connections + 4096
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= soft < wanted:
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted if hard < 0 else min(wanted, hard), hard))


async def keep_worker(
    module: str,
    settings: Settings,
    *,
    reloader: Reloader | None = None,
    arguments: Sequence[str] = (),
    descriptors: Sequence[int] = (),
    talk: Conversation = lambda reader, writer: reader.read(),
) -> None:
    """Keeps `python -m module` running, and lets it drain when cancelled. It follows `reloader`'s settings."""
    source = reloader or Reloader(settings)

    async def run_once() -> None:
        (ours, theirs), (our_reloads, their_reloads) = socket.socketpair(), socket.socketpair()
        reader, writer = await asyncio.open_connection(sock=ours)
        _, reloads = await asyncio.open_connection(sock=our_reloads)
        with theirs, their_reloads:
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", module, *arguments),
                stdin=theirs.fileno(),
                pass_fds=[*descriptors, their_reloads.fileno()],
                env=os.environ | {_RELOADS: str(their_reloads.fileno())},
            )

        def pass_on(new: Settings) -> Callable[[], None] | None:
            return None if reloads.is_closing() else partial(reloads.write, _encode(new))

        writer.write(_encode(source.settings))
        source.callbacks.append(pass_on)
        conversation = asyncio.ensure_future(talk(reader, writer))
        try:
            with suppress(ConnectionError):
                await asyncio.shield(conversation)
        except asyncio.CancelledError:
            with suppress(ProcessLookupError):
                process.terminate()
            await asyncio.wait([conversation], timeout=settings.web.drain_timeout + 2)
            raise
        finally:
            source.callbacks.remove(pass_on)
            conversation.cancel()
            reloads.close()
            writer.close()
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()

    while True:
        try:
            await run_once()
            log.warning("a worker ended: starting another")
        except Exception:
            log.exception("a worker failed: starting another")
        await asyncio.sleep(RESTART_DELAY)


def parent_settings() -> Settings:
    """In a worker: the first line from the parent. Standard input stays open until the parent ends."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # A reload reaches a worker through its parent.
    with open(0, "rb", buffering=0, closefd=False) as source:
        line = source.readline()
    if not line:
        raise SystemExit
    return _decode(line)


async def follow_reloads(reloader: Reloader) -> None:
    """In a worker: reloads whenever the parent has, until the parent ends."""
    connection = socket.socket(fileno=int(os.environ[_RELOADS]))
    reader, _writer = await asyncio.open_connection(sock=connection, limit=_MAX_SETTINGS)
    with suppress(ConnectionError):
        async for line in reader:
            reloader.reload(partial(_decode, line))


async def parent_streams() -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    return await asyncio.open_connection(sock=socket.fromfd(0, socket.AF_UNIX, socket.SOCK_STREAM))


def _encode(settings: Settings) -> bytes:
    return settings.model_dump_json(exclude_none=True, exclude_unset=True).encode() + b"\n"


def _decode(line: bytes) -> Settings:
    return Settings.model_validate(json.loads(line))
