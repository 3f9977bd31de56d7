"""A solve can be ended at any moment, and leaves the process as it found it."""

import dataclasses
import functools
import os
import signal
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import fapure_jax as fp
from fapure_jax.solvers import jobs, threads, triangular
from fapure_jax.solvers.backends import ThroughCvxpy
from fapure_jax.solvers.channel import blockwise
from fapure_jax.solvers.conic.maximise import maximise
from fapure_jax.solvers.threads import blas_threads, in_parallel, interruptible
from fapure_sdp import limits, machine_memory, watch
from fapure_sdp.conic.outside_solvers import outside_solver
from fapure_sdp.conic.solver_output import off_standard_output
from fapure_sdp.conic.solver_process import in_own_process
from tests.solvers import small_sets as sets
from tests.support import random_task

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="sends itself SIGINT")


def blas_counts():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def await_abandoned():
    for job in list(jobs._abandoned):
        assert job.done.wait(60)


@pytest.fixture
def ctrl_c():
    """Sends a real one. A background job would ignore it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield functools.partial(os.kill, os.getpid(), signal.SIGINT)
    signal.signal(signal.SIGINT, before)


@pytest.fixture
def stuck(monkeypatch):
    """Our solver stays in one native call until the test ends. `stuck.before` runs first."""
    release, state = threading.Lock(), type("State", (), {"before": None, "went_on": False})
    release.acquire()

    def solve(*_):
        if state.before:
            state.before()
        release.acquire(timeout=60)
        time.sleep(0)
        state.went_on = True

    monkeypatch.setattr(blockwise, "solve", solve)
    threads._last_call.cache_clear()
    yield state
    assert jobs.has_abandoned_work()
    release.release()
    await_abandoned()
    assert not state.went_on


@posix_only
@pytest.mark.parametrize("function", [fp.solve, fp.fidelity])
def test_ctrl_c_does_not_wait_for_a_native_call(function, stuck, ctrl_c):
    stuck.before = ctrl_c
    with pytest.raises(KeyboardInterrupt):
        function(random_task(0), "postp", copies=2)


def test_the_time_limit_does_not_wait_for_a_native_call(stuck, monkeypatch):
    now = [0.0]
    stuck.before = lambda: now.append(4 + 2.01)
    monkeypatch.setattr("fapure_sdp.watch.time.monotonic", lambda: now[-1])
    # Not the main thread, which is served for the sake of Ctrl-C anyway.
    with ThreadPoolExecutor(1) as pool, pytest.raises(fp.SolveError, match="time limit") as caught:
        pool.submit(fp.solve, random_task(0), "postp", copies=2, time_limit=4).result()
    assert (caught.value.lower, caught.value.upper) == (0, 1)


def test_only_a_problem_like_one_that_was_quick_gets_no_thread(monkeypatch):
    monkeypatch.setattr(threads, "_QUICK_SECONDS", 1e9)
    where = interruptible(lambda _: threading.current_thread() is threading.main_thread())
    tasks = random_task(0), random_task(1), random_task(0, states=4)
    assert list(map(where, tasks)) == [False, True, False]
    with watch.watching(1e9):
        assert not where(tasks[0])


def test_no_step_starts_that_would_outlast_the_grace(monkeypatch):
    now = [0.0]
    monkeypatch.setattr("fapure_sdp.watch.time.monotonic", lambda: now[-1])
    monkeypatch.setattr("fapure_sdp.watch.time.sleep", lambda s: now.append(now[-1] + s))
    with watch.watching(25) as timed:
        for _ in timed.steps():
            now.append(now[-1] + 10)
    assert now == [0, 10, 20, 25]


@pytest.mark.slow
@posix_only
def test_ctrl_c_kills_a_solver_in_its_own_process(ctrl_c):
    before = set(psutil.Process().children())
    endless = f"import os, time; os.kill({os.getpid()}, {signal.SIGINT:d}); time.sleep(600)"
    with pytest.raises(KeyboardInterrupt):
        interruptible(in_own_process)(functools.partial(exec, endless, {}))
    await_abandoned()
    assert set(psutil.Process().children()) <= before
    with watch.watching(1e-3), pytest.raises(TimeoutError):
        in_own_process(functools.partial(time.sleep, 600))
    with pytest.raises(ChildProcessError, match="died"):
        in_own_process(functools.partial(os._exit, 1))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["clarabel", "scs"])
def test_a_large_outside_solve_runs_in_its_own_process(name, monkeypatch):
    solver = dataclasses.replace(outside_solver(name), most_entries=0)
    monkeypatch.setattr("fapure_jax.solvers.conic.maximise.backend", lambda _: ThroughCvxpy(solver))
    monkeypatch.setattr(type(solver), "_result", None)  # in this process only
    feasible, (objective, optimum) = sets.ppt_states(complex), sets.overlap_program(1, complex)
    with watch.watching(600) as timed:
        timed.is_interruptible = True
        found = maximise(feasible, objective, tol=1e-6, solver=name)
    assert (found.value, found.upper) == pytest.approx((optimum, optimum), abs=1e-6)


def overlapping(context, inside):
    """Two threads enter `context` and leave it in the same order. `inside` runs while one is in."""
    entered, leave = [threading.Event() for _ in "ab"], [threading.Event() for _ in "ab"]

    def hold(k):
        with context():
            entered[k].set()
            assert leave[k].wait(60)

    with ThreadPoolExecutor(2) as pool:
        futures = []
        for k in 0, 1:
            futures.append(pool.submit(hold, k))
            assert entered[k].wait(60)
        leave[0].set()
        futures[0].result()
        seen = inside()
        leave[1].set()
        futures[1].result()
    return seen


def test_overlapping_solves_restore_the_threads_of_blas():
    with threadpool_limits(2, "blas"):
        before = blas_counts()
        assert overlapping(lambda: blas_threads(0), blas_counts) <= {1}
        assert blas_counts() == before


@pytest.mark.parametrize("from_c", [False, True])
def test_overlapping_solves_restore_standard_output(from_c, capfd):
    stream = sys.stdout
    overlapping(lambda: off_standard_output(from_c), lambda: from_c or print("mine"))
    with off_standard_output(from_c):
        print("the solver's")
    os.write(1, b"after")
    assert sys.stdout is stream
    assert capfd.readouterr() == ("after" if from_c else "mine\nafter", "the solver's\n")


@posix_only
def test_scs_from_several_threads_changes_nothing(ctrl_c):
    def solve(seed):
        return fp.solve(random_task(seed), "postp", copies=2, solver="scs", tol=1e-6).status

    solve(0)
    stream, filters = sys.stdout, list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(solve, range(8))) == {"optimal"}
    assert sys.stdout is stream and warnings.filters == filters
    with pytest.raises(KeyboardInterrupt):
        ctrl_c()
        time.sleep(60)


@pytest.mark.parametrize(
    ("files", "quota"),
    [
        ({"cpu.max": "150000 100000"}, 1.5),
        ({"cpu.max": "max 100000"}, np.inf),
        ({"job/cpu.max": "50000 100000", "job/step/cpu.max": "max 100000"}, 0.5),
        ({"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2),
        ({"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, np.inf),
    ],
)
def test_the_cpu_quota_is_read_from_control_groups(files, quota, tmp_path):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": "0::/job/step"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert machine_memory.cpu_quota(tmp_path) == quota


def test_a_solve_keeps_within_the_cpu_quota(monkeypatch):
    monkeypatch.setattr(limits, "cpu_quota", lambda: 0.5)
    assert in_parallel(lambda _: threading.get_ident(), range(4)) == 4 * [threading.get_ident()]
    with threadpool_limits(2, "blas"):
        assert interruptible(blas_counts)() <= {1}


def test_parallel_jobs_keep_their_order_and_their_errors(monkeypatch):
    monkeypatch.setattr("fapure_jax.solvers.threads.usable_threads", lambda: 3)
    assert in_parallel(lambda k: k * k, range(20)) == [k * k for k in range(20)]
    with pytest.raises(ZeroDivisionError):
        in_parallel(lambda k: 1 / (k - 7), range(20))


def test_the_routines_that_release_the_interpreter():
    side = np.random.default_rng(0).normal(size=(7, 5))
    matrix = side.T @ side
    lower, has_failed = triangular.cholesky(matrix.copy())
    lower, close = np.tril(lower), functools.partial(np.testing.assert_allclose, atol=1e-12)
    assert not has_failed and triangular.cholesky(-matrix)[1]
    close(lower @ lower.T, matrix)
    close(triangular.invert(lower.copy()) @ lower, np.eye(5))
    close(triangular.multiply(lower, side.T.copy(), from_right=False), lower @ side.T)
    close(triangular.multiply(lower, side.copy(), from_right=True), side @ lower)
    close(triangular.divide_from_right(lower, side.copy()) @ lower.T, side)
    close(np.tril(triangular.subtract_square(matrix.copy(), side.T)), 0)
