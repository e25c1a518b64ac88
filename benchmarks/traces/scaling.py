"""Prints how the readers' CPU time grows with the lines of a synthetic log, for docs/simulate.md.

Fails if ten times the lines take more than twelve times as long.

Usage: python -m benchmarks.traces.scaling
"""

import json
import random
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from statistics import mean

from edgehive import read_trace

from ..markdown import print_table

SHORT, LONG = 10_000, 100_000
LIMIT = 12
#: The short reads of a round take as long as its long one, so a pause of the machine is as likely in either.
ROUNDS, FLANK = 9, 5

COMBINED = '{client} - - [{at:%d/%b/%Y:%H:%M:%S} +0000] "GET {url} HTTP/1.1" 200 {size} "-" "curl/8"'
RECORD = '{{"ts": {unix}, "client_ip": "{client}", "method": "GET", "uri": "{url}", "status": 200, "size": {size}}}'


@dataclass(frozen=True)
class Family:
    line: str
    opening: str = ""
    between: str = "\n"
    closing: str = "\n"
    log_format: str | None = None

    def write(self, path: Path, lines: int) -> None:
        path.write_text(self.opening + self.between.join(map(self.line.format_map, requests(lines))) + self.closing)

    def seconds(self, path: Path, lines: int) -> float:
        start = time.process_time()
        trace = read_trace(path, log_format=self.log_format)
        seconds = time.process_time() - start
        assert (len(trace), len(trace.key_names), len(trace.user_names)) == (lines, lines // 2, lines // 10)
        return seconds


FAMILIES = {
    "Combined": Family(COMBINED),
    "JSON Lines": Family(RECORD),
    "JSON array": Family(RECORD, "[", ",", "]"),
    "W3C": Family(
        "{at:%Y-%m-%d %H:%M:%S} {client} GET {url} 200 {size}",
        "#Fields: date time c-ip cs-method cs-uri-stem sc-status sc-bytes\n",
    ),
    "CSV": Family("{unix},{url},{client},{size}", "time,url,user,size\n"),
    "Combined in Docker's JSON": Family('{{"log": ' + json.dumps(COMBINED + "\n") + ', "stream": "stdout"}}'),
    "Pasted format": Family(
        "{unix}|{client}|GET {url} HTTP/1.1|200|{size}",
        log_format="$msec|$remote_addr|$request|$status|$body_bytes_sent",
    ),
}


def requests(lines: int) -> Iterator[dict[str, object]]:
    """Ten a second, in random order. Each URL is asked for twice, and each user asks ten times."""
    shuffled = random.Random(0).sample
    order = zip(shuffled(range(lines), lines), shuffled(range(lines), lines), strict=True)
    for number, (asked, asker) in enumerate(order):
        key, user, unix = asked // 2, asker // 10, 1_710_000_000 + number // 10
        yield {
            "unix": unix,
            "at": datetime.fromtimestamp(unix, UTC),
            "client": f"10.0.{user // 256}.{user % 256}",
            "url": f"/images/{key:06}.jpg",
            "size": 1000 + key % 9000,
        }


def measure(family: Family, folder: Path) -> tuple[float, float]:
    """Of several rounds, the one with the median ratio. Short reads flank the long one, to even out a changing load."""
    short, long = folder / "short", folder / "long"
    family.write(short, SHORT)
    family.write(long, LONG)

    def one_round() -> tuple[float, float]:
        before = [family.seconds(short, SHORT) for _ in range(FLANK)]
        between = family.seconds(long, LONG)
        return mean(before + [family.seconds(short, SHORT) for _ in range(FLANK)]), between

    return sorted((one_round() for _ in range(ROUNDS)), key=lambda each: each[1] / each[0])[ROUNDS // 2]


def main() -> None:
    too_slow = []

    def rows(folder: Path) -> Iterator[tuple[str, int, int, float]]:
        for name, family in FAMILIES.items():
            short, long = measure(family, folder)
            if long > LIMIT * short:
                too_slow.append(name)
            yield name, round(1000 * short), round(1000 * long), long / short

    with tempfile.TemporaryDirectory() as folder:
        print_table(["Synthetic log", f"CPU ms, {SHORT:,} lines", f"{LONG:,} lines", "Ratio"], rows(Path(folder)))
    if too_slow:
        sys.exit(f"More than {LIMIT} times as long: {', '.join(too_slow)}")


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(__doc__)
    main()
