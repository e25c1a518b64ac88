import json
import subprocess
import sys

import pytest

RATES = ("local_hit_rate", "peer_hit_rate", "origin_rate")


def edgehive(*arguments, cwd):
    command = [sys.executable, "-m", "edgehive.services.cli", *arguments, "--json"]
    return json.loads(subprocess.run(command, cwd=cwd, check=True, stdout=subprocess.PIPE).stdout)


@pytest.mark.long
@pytest.mark.parametrize("policy", ["lru", "forecast"])
def test_a_live_replay_and_the_simulator_agree_within_two_points(policy, data, tmp_path):
    flags = (data / "nasa-http.tsv.gz", "--edges", "3", "--capacity", "100", "--policy", policy)
    live = edgehive("replay", *flags, "--own-fleet", cwd=tmp_path)
    (simulated,) = edgehive("simulate", *flags, "--warmup", "0", cwd=tmp_path)["results"]
    print(live, simulated)
    assert [live[rate] for rate in RATES] == pytest.approx([simulated[rate] for rate in RATES], abs=0.02)
