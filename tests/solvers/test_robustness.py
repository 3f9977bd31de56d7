"""Everyday questions get their answer at the default settings."""

import numpy as np
import pytest

import fapure_jax as fp
from experiments.benchmarks import robustness
from experiments.benchmarks.contenders.tasks import named_task
from tests.support import random_kraus


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_nearly_damped_pair_at_a_small_success():
    """Terms of its Newton matrix cancel, so that their rounding can make it indefinite."""
    share, damping = 1e-6, fp.amplitude_damping(survival=0.8).kraus()
    stray = random_kraus(np.random.default_rng(0))
    noise = fp.Channel([*np.sqrt(1 - share) * damping, *np.sqrt(share) * stray])
    task = fp.DistributedTask(fp.depolarizing(error=0), noise)
    result = fp.solve(task, "postp", copies=3, success=1e-3, solver="jax")
    assert result.status == "optimal"
    # A protocol on two pairs can be run on three.
    assert fp.solve(task, "postp", copies=2, success=1e-3).fidelity <= result.upper
