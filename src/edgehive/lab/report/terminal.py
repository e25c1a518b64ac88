"""A report's text and tables, for a terminal."""

import sys

from rich import box, table
from rich.console import Console
from rich.text import Text

from . import Chart, Report, Table
from .cells import numeric_columns, shown_rows


def printable(text: str) -> str:
    """The text with its control characters spelled out, so that a trace cannot drive the terminal."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def print_report(report: Report, console: Console) -> None:
    console.print(_text(report.title, "bold"), soft_wrap=True)
    for section in report.sections:
        parts = [part for part in section.parts if not isinstance(part, Chart)]
        if parts:
            console.print()
            console.print(_text(section.title, "bold cyan"))
        for number, part in enumerate(parts):
            if number:
                console.print()
            if isinstance(part, Table):
                _print_table(part, console)
            else:
                console.print(_text(part))
    if report.notes:
        console.print()
    for note in report.notes:
        console.print(_text(note, "dim"), soft_wrap=True)


def _print_table(source: Table, console: Console) -> None:
    if source.title:
        console.print(_text(source.title, "bold"))
    rows = shown_rows(source)
    grid = table.Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for index, (column, numeric) in enumerate(zip(source.columns, numeric_columns(source), strict=True)):
        # Titles wrap before values do, and a table that is too wide overflows: no figure is ever cut short.
        values = [row[index] for row in rows]
        words = [*_in_two_lines(column.title), *(values if numeric else (value[:40] for value in values))]
        width = max((_text(word).cell_len for word in words), default=1)
        grid.add_column(_text(column.title), justify="right" if numeric else "left", width=width, overflow="fold")
    for row in rows:
        grid.add_row(*map(_text, row))
    grid.width = console.measure(grid, options=console.options.update_width(sys.maxsize)).maximum
    console.print(grid, crop=False)


def _in_two_lines(title: str) -> tuple[str, str]:
    words = title.split()
    splits = [(" ".join(words[:count]), " ".join(words[count:])) for count in range(len(words) + 1)]
    return min(splits, key=lambda lines: max(map(len, lines)))


def _text(text: str, style: str = "") -> Text:
    return Text(printable(text), style)
