"""Hit rates of `forecast` against the epsilon of its demand reports. Prints a table and draws the docs' plot."""

import math
import sys
from pathlib import Path

from edgehive import Warmup, simulate
from edgehive.federation.privacy.demand import Privacy, PrivateDemand

from ..markdown import print_table
from ..simulator.runs import NEWS

EPSILONS = (0.1, 0.3, 1, 3, 10, 30)
DAYS = 3
PLOT = Path(__file__).parents[2] / "docs" / "differential-privacy.svg"
WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM = 380, 260, 50, 365, 35, 210


def panel(title, values, references, offset):
    """One chart: a line over EPSILONS, and a dashed level for each reference. Values are percentages."""
    every = [*values, *references.values()]
    low, high = math.floor(2 * min(every) - 0.5) / 2, math.ceil(2 * max(every) + 0.5) / 2

    def y(value):
        return round(BOTTOM - (BOTTOM - TOP) * (value - low) / (high - low), 1)

    def x(epsilon):
        return round(LEFT + 10 + (RIGHT - LEFT - 20) * math.log(epsilon / EPSILONS[0], EPSILONS[-1] / EPSILONS[0]), 1)

    yield f'<g transform="translate({offset})"><text x="{LEFT}" y="20" font-weight="bold">{title}</text>'
    for tick in (low + step / 2 for step in range(round(2 * (high - low)) + 1)):
        yield f'<path d="M{LEFT} {y(tick)}H{RIGHT}" stroke="#e4e4e4"/>'
        yield f'<text x="{LEFT - 6}" y="{y(tick) + 4}" text-anchor="end">{tick:.1f}%</text>'
    for (name, value), shift in zip(references.items(), (-5, 20), strict=True):
        yield f'<path d="M{LEFT} {y(value)}H{RIGHT}" stroke="#666" stroke-dasharray="5 4"/>'
        yield f'<text x="{LEFT + 4}" y="{y(value) + shift}" fill="#555">{name}</text>'
    points = [(x(epsilon), y(value)) for epsilon, value in zip(EPSILONS, values, strict=True)]
    line = " ".join(f"{across},{up}" for across, up in points)
    yield f'<polyline points="{line}" fill="none" stroke="#1f66b3" stroke-width="2"/>'
    for epsilon, (across, up) in zip(EPSILONS, points, strict=True):
        yield f'<circle cx="{across}" cy="{up}" r="3.5" fill="#1f66b3"/>'
        yield f'<text x="{across}" y="{BOTTOM + 18}" text-anchor="middle">{epsilon}</text>'
    yield f'<text x="{(LEFT + RIGHT) // 2}" y="{BOTTOM + 38}" text-anchor="middle">epsilon of one report</text></g>'


def draw(private, references):
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {2 * WIDTH} {HEIGHT}" width="{2 * WIDTH}" '
        'font-family="sans-serif" font-size="12"><rect width="100%" height="100%" fill="white"/>'
    ]
    for index, title in enumerate(("Local hits", "Requests that the origin is spared")):
        levels = {name: rates[index] for name, rates in references.items()}
        parts += panel(title, [rates[index] for rates in private], levels, index * WIDTH)
    PLOT.write_text("\n".join([*parts, "</svg>\n"]))


def main():
    trace = NEWS.read()
    trace = trace.select(trace.time < trace.time[0] + DAYS * 86_400)
    rows = []

    def run(name, threshold="", day="", **changes):
        traffic = simulate(trace, NEWS.scenario(warmup=Warmup.parse("1d"), **changes)).requests
        rows.append([str(name), threshold, day, f"{traffic.local_rate:.2%}", f"{traffic.origin_rate:.2%}"])
        print(f"measured: {name}", file=sys.stderr)
        return 100 * traffic.local_rate, 100 * (1 - traffic.origin_rate)

    references = {"exact reports": run("exact reports"), "no reports": run("no reports", fleet_counts=False)}
    private = []
    for privacy in map(Privacy, EPSILONS):
        reporter = PrivateDemand(privacy)
        reporter.charged = round(86_400 / privacy.period)
        private.append(run(privacy.epsilon, reporter.threshold, reporter.spent().epsilon, privacy=privacy))
    print_table(["Epsilon of a report", "Threshold, users", "Epsilon of a day", "Local hits", "Origin"], rows)
    draw(private, references)


if __name__ == "__main__":
    main()
