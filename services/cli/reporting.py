"""What `simulate` and `reproduce` share: progress on standard error, and a report in the forms asked for."""

import io
import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from edgehive.errors import EdgeHiveError
from edgehive.lab.report import Report
from edgehive.lab.report.data import to_csv, to_json
from edgehive.lab.report.terminal import print_report, printable

STDOUT = Path("-")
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


@dataclass(frozen=True, slots=True)
class Outputs:
    as_json: bool
    csv: Path | None
    html: Path | None

    def check(self, inputs: Sequence[Path]) -> None:
        """Refuses, before the work and not after it, what could not be written or would destroy an input."""
        if self.as_json + [self.csv, self.html].count(STDOUT) > 1:
            raise EdgeHiveError("only one form can go to standard output: give the others a file name")
        taken = {os.path.realpath(path) for path in inputs}
        for path in (self.csv, self.html):
            if path is None or path == STDOUT:
                continue
            if path.is_dir():
                raise EdgeHiveError(f"cannot write {path}: it is a folder; give a file name")
            if not path.parent.is_dir():
                raise EdgeHiveError(f"cannot write {path}: there is no folder {path.parent}")
            if not os.access(path if path.exists() else path.parent, os.W_OK):
                raise EdgeHiveError(f"cannot write {path}: permission denied")
            if os.path.realpath(path) in taken:
                raise EdgeHiveError(f"{path} is an input, or another output: write to a different file")
            taken.add(os.path.realpath(path))

    def publish(self, report: Report, already_said: Sequence[str] = ()) -> None:
        """Standard output comes first, so that a full disk loses no results."""
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
        if self.as_json:
            sys.stdout.write(to_json(report))
        elif STDOUT not in (self.csv, self.html):
            print_report(replace(report, notes=[note for note in report.notes if note not in already_said]), Console())
        if self.csv:
            _write(self.csv, to_csv(report))
        if self.html:
            from edgehive.lab.report.html import to_html

            _write(self.html, to_html(report))


def _write(path: Path, text: str) -> None:
    data = text.encode(errors="backslashreplace")
    if path == STDOUT:
        sys.stdout.buffer.write(data)
        return
    try:
        path.write_bytes(data)
    except OSError as error:
        raise EdgeHiveError(f"cannot write {path}: {error.strerror}") from None
    print(f"Wrote {printable(str(path))}", file=sys.stderr)
