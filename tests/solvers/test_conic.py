"""The general solvers on small sets whose optima are known in closed form."""

import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.solvers.conic import schedule
from fapure_jax.solvers.conic.bracket import Stop
from fapure_jax.solvers.conic.maximise import maximise, memory_estimate
from fapure_sdp.conic.certificate import Goal, bounds
from tests.solvers import small_sets as sets
from tests.support import central_difference

SOLVERS = ["jax", "scs", "clarabel"]
FIRST_ORDER = schedule.Plan(first_order_steps=5000, interior_point=False)


def assert_brackets(lower, upper, optimum, tol):
    assert lower <= optimum + 1e-12 <= upper + 2e-12
    assert upper - lower <= tol


def filtered(objective, acceptance, success, solver, **options):
    options = {"tol": 1e-9, "acceptance": acceptance, "success": success} | options
    return maximise(sets.effects(complex), objective, solver=solver, **options)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("dtype", [float, complex])
def test_overlap_with_ppt_states(solver, dtype):
    feasible, (objective, optimum) = sets.ppt_states(dtype), sets.overlap_program(1, dtype)
    found = maximise(feasible, objective, tol=1e-8, solver=solver)
    assert_brackets(found.value, found.upper, optimum, 1e-8)
    assert found.value == pytest.approx(objective @ found.points["primal"], abs=1e-14)
    points = jax.tree.map(np.asarray, found.points)
    np.testing.assert_allclose(bounds(feasible, objective, points), found[:2], atol=1e-13, rtol=0)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("success", [0.01, 0.4, 0.9])
def test_probabilistic_program(solver, success):
    objective, acceptance, optimum = sets.filter_program(2, complex, success)
    found = filtered(objective, acceptance, success, solver, tol=1e-8)
    assert_brackets(found.value, found.upper, optimum, 1e-8)
    assert acceptance @ found.points["primal"] == pytest.approx(success, abs=1e-13)


def test_certain_success_has_no_interior_but_is_solved():
    objective, acceptance, optimum = sets.filter_program(2, complex, 1.0)
    found = filtered(objective, acceptance, 1.0, "jax")
    np.testing.assert_allclose(found[:2], optimum, atol=1e-9, rtol=0)


def test_degenerate_optimum_of_one_is_reached_closely():
    # Every state on |0⟩ ⊗ (any qubit) is optimal.
    objective = sets.coordinates(np.diag([1.0, 1, 0, 0]), float)
    found = maximise(sets.ppt_states(float), objective, tol=1e-11, solver="jax")
    assert_brackets(found.value, found.upper, 1.0, 1e-11)


@pytest.mark.parametrize("level", [0.0, 1.0])
def test_objective_that_is_constant_on_the_set(level):
    feasible, objective = sets.ppt_states(float), level * sets.coordinates(np.eye(4), float)
    for plan in None, FIRST_ORDER:
        lower, upper, *_ = schedule.solve(feasible, Goal(objective), Stop(1e-9, np.nan), plan)
        assert_brackets(lower, upper, level, 1e-9)


def test_first_order_method():
    objective, optimum = sets.overlap_program(3, float)
    stop = Stop(1e-9, np.nan)
    found = schedule.solve(sets.ppt_states(float), Goal(objective), stop, FIRST_ORDER)
    assert_brackets(*found[:2], optimum, 1e-9)
    objective, acceptance, optimum = sets.filter_program(3, complex, 0.4)
    goal = Goal(objective, acceptance, 0.4)
    found = schedule.solve(sets.effects(complex), goal, stop, FIRST_ORDER)
    assert_brackets(*found[:2], optimum, 1e-9)


@pytest.mark.slow
def test_interior_point_method_takes_over_from_too_few_first_order_steps():
    feasible, (objective, optimum) = sets.ppt_states(float), sets.overlap_program(3, float)

    def bracket(objective, interior_point=True):
        plan = schedule.Plan(1, interior_point)
        return schedule.solve(feasible, Goal(objective), Stop(1e-10, np.nan), plan)[:2]

    lower, upper = bracket(objective, interior_point=False)
    assert lower < optimum < upper
    assert upper - lower > 1e-9
    assert_brackets(*bracket(objective), optimum, 1e-10)
    assert_brackets(*jax.jit(bracket)(objective), optimum, 1e-10)


@pytest.mark.parametrize("plan", [None, FIRST_ORDER])
@pytest.mark.parametrize("offset", [-0.1, 0.1])
def test_threshold_stops_early_on_the_right_side(plan, offset):
    objective, optimum = sets.overlap_program(3, float)
    stop = Stop(1e-10, optimum + offset)
    lower, upper, *_ = schedule.solve(sets.ppt_states(float), Goal(objective), stop, plan)
    assert lower <= optimum <= upper
    assert upper < stop.threshold if offset > 0 else lower > stop.threshold
    assert upper - lower > 1e-9


@pytest.mark.parametrize("plan", [None, FIRST_ORDER])
def test_unreachable_tolerance_ends_with_valid_bounds(plan):
    objective, optimum = sets.overlap_program(4, float)
    found = schedule.solve(sets.ppt_states(float), Goal(objective), Stop(1e-30, np.nan), plan)
    assert_brackets(*found[:2], optimum, 1e-10)


@pytest.mark.parametrize("solver", ["jax", "clarabel"])
def test_derivatives_in_objective_acceptance_and_success(solver):
    objective, acceptance, _ = sets.filter_program(5, complex, 0.4)
    # A traceless change keeps the interior point a protocol that always succeeds.
    change = sets.coordinates(sets.random_state(6, 3, complex) - np.eye(3) / 3, complex)

    def value(shifts):
        arguments = objective + shifts[0] * change, acceptance + shifts[1] * change, 0.4 + shifts[2]
        return filtered(*arguments, solver).value

    def along(axis):
        return central_difference(lambda step: value(step * axis), 0.0, step=1e-3)

    expected = [along(axis) for axis in np.eye(3)]
    assert np.abs(expected).min() > 1e-2
    np.testing.assert_allclose(jax.grad(value)(np.zeros(3)), expected, atol=1e-4)
    np.testing.assert_allclose(jax.jacfwd(value)(np.zeros(3)), expected, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["jax", "scs"])
def test_values_and_gradients_under_jit_and_vmap(solver):
    objectives, optima = zip(
        *(sets.overlap_program(seed, complex) for seed in range(3)), strict=True
    )

    def value(objective):
        return maximise(sets.ppt_states(complex), objective, tol=1e-9, solver=solver).value

    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(value)))(np.array(objectives))
    np.testing.assert_allclose(values, optima, atol=1e-9, rtol=0)
    # The optimum is homogeneous in the objective.
    np.testing.assert_allclose((gradients * np.array(objectives)).sum(axis=1), optima, atol=1e-9)


@pytest.mark.parametrize("solver", ["jax", "scs"])
def test_second_derivatives_are_refused(solver):
    objective, acceptance, _ = sets.filter_program(5, complex, 0.4)
    with pytest.raises(NotImplementedError, match="first derivatives"):
        jax.grad(jax.grad(lambda p: filtered(objective, acceptance, p, solver).value))(0.4)


def test_memory_estimate_grows_and_is_largest_for_a_dense_solver():
    small, large = (2496, [60, 36] * 2), (26288, [160, 160, 32] * 2)
    assert memory_estimate(*small, "auto") < memory_estimate(*large, "auto") < 8e9
    assert memory_estimate(*large, "clarabel") > 3e10


ONE_CORE = """
import os
os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
import fapure_jax, jax, numpy as np
from scipy import sparse
from fapure_jax.solvers.conic.maximise import maximise
from fapure_sdp.conic.feasible import Cone, FeasibleSet

# Only the first variable is free, in [0, 1]. The others make the callback's argument large.
size = 14_000
first, rest = (sparse.eye_array(size, format="csr")[rows] for rows in (slice(1), slice(1, None)))
cones = Cone(np.zeros((1, 1)), first), Cone(np.ones((1, 1)), -first)
feasible = FeasibleSet(cones, rest, np.zeros(size - 1), np.eye(1, size)[0] / 2, 1.0)
value = lambda scale: maximise(feasible, scale * np.ones(size), tol=1e-7, solver="clarabel").value
print(*jax.jit(jax.vmap(value))(np.array([0.5, 2.0])))
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_cvxpy_under_jit_on_one_core():
    command = [sys.executable, "-c", ONE_CORE]
    output = subprocess.run(command, capture_output=True, text=True, check=True, timeout=300).stdout
    np.testing.assert_allclose(np.array(output.split(), float), [0.5, 2.0], atol=1e-7)


def test_cones_whose_coefficients_span_many_orders():
    noise = fp.depolarizing(survival=0.65)
    result = fp.solve(fp.DistributedTask(noise, noise), "postp", copies=100, solver="jax")
    # From Clarabel on the same linear program.
    assert result.fidelity == pytest.approx(0.90418411, abs=2e-8)
