"""Shows long work on standard error."""

import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from edgehive.lab.report.terminal import printable

#: Seconds between lines of progress, where there is no terminal to redraw.
_QUIET = 5.0


class Steps:
    """Shows the step under way: as a bar on a terminal, and otherwise as a line now and then."""

    def __init__(self, bar: Progress) -> None:
        self._bar = bar
        self._task = bar.add_task("", total=None)
        self._last_line = time.monotonic()

    def start(self, step: str, total: int | None = None) -> None:
        self._bar.remove_task(self._task)
        self._task = self._bar.add_task(printable(step), total=total)
        self.advance(0)

    def advance(self, amount: int) -> None:
        self._bar.advance(self._task, amount)
        if self._bar.disable and time.monotonic() > self._last_line + _QUIET:
            self._last_line = time.monotonic()
            task = self._bar.tasks[0]
            print(task.description + (f": {task.percentage:.0f}%" if task.total else ""), file=sys.stderr)

    def say(self, notes: Sequence[str]) -> None:
        for note in notes:
            self._bar.console.print(printable(note), markup=False, highlight=False, emoji=False, soft_wrap=True)


@contextmanager
def steps() -> Iterator[Steps]:
    console = Console(stderr=True)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(
        *columns, console=console, transient=True, refresh_per_second=4, disable=not console.is_interactive
    ) as bar:
        yield Steps(bar)
