"""Everyday questions get their answer at the default settings."""

import pytest

import fapure_jax as fp
from experiments.benchmarks import robustness
from experiments.benchmarks.contenders.tasks import named_task


def test_a_slice_of_the_benchmark_needs_no_fall_back(capsys):
    assert robustness.main(["--count", "60", "--first", "0", "--solver", "jax"]) == 0
    assert "| all | 60 | 0 | 0 |" in capsys.readouterr().out


def test_the_benchmark_reports_a_failure(monkeypatch, capsys):
    def fail(*_, **__):
        raise fp.SolveError("Too hard.")

    monkeypatch.setattr(fp, "solve", fail)
    assert robustness.main(["--count", "1", "--first", "7"]) == 1
    assert "Failed: seed 7" in capsys.readouterr().out


# The values are Clarabel's, on the reduced programs.
@pytest.mark.parametrize(
    ("name", "copies", "expected"),
    [("weak-depolarizing", 2, 0.993814218), ("relaxation", 3, 0.999303966)],
)
def test_small_success_under_weak_noise(name, copies, expected):
    result = fp.solve(named_task(name)[0], "postp", copies=copies, success=0.1, solver="jax")
    assert result.fidelity == pytest.approx(expected, abs=1e-8)
