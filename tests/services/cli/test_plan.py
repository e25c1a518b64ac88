import json
from pathlib import Path

import pytest

from tests.support.fleet import edgehive

EXAMPLE = Path(__file__).parents[3] / "examples" / "problem.json"


def test_the_example_gives_its_optimum_as_json():
    plan = json.loads(edgehive("plan", EXAMPLE, "--json").stdout)
    # 210 requests at home for 1 each, 125 at a neighbour for 3, and the song's 10 at the origin for 10.
    assert plan["cost"] == pytest.approx(685)
    assert plan["placement"]["edge-3"] == ["/map.png"]
    assert {"site": "edge-3", "group": "edge-2", "file": "/map.png", "share": 1} in plan["routing"]


def test_lppm_comes_with_a_warning():
    done = edgehive("plan", EXAMPLE, "--epsilon", "1", "--mechanism", "lppm")
    assert "not differentially private" in done.stderr
    assert "edge-1 stores /" in done.stdout


@pytest.mark.parametrize(
    ("change", "flags", "cause"),
    [({"backhaul": 5}, [], "infeasible"), ({}, ["--solver", "central", "--epsilon", "1"], "--solver priced")],
)
def test_a_failure_is_one_line(tmp_path, change, flags, cause):
    (tmp_path / "p.json").write_text(json.dumps(json.loads(EXAMPLE.read_text()) | change))
    done = edgehive("plan", tmp_path / "p.json", "--json", *flags)
    assert (done.returncode, done.stdout) == (1, "")
    (line,) = done.stderr.splitlines()
    assert cause in line
