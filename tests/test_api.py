"""The public Python API and the examples of it. A change here breaks users' programs."""

import inspect
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import edgehive
from tests.support.fleet import edgehive as command

EXAMPLES = Path(__file__).parents[1] / "examples"


def python(*arguments, **options):
    return subprocess.run([sys.executable, *arguments], capture_output=True, text=True, check=True, **options).stdout


def test_the_public_names():
    names = (
        "Capacity Defence EdgeHiveError Policy Result Scenario SiteContext Trace Warmup Workload read_trace simulate"
    )
    assert [getattr(edgehive, name).__name__ for name in edgehive.__all__] == names.split()
    assert not hasattr(edgehive, "Fleet")


@pytest.mark.parametrize(
    ("function", "parameters"),
    [
        (edgehive.read_trace, "paths columns progress"),
        (edgehive.simulate, "trace scenario progress"),
        (edgehive.Trace.of, "key time user size edge name"),
        (edgehive.Scenario, "policy capacity edges warmup peer_cost"),
        (edgehive.Policy.observe, "self key size now user"),
        (edgehive.Policy.admit, "self key size now"),
        (edgehive.Defence.combine, "self updates shares liars"),
    ],
)
def test_the_first_parameters(function, parameters):
    assert " ".join(inspect.signature(function).parameters).startswith(parameters)


def test_importing_the_package_loads_nothing_heavy():
    assert python("-c", "import sys, edgehive; print({'numpy', 'torch', 'google'} & set(sys.modules))") == "set()\n"


def test_the_example_script_runs():
    local = [float(line.split()[2].rstrip("%")) for line in python(EXAMPLES / "compare.py").splitlines()]
    assert len(local) == 3
    assert local == sorted(local)


@pytest.fixture(scope="module")
def with_plugin(tmp_path_factory):
    """An environment in which pip has installed the example plug-in."""
    folder = tmp_path_factory.mktemp("plugin")
    source = shutil.copytree(EXAMPLES / "plugin", folder / "source")
    python("-m", "pip", "install", "--no-index", "--no-deps", "--no-build-isolation", "-t", folder / "site", source)
    return os.environ | {"PYTHONPATH": str(folder / "site")}


def test_a_plugged_in_policy_is_simulated(with_plugin):
    # With room for one object, the stranger 2 evicts 1 under LRU, but not under the example.
    flags = ("--policy", "lru,second-hit", "--capacity", "1", "--warmup", "0", "--json")
    done = command("simulate", "-", *flags, input="1\n2\n1\n1\n", env=with_plugin)
    assert [row["local_hit_rate"] for row in json.loads(done.stdout)["results"]] == [0.25, 0.5]


def test_a_plugged_in_defence_is_found_and_works(with_plugin):
    # The diagonals of a convex quadrilateral cross at its geometric median, however far away a corner is.
    script = """
import numpy as np
from edgehive.federation.defences.registry import DEFENCES
updates = np.array([[0, 0], [2, 0], [0, 2], [1e6, 1e6]])
print(DEFENCES.load("geometric-median")().combine(updates, np.full(4, 0.25), 1).round(3).tolist())
"""
    assert python("-c", script, env=with_plugin) == "[1.0, 1.0]\n"


@pytest.mark.long
def test_a_plugged_in_defence_trains_the_forecaster(with_plugin):
    trace = edgehive.Workload(edges=5).trace(8000)
    text = "key,edge\n" + "".join(f"{key},{edge}\n" for key, edge in zip(trace.key, trace.edge, strict=True))
    flags = ("--policy", "forecast", "--defence", "geometric-median", "--attack", "sign-flip", "--json")
    (row,) = json.loads(command("simulate", "-", *flags, input=text, env=with_plugin).stdout)["results"]
    assert (row["defence"], len(row["attackers"])) == ("geometric-median", 1)
    assert row["rounds"] > 0
