"""Cuts messages into checked frames that fit any broker's packet limit, and joins them again."""

from collections import OrderedDict
from collections.abc import Hashable
from hashlib import sha256

from google.protobuf.message import DecodeError

from .v1.frame_pb2 import Frame

VERSION = 1
CHUNK = 256 * 1024


class MalformedError(ValueError):
    """A payload that is not a whole, intact message of a known version and an allowed size."""


def split(body: bytes) -> list[bytes]:
    starts = range(0, max(len(body), 1), CHUNK)
    digest = _digest(body)
    frames = (
        Frame(version=VERSION, count=len(starts), index=index, digest=digest, body=body[start : start + CHUNK])
        for index, start in enumerate(starts)
    )
    return [frame.SerializeToString() for frame in frames]


class Joiner:
    """Holds at most `budget` bytes of unfinished messages, and forgets the longest silent first."""

    def __init__(self, budget: int = 512 << 20) -> None:
        self._budget = budget
        self._held = 0
        self._partial: OrderedDict[tuple[Hashable, bytes, int], dict[int, bytes]] = OrderedDict()

    def add(self, sender: Hashable, payload: bytes, limit: int) -> bytes | None:
        """Returns the message that this frame completes, if any. Frames may come in any order."""
        frame = _parse(payload, limit)
        if frame.count == 1:
            return _checked(frame.body, frame.digest, limit)
        name = (sender, frame.digest, frame.count)
        if name not in self._partial:
            # Two at a time: a broker may still retain the tail of an older, longer message.
            for older in [each for each in self._partial if each[0] == sender][:-1]:
                self._forget(older)
        parts = self._partial.setdefault(name, {})
        self._partial.move_to_end(name)
        self._held += CHUNK * (frame.index not in parts)
        parts[frame.index] = frame.body
        if len(parts) == frame.count:
            self._forget(name)
            return _checked(b"".join(parts[index] for index in range(frame.count)), frame.digest, limit)
        while self._held > self._budget:
            self._forget(next(iter(self._partial)))
        return None

    def _forget(self, name: tuple[Hashable, bytes, int]) -> None:
        self._held -= CHUNK * len(self._partial.pop(name))


def _parse(payload: bytes, limit: int) -> Frame:
    try:
        frame = Frame.FromString(payload)
    except DecodeError as error:
        raise MalformedError("not a frame") from error
    if frame.version != VERSION:
        raise MalformedError(f"frame version {frame.version}, not {VERSION}")
    if frame.index >= frame.count or len(frame.body) > CHUNK or len(frame.digest) != 16:
        raise MalformedError("misshapen frame")
    if (frame.count - 1) * CHUNK >= limit:
        raise MalformedError(f"larger than {limit} bytes")
    return frame


def _checked(body: bytes, digest: bytes, limit: int) -> bytes:
    if len(body) > limit:
        raise MalformedError(f"larger than {limit} bytes")
    if _digest(body) != digest:
        raise MalformedError("wrong checksum")
    return body


def _digest(body: bytes) -> bytes:
    return sha256(body).digest()[:16]
