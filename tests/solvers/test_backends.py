"""What surrounds a solve: the fall-back, the time limit, the error, and what is not compiled."""

import pickle
import subprocess
import sys
import time
from unittest import mock

import jax
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import fapure_jax as fp
from fapure_jax import progress
from fapure_jax.cli.main import main
from fapure_jax.solvers.channel import blockwise
from fapure_jax.solvers.channel.ascent import ascend
from fapure_jax.solvers.conic import interior_point, schedule
from fapure_jax.solvers.conic.maximise import maximise
from fapure_sdp.watch import watching
from tests.solvers import small_sets as sets
from tests.support import random_task

DAMPING = fp.amplitude_damping(survival=0.5)
PAIR = fp.DistributedTask(DAMPING, DAMPING)


@pytest.fixture
def stalling(monkeypatch):
    """Our own methods, spoilt so that they stop at a gap near 1e-3."""
    conic, channels = schedule.solve, blockwise.solve
    monkeypatch.setattr(schedule, "solve", lambda f, g, stop: conic(f, g, stop._replace(tol=1e-3)))
    monkeypatch.setattr(blockwise, "solve", lambda p, n, _, rough: channels(p, n, 1e-2, rough))


CASES = [(PAIR, 1.0), (PAIR, 0.3), (random_task(0), 1.0), (random_task(0), 0.3)]


@pytest.mark.parametrize(("task", "success"), CASES)
def test_auto_falls_back_where_jax_fails_with_its_interval(task, success, stalling, tmp_path):
    asked = {"copies": 2, "success": success}
    result = fp.solve(task, "postp", **asked)
    assert (result.solver, result.status) == ("jax+clarabel", "optimal")
    fp.save_result(result, tmp_path / "result.npz")
    assert fp.load_result(tmp_path / "result.npz").fidelity == pytest.approx(result.fidelity)
    for function in fp.solve, fp.fidelity:
        with pytest.raises(fp.SolveError) as caught:
            function(task, "postp", solver="jax", **asked)
        error = pickle.loads(pickle.dumps(caught.value))
        assert error.lower <= result.upper and result.fidelity <= error.upper
        assert 1e-8 < error.upper - error.lower < 1e-2


def test_each_side_keeps_its_better_bound(stalling, monkeypatch):
    feasible, (objective, optimum) = sets.ppt_states(float), sets.overlap_program(1, float)
    ours = maximise(feasible, objective, tol=1e-9, solver="jax")
    exact = maximise(feasible, objective, tol=1e-9, solver="clarabel")
    lopsided = exact.value, 2.0, exact.points["primal"], 0 * exact.points["dual"]
    monkeypatch.setattr("fapure_sdp.conic.through_cvxpy.solve", lambda *_: lopsided)
    found = maximise(feasible, objective, tol=1e-9, solver="auto")
    assert ours.value < found.value == pytest.approx(optimum, abs=1e-9)
    assert found.upper == ours.upper
    np.testing.assert_array_equal(found.points["dual"], ours.points["dual"])


@pytest.mark.slow
@pytest.mark.parametrize("success", [1.0, 0.3])
@pytest.mark.parametrize("is_pair", [True, False])
def test_the_fall_back_holds_under_jit_and_vmap(is_pair, success, stalling):
    def value(survival, solver):
        noise = fp.amplitude_damping(survival=survival)
        states = random_task(0).states
        task = fp.DistributedTask(noise, noise) if is_pair else fp.GlobalTask(states, noise)
        return fp.fidelity(task, "postp", copies=2, success=success, solver=solver)

    survivals = np.array([0.4, 0.7])
    batch = jax.jit(jax.vmap(jax.value_and_grad(lambda survival: value(survival, "auto"))))
    expected = np.array([jax.value_and_grad(value)(s, "clarabel") for s in survivals]).T
    values, slopes = batch(survivals)
    np.testing.assert_allclose(values, expected[0], atol=1e-8, rtol=0)
    np.testing.assert_allclose(slopes, expected[1], atol=1e-4)


@pytest.mark.slow
def test_a_batched_study_falls_back(stalling):
    jax.clear_caches()
    task, over = random_task(0), {"angle": np.linspace(0, 1, 200)}
    asked = {"pre": fp.RotationY(0.0), "copies": 2, "workers": 1, "progress": False}
    study = fp.sweep(task, over=over, **asked)
    jax.clear_caches()
    assert set(study.status.values.ravel()) == {"optimal"}


@pytest.fixture
def clock(monkeypatch):
    """A clock that moves by one second with each gap that a solver reports."""
    gaps = []
    monkeypatch.setattr("fapure_sdp.watch.time.monotonic", lambda: float(len(gaps)))
    with watching(display=gaps.append):
        yield gaps


@pytest.mark.parametrize(
    ("task", "protocol", "success"),
    [
        (PAIR, "postp", 0.3),
        (fp.GlobalTask(fp.bb84(), DAMPING), "ppt-ns", 1.0),
        *((t, "postp", s) for t, s in CASES[2:]),
    ],
)
def test_a_time_limit_leaves_valid_bounds(task, protocol, success, clock):
    asked = {"copies": 2, "success": success, "tol": 1e-7}
    with pytest.raises(fp.SolveError, match="within the time limit") as caught:
        fp.solve(task, protocol, time_limit=1.5, **asked)
    assert len(clock) == 2
    result = fp.solve(task, protocol, time_limit=1e6, **asked)
    assert caught.value.lower < result.fidelity <= result.upper <= caught.value.upper
    assert "time_limit" not in result.settings.stored()


@pytest.mark.parametrize("limit", [0, -1, np.nan, True, "3"])
def test_a_time_limit_is_a_positive_number(limit):
    with pytest.raises(fp.InputError, match="time_limit must be a positive number"):
        fp.solve(PAIR, "postp", time_limit=limit)


def test_the_command_takes_a_time_limit(capsys):
    words = "solve --states phi+ --noise amplitude-damping:survival=0.5 --copies 3 --time-limit"
    assert main([*words.split(), "1e-9"]) == 1
    assert "within the time limit. It reached" in capsys.readouterr().err
    assert main([*words.split(), "1000"]) == 0


def test_a_long_solve_shows_its_gap(monkeypatch, capsys):
    step = interior_point._step

    def slow(*arguments):
        time.sleep(0.01)
        return step(*arguments)

    monkeypatch.setattr(interior_point, "_step", slow)
    monkeypatch.setattr(progress, "_DELAY", 0)
    fp.solve(PAIR, "postp", copies=3)
    assert not capsys.readouterr().err
    result = fp.solve(PAIR, "postp", copies=3, progress=True)
    log = capsys.readouterr().err.splitlines()
    assert float(log[-1].split("gap ")[1]) == pytest.approx(result.gap, rel=0.2)


@pytest.mark.parametrize(("dim", "copies"), [(2, 6), (3, 5)])
def test_the_gap_shown_is_that_of_all_blocks(dim, copies):
    task, shown = random_task(0, dim=dim), []
    with watching(display=shown.append):
        result = fp.solve(task, "postp", copies=copies)
    assert shown[0] > 1e-3 and np.diff(shown).max() <= 1e-8
    assert shown[-1] <= 1e-8 and result.gap <= 1e-8


def test_a_solver_that_no_longer_improves_stops(clock):
    with pytest.raises(fp.SolveError) as caught:
        fp.solve(PAIR, "postp", copies=4, success=0.1, tol=1e-17)
    assert caught.value.upper - caught.value.lower < 1e-10
    assert len(clock) < 50


def test_blas_keeps_to_one_thread_and_is_restored():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    fp.solve(PAIR, "postp", copies=2)
    seen = []
    with threadpool_limits(2, "blas"), watching(display=lambda gap: seen.append(threads())):
        before = threads()
        fp.solve(PAIR, "postp", copies=2)
        assert threads() == before
    assert seen and all(counts <= {1} for counts in seen)


SMALL = """
import sys, jax, fapure_jax as fp
events = []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
noise = fp.amplitude_damping(survival=0.5)
task = fp.GlobalTask(fp.bb84(), noise)
for success in 1.0, 0.5:
    fp.solve(task, "postp", copies=6, success=success, pre=fp.RotationY(0.3))
    fp.solve(fp.DistributedTask(noise, noise), "postp", copies=3, success=success)
fp.solve(task, "ppt-ns", copies=2)
fp.solve(fp.GlobalTask("haar", noise), "prep", copies=3)
print([name for name in events if "compile" in name], {"cvxpy", "optax", "tqdm"} & set(sys.modules))
"""


def test_small_programs_compile_nothing_and_import_little():
    command = [sys.executable, "-c", SMALL]
    output = subprocess.run(command, capture_output=True, text=True, check=True, timeout=300).stdout
    assert output.strip() == "[] set()"


@pytest.mark.slow
def test_a_tiny_program_is_compiled_once_that_repays(monkeypatch):
    schedule._solves.cache_clear()
    monkeypatch.setattr(schedule, "REPEATS_BEFORE_COMPILING", 2)
    monkeypatch.setattr(schedule, "_compiled", spy := mock.Mock(wraps=schedule._compiled))
    found, calls = [], []
    for limit in None, None, None, 100.0:
        found.append(fp.solve(PAIR, "postp", copies=2, success=0.1, time_limit=limit).fidelity)
        calls.append(spy.call_count)
    assert calls == [0, 0, 1, 1]
    assert found == pytest.approx([found[0]] * 4, abs=1e-8)


def test_the_power_iteration_stops_at_rounding(clock):
    block = sets.random_state(0, 12, complex)
    point = ascend(block, -1.0, 10**6, 2)
    assert point.upper - point.lower < 1e-13
    assert len(clock) < 10**4
