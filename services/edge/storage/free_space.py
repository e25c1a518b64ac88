"""How much room the file system has left, whatever `capacity` says."""

import os
from pathlib import Path

#: Left free for Redis, the logs and all else on the disk: at most this many bytes, and this share of the store.
_RESERVE, _RESERVE_SHARE, _LEAST_RESERVE = 512 << 20, 0.1, 256 << 10
#: To make room, the store shrinks to this share of its greatest size. If others take that too, it stores no more.
_FLOOR = 0.75


class FreeSpace:
    def __init__(self, folder: Path) -> None:
        #: As last measured, less what has been admitted since.
        self.free = 1 << 62
        #: Bytes that admissions are waiting for.
        self.wanted = 0
        self._folder = folder
        self._peak = 0
        self._reserve = _LEAST_RESERVE

    def measure(self) -> int:
        """On a thread. Raises OSError."""
        status = os.statvfs(self._folder)
        return status.f_bavail * status.f_frsize if status.f_blocks else 1 << 62

    def update(self, free: int, used: int) -> None:
        """`used` is the size of the store."""
        self.free = free
        self._peak = used if self.spare > self._reserve else max(self._peak, used)
        self._reserve = max(min(_RESERVE, int(_RESERVE_SHARE * self._peak)), _LEAST_RESERVE)

    @property
    def spare(self) -> int:
        return self.free - self._reserve

    def attainable(self, used: int) -> int:
        """How many bytes would be spare if the store gave up all that it may."""
        return self.spare + max(0, used - int(_FLOOR * self._peak))

    def to_release(self, used: int) -> int:
        """How many bytes the store should give up."""
        return min(self._reserve // 4 + self.wanted - self.spare, used - int(_FLOOR * self._peak))
