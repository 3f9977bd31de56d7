"""The habits of the solvers that cvxpy reaches."""

import dataclasses
import json
import os
import signal
import sys
import threading

import cvxpy as cp
import pytest
import scs
from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL

import fapure_jax as fp
from fapure_jax.cli.main import main
from fapure_sdp.conic.outside_solvers import installed, outside_solver

DAMPING = fp.amplitude_damping(survival=0.5)
PAIR, SINGLE = fp.DistributedTask(DAMPING, DAMPING), fp.GlobalTask(fp.bb84(), DAMPING)


@pytest.fixture
def interrupted(monkeypatch):
    """The first solve of SCS gets a real Ctrl-C, and cannot end before it."""
    solve, calls = scs.solve, []

    def endless(data, cone, **settings):
        calls.append(None)
        if len(calls) > 1:
            return solve(data, cone, **settings)
        never = {"eps_abs": 0.0, "eps_rel": 0.0, "max_iters": 10**9, "time_limit_secs": 60}
        solver = scs.SCS(data, cone, **settings | never)
        threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        result = solver.solve()
        assert result["info"]["status"] == "interrupted"
        return result

    monkeypatch.setattr(scs, "solve", endless)
    # A background job ignores Ctrl-C.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


posix_only = pytest.mark.skipif(sys.platform == "win32", reason="sends itself SIGINT")


@posix_only
@pytest.mark.parametrize("task", [PAIR, SINGLE])
def test_ctrl_c_gets_through_scs(task, interrupted):
    with pytest.raises(KeyboardInterrupt):
        fp.solve(task, "postp", copies=3, solver="scs")


@posix_only
def test_an_interrupted_point_of_a_sweep_is_solved_on_resuming(interrupted, tmp_path):
    asked = {"over": {"survival": [0.3, 0.5, 0.7]}, "copies": 3, "solver": "scs", "tol": 1e-6}
    asked |= {"out": tmp_path / "study", "workers": 1, "progress": False}
    with pytest.raises(KeyboardInterrupt):
        fp.sweep(PAIR, **asked)
    assert set(fp.sweep(PAIR, **asked).status.values.ravel()) == {"optimal"}


@pytest.mark.parametrize("task", [PAIR, SINGLE])
def test_a_solvers_own_error_is_told(task, monkeypatch):
    def refuse(*_, **__):
        raise OSError("The licence has expired")

    monkeypatch.setattr(CLARABEL, "solve_via_data", refuse)
    told = "'clarabel' raised OSError: The licence has expired"
    with pytest.raises(fp.SolveError, match=told) as caught:
        fp.solve(task, "postp", copies=2, solver="clarabel")
    assert caught.value.solver_errors == (told,)
    asked = {"copies": 2, "solver": "clarabel", "workers": 1, "progress": False}
    with pytest.warns(UserWarning):
        study = fp.sweep(task, over={"survival": [0.3]}, **asked)
    assert told in study.message.values.ravel()[0]


def small_problem():
    x = cp.Variable()
    return cp.Problem(cp.Maximize(x), [x <= 1])


def test_a_solver_that_gives_nothing_is_asked_for_less(monkeypatch):
    solve, asked = CLARABEL.solve_via_data, []

    def fussy(self, data, warm, verbose, options, *rest):
        asked.append(options["tol_feas"])
        if asked[-1] < 5e-8:
            raise cp.SolverError("stalled")
        return solve(self, data, warm, verbose, options, *rest)

    monkeypatch.setattr(CLARABEL, "solve_via_data", fussy)
    solver = dataclasses.replace(outside_solver("clarabel"), looser=outside_solver("cvxopt").looser)
    assert solver.run(small_problem(), 1e-9)
    assert asked == pytest.approx([1e-9, 1e-8, 1e-7])


def test_printing_from_c_stays_off_standard_output(monkeypatch, capfd):
    solve = CLARABEL.solve_via_data

    def talkative(*arguments):
        os.write(1, b"Strange behavior")
        return solve(*arguments)

    monkeypatch.setattr(CLARABEL, "solve_via_data", talkative)
    assert dataclasses.replace(outside_solver("clarabel"), prints=True).run(small_problem(), 1e-8)
    os.write(1, b"after")
    assert capfd.readouterr() == ("after", "Strange behavior")


def test_mosek_is_given_only_its_interior_point_tolerances():
    settings = outside_solver("mosek").settings(1e-11, float("inf"))
    assert "eps" not in settings
    assert [name.rpartition("_TOL_")[0] for name in settings["mosek_params"]] == 3 * [
        "MSK_DPAR_INTPNT_CO"
    ]


@pytest.mark.parametrize("solver", ["cvxopt", "sdpa"])
@pytest.mark.parametrize("states", ["phi+", "bb84"])
def test_optional_solvers_through_the_command(solver, states, capfd):
    if solver not in installed():
        pytest.skip(f"{solver} is not installed")
    words = f"solve --states {states} --noise amplitude-damping:survival=0.5 --copies 2 --json"
    assert main([*words.split(), "--solver", solver, "--tol", "1e-6"]) == 0
    expected = fp.solve(PAIR if states == "phi+" else SINGLE, "postp", copies=2).fidelity
    assert json.loads(capfd.readouterr().out)["fidelity"] == pytest.approx(expected, abs=1e-6)
