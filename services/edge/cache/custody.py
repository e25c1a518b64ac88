"""Keeps the index in step with a body that is still growing."""

from collections.abc import Callable

from edgehive.http.storable import Refusal
from edgehive.http.stored import Content

from .body import Body
from .index import Copy, Index


class CopyCustody:
    """Implements `body.Custody`. A copy's head stays in memory for as long as it has a `Body`."""

    def __init__(self, index: Index, copy: Copy, on_refusal: Callable[[int, Refusal], None]) -> None:
        assert copy.content
        self.on_settled: Callable[[], object] = lambda: None
        self._index, self._copy, self._on_refusal = index, copy, on_refusal

    @classmethod
    def attach(
        cls,
        index: Index,
        copy: Copy,
        length: int | None,
        on_refusal: Callable[[int, Refusal], None],
        *,
        resumable: bool,
        shared: bool = True,
    ) -> tuple[Body, "CopyCustody"]:
        custody = cls(index, copy, on_refusal)
        copy.body = Body(copy.summary.id, length, custody, index.disk, resumable=resumable, shared=shared)
        return copy.body, custody

    @property
    def resident(self) -> bool:
        return self._copy.resident

    async def grow(self, size: int) -> bool:
        copy, size = self._copy, size + self._overhead()
        if size > self._index.max_size:
            if copy.body and not (copy.body.length and copy.body.resumable):
                self.discard(Refusal.TOO_LARGE)
            return False
        return await self._index.resize(copy, max(size, copy.size))

    def settle(self, whole: bytes | None) -> None:
        copy = self._copy
        assert copy.content and copy.body
        size = self._overhead() + (copy.body.held if whole is None else len(whole))
        if whole is not None:
            copy.content, copy.body = Content(copy.content.head, whole), None
        self._index.save(copy, copy.content)
        if copy.resident and size != copy.size:
            self._index.tasks.start(self._index.resize(copy, size))
        self.on_settled()

    def discard(self, reason: Refusal | None) -> None:
        if reason and self._copy.resident:
            self._on_refusal(self._copy.key, reason)
        self._index.remove(self._copy)

    def _overhead(self) -> int:
        assert self._copy.content
        return len(self._copy.content.head) + len(self._copy.summary.url)
