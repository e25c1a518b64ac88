"""What a sibling that has turned slow costs a client, against the origin alone. Prints a Markdown table."""

import random
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from tests.support.edges import throttled_pair
from tests.support.origin import File, Origin

from ..markdown import print_table

ORIGIN_DELAY, REPEATS = 0.15, 3
#: The size of the object, and how the link from the sibling is changed.
CASES = {
    "250 kB/s, for 5 MB": (5_000_000, {"rate": 250_000}),
    "400 ms late, for 8 kB": (8_000, {"delay": 0.4}),
    "2 s late, for 8 kB": (8_000, {"delay": 2.0}),
}


def distant(data):
    def play(exchange):
        time.sleep(ORIGIN_DELAY)
        File(data)(exchange)

    return play


def measure(size, slowness):
    """Seconds for an object that the sibling lacks, and then for two that it holds."""
    data = random.Random(1).randbytes(size)
    with ExitStack() as stack:
        folder, origin = Path(stack.enter_context(TemporaryDirectory())), stack.enter_context(Origin())
        holder, asker, link = throttled_pair(stack, folder, origin, "500ms")

        def timed(route, **headers):
            began = time.monotonic()
            if asker.get(route, **headers).body != data:
                raise SystemExit("a body was wrong")
            return time.monotonic() - began

        held = [origin.route(distant(data)) for _ in range(2)]
        for route in held:
            holder.get(route)
        # These go straight to the origin, so the sibling has still been asked for nothing.
        alone = median(timed(origin.route(distant(data)), cache_control="no-cache") for _ in range(3))
        vars(link).update(slowness)
        first = timed(held[0])
        time.sleep(1)
        return alone, first, timed(held[1])


def row(name):
    alone, first, later = map(median, zip(*(measure(*CASES[name]) for _ in range(REPEATS)), strict=True))
    return name, round(1000 * alone), *(f"{1000 * each:.0f} ({each / alone:.2f} x)" for each in (first, later))


if __name__ == "__main__":
    print_table(["The sibling's link", "Origin alone, ms", "First contact", "A second later"], map(row, CASES))
