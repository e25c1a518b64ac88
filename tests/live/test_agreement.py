import csv
import io
import json

import numpy as np
import pytest

from edgehive import read_trace
from tests.support.fleet import edgehive

RATES = ("local_hit_rate", "peer_hit_rate", "origin_rate")


def report(*arguments, cwd):
    done = edgehive(*arguments, "--json", cwd=cwd)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def compare(policy, tolerance, cwd):
    flags = ("trace.csv", "--edges", "3", "--capacity", "100", "--policy", policy)
    # On a busy machine a sibling answers later than an origin on loopback, and edges would rightly avoid it.
    (cwd / "patient.toml").write_text("[cache]\nsibling_timeout = 5\n")
    live = report("replay", *flags, "--speed", "1", "--own-fleet", "--config", "patient.toml", cwd=cwd)
    (simulated,) = report("simulate", *flags, "--warmup", "0", cwd=cwd)["results"]
    print(policy, "live", [live[rate] for rate in RATES], "simulated", [simulated[rate] for rate in RATES])
    assert [live[rate] for rate in RATES] == pytest.approx([simulated[rate] for rate in RATES], abs=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["lru", "forecast"])
def test_they_agree_within_three_points_on_a_synthetic_trace(policy, tmp_path):
    random, weights = np.random.default_rng(0), np.arange(1, 1501) ** -0.9
    names = random.choice(random.integers(1 << 40, size=len(weights)), 4000, p=weights / weights.sum())
    rows = (f"{number / 150},/{name:x},user-{random.integers(300)},1000\n" for number, name in enumerate(names))
    (tmp_path / "trace.csv").write_text("time,key,user,size\n" + "".join(rows))
    compare(policy, 0.03, tmp_path)


def crowded(trace, seconds):
    """The trace as CSV, with all its users arriving within `seconds`. It ends then, and each user keeps their own pace.

    Merely speeding a trace up would leave no time between a page and its parts, and so hide what prefetching does.
    """
    arrivals = np.full(len(trace.user_names), np.inf)
    np.minimum.at(arrivals, trace.user, trace.time)
    arrived = arrivals[trace.user]
    times = (arrived - trace.time[0]) / np.ptp(trace.time) * seconds + (trace.time - arrived)
    kept = (at for at in np.argsort(times, kind="stable") if times[at] < seconds)
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["time", "key", "user", "size"])
    writer.writerows((times[at], trace.key_names[trace.key[at]], trace.user[at], trace.size[at]) for at in kept)
    return text.getvalue()


@pytest.mark.long
@pytest.mark.parametrize("policy", ["lru", "forecast"])
def test_they_agree_within_two_points_on_a_real_trace(policy, data, tmp_path):
    (tmp_path / "trace.csv").write_text(crowded(read_trace(data / "nasa-http.tsv.gz"), 200))
    compare(policy, 0.02, tmp_path)
