"""Keeps a disk store's purge positions and its journal of removals safe on the disk."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edgehive.storage.listing import OFFSET_BITS

from .files import StoreHealth, WriterThread, sync_folder
from .journal import RemovalJournal
from .segments import Segment, SegmentLog
from .state_file import StateFile

#: Seconds between two saves.
_INTERVAL = 1.0


class StateKeeper:
    """A purge position is saved only after the removals that it stands for, so a crash cannot undo a purge."""

    def __init__(
        self,
        folder: Path,
        log: SegmentLog,
        journal: RemovalJournal,
        writer: WriterThread,
        health: StoreHealth,
        flush: Callable[[], Awaitable[bool]],
    ) -> None:
        #: The purge positions. They wait to be saved while `_due` is true.
        self.state, self._due = b"", False
        self._folder, self._log, self._journal = folder, log, journal
        self._writer, self._health, self._flush = writer, health, flush
        self._saved = StateFile()
        #: The state file and the journal were both found whole.
        self._intact = False
        #: A purge could not be noted on the disk.
        self._lost_purge = False

    @property
    def serial(self) -> int:
        """The number to keep in Redis. After a lost purge it is ahead of the file, so the next start distrusts that."""
        return self._saved.serial + self._lost_purge

    def load(self, segments: list[Segment]) -> NDArray[np.uint64]:
        """Returns the places of the removed records, and sets the number of the log's next segment. It blocks."""
        found = StateFile.load(self._folder)
        saved = found or StateFile()
        removed, intact = self._journal.load(saved.journal_generation, saved.journal_written)
        numbers = [segment.number for segment in segments[-1:]] + (removed[-1:] >> OFFSET_BITS).tolist()
        self._log.next_number = max(saved.next_segment, 1 + max(numbers, default=0))
        self._saved, self.state, self._intact = saved, saved.state, intact and found is not None
        return removed

    def reconcile(self, serial_in_redis: int) -> bool:
        """Carries on from the higher of the two serials. False if what was loaded is damaged or out of date."""
        trusted = self._intact and self._saved.serial >= serial_in_redis
        self._saved = self._saved._replace(serial=max(self._saved.serial, serial_in_redis))
        return trusted

    def update(self, state: bytes) -> None:
        self._due |= state != self.state
        self.state = state

    def commit(self) -> None:
        """Writes the removals that wait, at once."""
        journal = self._journal
        if journal.unwritten:
            self._due = True
            try:
                journal.write(journal.written, bytes(journal.unwritten))
                journal.advance(journal.written + len(journal.unwritten))
            except OSError as error:
                self._health.failed(f"note a purge in {self._folder}", error)
                self._lost_purge = True

    async def save(self) -> bool:
        journal, state, self._due = self._journal, self.state, False
        if await self._flush():
            new = StateFile(self._saved.serial + 1, journal.generation, journal.written, self._log.next_number, state)
            try:
                await self._writer.run(partial(self._write, new))
                self._saved, self._lost_purge = new, self._lost_purge and bool(journal.unwritten)
                return True
            except OSError as error:
                self._health.failed(f"write to {self._folder}", error)
        self._due = True
        return False

    async def run(self, flushing: asyncio.Lock) -> None:
        """Saves what has changed, and keeps the journal short. `flushing` holds writes back while its files change."""
        while True:
            await asyncio.sleep(_INTERVAL)
            if self._journal.bloated:
                await self._compact_journal(flushing)
            if self._due:
                await self.save()

    async def _compact_journal(self, flushing: asyncio.Lock) -> None:
        """Forgets the removals from segments that are gone."""
        try:
            async with flushing:
                self._journal.switch(await self._writer.run(self._journal.prepare_next))
            await self._writer.run(partial(self._compact, set(self._log.segments)))
        except OSError as error:
            self._health.failed(f"write to {self._folder}", error)

    def _write(self, state: StateFile) -> None:
        self._journal.sync()
        sync_folder(self._folder)
        state.save(self._folder)

    def _compact(self, known: set[int]) -> None:
        self._journal.compact(known | {segment.number for segment in self._log.find()})
