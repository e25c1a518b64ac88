import pytest

from benchmarks.simulator.kept import KeptResults


@pytest.mark.parametrize("edited", ["library/policies/policy.py", "library/policies/new.py", "runs.py"])
def test_a_benchmark_keeps_a_result_until_the_code_changes(tmp_path, edited):
    (tmp_path / "library/policies").mkdir(parents=True)
    for file in ("library/policies/policy.py", "runs.py"):
        (tmp_path / file).write_text("STEPS = 30\n")

    def result(name, measured):
        return KeptResults(tmp_path / "build", [tmp_path / "library", tmp_path / "runs.py"]).get(name, lambda: measured)

    assert [result("nasa", 1), result("nasa", 2), result("news", 3)] == [1, 1, 3]
    (tmp_path / edited).write_text("STEPS = 60\n")
    assert result("nasa", 4) == 4
