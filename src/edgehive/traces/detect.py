"""Tells a text's format from its first lines, inside any wrappers, and notices where its header changes."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from ..util.errors import EdgeHiveError
from .columns import Columns
from .formats.base import TextFormat, is_blank_or_comment, mostly
from .formats.combined import CombinedLog
from .formats.custom import CustomLog, LogFormat
from .formats.haproxy import HaproxyLog
from .formats.logs import FIXED_LOGS
from .formats.records import JsonLines, Logfmt, Ltsv
from .formats.table import DelimitedText
from .source import Lines
from .wrappers import WRAPPERS, Wrapper

#: Tried in this order, the most particular first. A table is tried last, since almost anything can pass for one.
LOG_FORMATS: tuple[type[TextFormat], ...] = (JsonLines, HaproxyLog, *FIXED_LOGS, CombinedLog, Ltsv, Logfmt)

_SAMPLE_LINES = 200
_MAX_WRAPPERS = 3
_HAS_REQUEST = re.compile(r"\b(?:GET|HEAD|POST)\b")


class Detector:
    def __init__(self, columns: Columns, log_format: LogFormat | None) -> None:
        self._columns, self._log_format = columns, log_format

    def detect(self, sample: Sequence[str]) -> tuple[list[Wrapper], TextFormat]:
        """The wrappers round each line, outermost first, and the reader for what is inside."""
        if found := self._wrapped(sample, _MAX_WRAPPERS):
            return found
        if reader := self._log(sample):
            return [], reader
        first = next(line for line in sample if not is_blank_or_comment(line))
        if self._log_format:
            raise EdgeHiveError(f"none of the first lines fits --log-format; the file begins {first[:200]!r}")
        if first.lstrip().startswith('{"'):
            raise EdgeHiveError(
                f"this looks like JSON Lines, but most lines are not valid JSON in UTF-8; it begins {first[:80]!r}"
            )
        advice = "If it is a log, paste its nginx log_format or Apache LogFormat after --log-format"
        try:
            if table := DelimitedText.detect(sample, self._columns):
                return [], table
        except EdgeHiveError as error:
            raise EdgeHiveError(f"{error}. {advice}" if _HAS_REQUEST.search(first) else str(error)) from None
        raise EdgeHiveError(
            f"this is no access log, JSON Lines or table that is known here; it begins {first[:80]!r}. "
            f"{advice}. If it is a table, name the object's column with --column key=NAME"
        )

    def _log(self, sample: Sequence[str]) -> TextFormat | None:
        if self._log_format:
            return CustomLog.of(self._log_format, sample, self._columns)
        return next(filter(None, (kind.detect(sample, self._columns) for kind in LOG_FORMATS)), None)

    def _wrapped(self, sample: Sequence[str], depth: int) -> tuple[list[Wrapper], TextFormat] | None:
        """A line counts as wrapped only if a log is found inside: a prefix or a `message` may be the log's own."""
        for wrapper in WRAPPERS if depth else ():
            if not mostly([wrapper.peel(line) for line in sample if not is_blank_or_comment(line)]):
                continue
            inner = next(wrapper.unwrap([Lines(1, list(sample))])).text
            # A container's output also has its start-up messages and its errors.
            inner = [line for line in inner if _HAS_REQUEST.search(line)] or inner
            if found := self._wrapped(inner, depth - 1):
                return [wrapper, *found[0]], found[1]
            with suppress(EdgeHiveError):
                if reader := self._log(inner):
                    return [wrapper], reader
        return None


class Stretches:
    """Hands out a file's lines up to each change of its header, as in W3C logs and in tables joined with cat."""

    def __init__(self, runs: Iterator[Lines]) -> None:
        self._runs = runs
        self._put_back: list[Lines] = []

    def sample(self) -> list[str]:
        """The first lines of the next stretch, up to a good number that are not blank."""
        sample: list[str] = []
        taken, wanted = [], _SAMPLE_LINES
        for run in self._rest():
            taken.append(run)
            for line in run.text:
                sample.append(line)
                if not (wanted := wanted - (not is_blank_or_comment(line))):
                    break
            if not wanted:
                break
        self._put_back += reversed(taken)
        return sample

    def until_change(self, reader: TextFormat) -> Iterator[Lines]:
        passed = 0
        for run in self._rest():
            place = reader.next_header(run.text, passed)
            if place is not None:
                self._put_back.append(run.after(place))
                yield Lines(run.first, run.text[:place])
                return
            passed += len(run.text)
            yield run

    def _rest(self) -> Iterator[Lines]:
        while run := self._put_back.pop() if self._put_back else next(self._runs, None):
            yield run
