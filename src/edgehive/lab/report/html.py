"""A report as one HTML file that needs no network."""

import json
from html import escape
from importlib.resources import files

from plotly.offline import get_plotlyjs

from . import Axis, Chart, Column, Mark, Report, Section, Series, Table, Unit
from .cells import numeric_columns, show, shown_rows
from .data import plain

_COLOURS = (
    "#12937f", "#5b8def", "#e9a23b", "#d1495b", "#8e6bd1", "#7a8699", "#2bb3d1", "#a3742c", "#e07bb5", "#79a832",
)  # fmt: skip
#: Told apart from each other once the colours run out.
_SYMBOLS = ("circle", "square", "diamond", "triangle-up")
_FORMATS = {Unit.PERCENT: ("~%", ".2%"), Unit.BYTES: ("~s", ".4~s"), Unit.PLAIN: ("", ",.4~r")}
_MAX_MARKERS = 30
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"


def to_html(report: Report) -> str:
    charts = [part for section in report.sections for part in section.parts if isinstance(part, Chart)]
    names = list(dict.fromkeys(series.name for chart in charts for series in chart.series))
    sections = [*report.sections, *([Section("How this was measured", report.notes)] if report.notes else [])]
    body = "\n".join(_section(section, names) for section in sections)
    scripts = f"<script>{get_plotlyjs()}</script>\n<script>{_asset('report.js')}</script>" if charts else ""
    return f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<link rel="icon" href="data:,">
<title>{escape(report.title)}</title>
<style>{_asset("report.css")}</style>
</head>
<body>
<header><p>EdgeHive</p><h1>{escape(report.title)}</h1></header>
<main>
{body}
</main>
{scripts}
</body>
</html>
"""


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _section(section: Section, names: list[str]) -> str:
    parts = [
        _table(part) if isinstance(part, Table) else _chart(part, names) if isinstance(part, Chart) else _text(part)
        for part in section.parts
    ]
    return "\n".join([f"<section><h2>{escape(section.title)}</h2>", *parts, "</section>"])


def _text(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _table(table: Table) -> str:
    styles = [' class="number"' if numeric else "" for numeric in numeric_columns(table)]

    def row(tag: str, cells: list[str]) -> str:
        tagged = (f"<{tag}{style}>{escape(cell)}</{tag}>" for cell, style in zip(cells, styles, strict=True))
        return f"<tr>{''.join(tagged)}</tr>"

    caption = f"<caption>{escape(table.title)}</caption>" if table.title else ""
    head = row("th", [column.title for column in table.columns])
    body = "\n".join(row("td", cells) for cells in shown_rows(table))
    return f'<div class="table" tabindex="0"><table>{caption}<thead>{head}</thead><tbody>{body}</tbody></table></div>'


def _chart(chart: Chart, names: list[str]) -> str:
    categories = any(isinstance(x, str) for series in chart.series for x in series.x)
    scatter = all(series.mark is Mark.POINTS for series in chart.series)
    figure = {
        "data": [_series(series, names.index(series.name)) for series in chart.series],
        "layout": {
            "xaxis": _axis(chart.x) | ({"type": "category"} if categories else {}) | _ticks(chart),
            "yaxis": _axis(chart.y),
            "hovermode": "closest" if scatter else "x unified",
        },
    }
    return (
        f"<figure><figcaption>{escape(chart.title)}</figcaption>"
        f'<div data-figure="{escape(json.dumps(plain(figure)))}"></div></figure>'
    )


def _series(series: Series, number: int) -> dict[str, object]:
    lap, place = divmod(number, len(_COLOURS))
    shape: dict[str, object] = {
        "name": _label(series.name),
        "x": [_label(x) if isinstance(x, str) else x for x in series.x],
        "y": series.y,
    }
    if series.mark is Mark.BARS:
        return shape | {"type": "bar", "marker": {"color": _COLOURS[place]}}
    few = len(series.x) <= _MAX_MARKERS
    return shape | {
        "mode": "markers" if series.mark is Mark.POINTS else "lines+markers" if few else "lines",
        "line": {"color": _COLOURS[place], "width": 2, "dash": "dash" if series.mark is Mark.DASHED else "solid"},
        "marker": {"color": _COLOURS[place], "size": 7, "symbol": _SYMBOLS[lap % len(_SYMBOLS)]},
    }


def _axis(axis: Axis) -> dict[str, object]:
    ticks, hover = _FORMATS[axis.unit]
    return {
        "title": {"text": _label(axis.title), "standoff": 14, "font": {"size": 13}},
        "type": "log" if axis.log else "-",
        "tickformat": ticks,
        "hoverformat": hover,
        "ticksuffix": "B" if axis.unit is Unit.BYTES else "",
    }


def _ticks(chart: Chart) -> dict[str, object]:
    """Where only a few values were tried, the ticks are at those."""
    values = {x for series in chart.series for x in series.x if not isinstance(x, str)}
    if not 0 < len(values) <= 8:
        return {}
    column = Column(chart.x.title, chart.x.unit)
    return {"tickvals": sorted(values), "ticktext": [show(value, column) for value in sorted(values)]}


def _label(text: str) -> str:
    """Plotly reads tags in its labels."""
    return escape(text, quote=False)
