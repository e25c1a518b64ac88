import json

import pytest

from tests.support.fleet import edgehive

RATES = ("local_hit_rate", "peer_hit_rate", "origin_rate")


def report(*arguments, cwd):
    done = edgehive(*arguments, "--json", cwd=cwd)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.long
@pytest.mark.parametrize("policy", ["lru", "forecast"])
def test_a_live_replay_and_the_simulator_agree_within_two_points(policy, data, tmp_path):
    flags = (data / "nasa-http.tsv.gz", "--edges", "3", "--capacity", "100", "--policy", policy)
    live = report("replay", *flags, "--own-fleet", cwd=tmp_path)
    (simulated,) = report("simulate", *flags, "--warmup", "0", cwd=tmp_path)["results"]
    print(live, simulated)
    assert [live[rate] for rate in RATES] == pytest.approx([simulated[rate] for rate in RATES], abs=0.02)
