import csv
import io
import json

import numpy as np
import pytest
from rich.console import Console

from edgehive.lab.report import Axis, Chart, Column, Mark, Report, Section, Series, Table, Unit
from edgehive.lab.report.cells import show
from edgehive.lab.report.data import to_csv, to_json
from edgehive.lab.report.html import to_html
from edgehive.lab.report.terminal import print_report
from tests.support.browser import chromium, open_page

MARKUP = '</script><img src=x onerror="document.title=1"><b>&amp;[red]:smile:'


@pytest.mark.parametrize(
    ("value", "column", "text"),
    [
        (0.8314, Column("", Unit.PERCENT), "83.1%"),
        (np.float32(0.5), Column("", Unit.PERCENT, 0), "50%"),
        (1536, Column("", Unit.BYTES), "1.5 KiB"),
        (np.int64(1234567), Column(""), "1,234,567"),
        (0.26949, Column(""), "0.2695"),
        (12345.6, Column(""), "12,346"),
        (float("nan"), Column(""), "-"),
        (["a", "b"], Column(""), "a, b"),
    ],
)
def test_values_are_shown_in_their_unit(value, column, text):
    assert show(value, column) == text


def test_json_is_strict():
    report = Report("", [{"loss": float("inf"), "count": np.int64(3), "curve": np.array([0.5, np.nan])}])
    assert json.loads(to_json(report))["results"] == [{"loss": None, "count": 3, "curve": [0.5, None]}]


def test_csv_has_every_field_and_no_formulas():
    report = Report("", [{"a": "=1+1", "b": -2.5}, {"a": " @x", "+c": ["p", "q"]}])
    assert list(csv.reader(io.StringIO(to_csv(report)))) == [
        ["a", "b", "'+c"],
        ["'=1+1", "-2.5", ""],
        ["' @x", "", '["p", "q"]'],
    ]


def test_a_narrow_terminal_loses_no_figure_and_obeys_no_markup():
    table = Table([Column("A long title")] * 6, [[123_456_789] * 6])
    console = Console(file=io.StringIO(), width=30)
    print_report(Report(MARKUP + "\x1b[2J", [], [Section("Figures", [table])]), console)
    text = console.file.getvalue()
    assert text.count("123,456,789") == 6
    assert MARKUP + "\\x1b[2J" in text


def test_the_page_draws_offline_and_keeps_text_as_text(tmp_path):
    series = [Series(MARKUP, [1, 2], [0.1, None]), Series("bound", [1, 2], [0.3, 0.4], Mark.DASHED)]
    lines = Chart(MARKUP, Axis(MARKUP, log=True), Axis("y", Unit.PERCENT), series)
    bars = Chart("Bars", Axis("x"), Axis("y"), [Series("bound", ["10", "20", "5"], [1, 2, 3], Mark.BARS)])
    table = Table([Column(MARKUP)], [[MARKUP]], MARKUP)
    path = tmp_path / "report.html"
    path.write_text(to_html(Report(MARKUP, [], [Section(MARKUP, [MARKUP, table, lines, bars])], [MARKUP])), "utf-8")
    with chromium() as browser:
        page = open_page(browser, path.as_uri())
        page.wait_for_selector(".bars .point")
        assert page.locator(".scatterlayer .trace").count() == 2
        assert page.locator("figure:last-of-type .xtick").all_text_contents() == ["10", "20", "5"]
        assert page.title() == page.inner_text("td") == page.locator(".legendtext").first.text_content() == MARKUP
        assert (page.loaded, page.problems, page.locator("img, b").count()) == ([path.as_uri()], [], 0)
