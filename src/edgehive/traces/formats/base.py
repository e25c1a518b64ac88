"""What a reader of a text format does: it cuts lines into cells. What the cells mean is settled elsewhere."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from ..columns import Columns, Layout
from ..source import Lines


@dataclass(frozen=True, slots=True)
class Cells:
    """The requests in a run of lines."""

    lines: Lines
    #: For each request, its place in `lines.text`.
    places: Sequence[int]
    #: The cells, column by column, in the order of the layout's names.
    columns: Sequence[Sequence[str]]
    #: The places of lines that are neither requests nor blanks nor comments.
    unreadable: Sequence[int] = ()


@dataclass(frozen=True)
class TextFormat(ABC):
    title: str
    layout: Layout

    @classmethod
    @abstractmethod
    def detect(cls, sample: Sequence[str], columns: Columns) -> Self | None:
        """The reader for a file that begins with these lines, if it is in this format."""

    @abstractmethod
    def split(self, line: str) -> Sequence[str] | None:
        """A line's cells, one for each of the layout's names, or None if it is not a request."""

    def describe(self) -> str:
        return f"{self.title} ({self.layout})"

    def next_header(self, lines: Sequence[str], passed: int) -> int | None:
        """The place of the first of these lines that is a header unlike this reader's, after `passed` earlier lines."""
        return None

    def read(self, runs: Iterator[Lines]) -> Iterator[Cells]:
        return map(self.cut, runs)

    def cut(self, lines: Lines) -> Cells:
        places, unreadable, width = [], [], len(self.layout.names)
        # One flat list, since a list for each row would keep the garbage collector busy.
        cells: list[str] = []
        for place, line in enumerate(lines.text):
            if not self.is_filler(line):
                if row := self.split(line):
                    places.append(place)
                    cells += row
                else:
                    unreadable.append(place)
        assert len(cells) == width * len(places)
        return Cells(lines, places, [cells[index::width] for index in range(width)], unreadable)

    def is_filler(self, line: str) -> bool:
        return is_blank_or_comment(line)


def is_blank_or_comment(line: str) -> bool:
    return line.lstrip()[:1] in ("", "#")


def mostly(matches: Sequence[object]) -> bool:
    """Whether enough of a sample's lines match for the rest to be titles or damage."""
    return 3 * sum(map(bool, matches)) >= max(len(matches), 1)
