"""An array that grows without being copied, so that a large table never pauses its edge."""

import mmap
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ...models.forecast_schema import Slots

#: From this many bytes an array has pages of its own. A smaller one is quick to copy.
_OWN_PAGES = 1 << 18


class SlotArray:
    """An array with a row for each slot. `items` is a flat view of it, which is faster for single values."""

    __slots__ = ("_blank", "_memory", "array", "items")

    def __init__(self, dtype: DTypeLike, blank: float = 0, width: int | None = None) -> None:
        self._blank = blank
        first = np.full((1,) if width is None else (1, width), blank, dtype)
        self._memory: bytearray | mmap.mmap = bytearray(first.tobytes())
        self.array: NDArray[Any] = np.frombuffer(self._memory, dtype).reshape(first.shape)
        self.items: Any = self.array.reshape(-1).data

    def grow(self, rows: int) -> None:
        """Whoever holds `array` or `items` must fetch it again."""
        old, shape, dtype = len(self.array), (rows, *self.array.shape[1:]), self.array.dtype
        size = rows * self.array[:1].nbytes
        self.items.release()
        del self.array
        self._memory = _extended(self._memory, size)
        self.array = np.frombuffer(self._memory, dtype).reshape(shape)
        self.array[old:] = self._blank
        self.items = self.array.reshape(-1).data

    def clear(self, slots: Slots) -> None:
        self.array[slots] = self._blank


def _extended(memory: bytearray | mmap.mmap, size: int) -> bytearray | mmap.mmap:
    if isinstance(memory, mmap.mmap):
        try:
            memory.resize(size)
        except (BufferError, OSError, SystemError):
            pass  # Something still refers to the pages, or the system cannot remap them as Linux does.
        else:
            return memory
    larger = bytearray(size) if size < _OWN_PAGES else mmap.mmap(-1, size, flags=mmap.MAP_PRIVATE)
    larger[: len(memory)] = memory
    return larger
