"""Maximise a linear function over a feasible set, with a certificate and a derivative."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from fapure_jax.solvers.choice import COMPILED
from fapure_jax.solvers.envelope import optimum
from fapure_jax.solvers.host import on_host
from fapure_sdp.arrays import Tensor
from fapure_sdp.certificate import Goal, multiplier
from fapure_sdp.sets.feasible import FeasibleSet
from fapure_sdp.stacked import stacked

# JAX copies a callback's argument of more than 100 kB on another thread, and on a single core
# waits for it for ever.
_CALLBACK_FLOATS = 8192


class Solved(NamedTuple):
    """The bounds that a solver reached. They hold whether or not it converged.

    Attributes:
        value: What `points["primal"]` attains, given success. It alone carries derivatives.
        upper: A bound on every point of the set, given success.
        points: The arguments of `fapure_sdp.certificate.bounds`.
        solver: The solver that ran.
    """

    value: Tensor
    upper: Tensor
    points: dict[str, Tensor]
    solver: str


def maximise(
    feasible: FeasibleSet,
    objective: Tensor,
    *,
    tol: float,
    solver: str,
    acceptance: Tensor = None,
    success: Tensor = None,
    threshold: Tensor = None,
) -> Solved:
    """The maximum of `objective @ x / success` over the set, given `acceptance @ x = success`.

    It is differentiable once in `objective`, `acceptance` and `success`.

    Args:
        tol: The gap at which to stop.
        solver: "auto", "jax", or the name of a solver of cvxpy.
        threshold: The compiled solvers also stop once both bounds lie on one side of this.
    """
    goal = Goal(objective) if acceptance is None else Goal(objective, acceptance, success)
    solver = "clarabel" if solver in COMPILED else solver

    def solve(data: tuple[Goal, Tensor]) -> tuple[Tensor, tuple[Tensor, ...]]:
        value, *rest = _through_cvxpy(feasible, data[0], solver, tol)
        return value, tuple(rest)

    value, (upper, primal, dual, _) = optimum(solve, _lagrangian, (goal, threshold))
    return Solved(value, upper, {"primal": primal, "dual": dual}, solver)


def memory_estimate(variables: int, cone_sizes: Sequence[int], solver: str) -> float:
    """The bytes that `maximise` needs, roughly."""
    return 3e8 + 1000.0 * sum(size**2 for size in cone_sizes)


def _lagrangian(data: tuple[Goal, Tensor], solution: tuple[Tensor, ...]) -> Tensor:
    goal, (_, primal, _, price) = data[0], solution
    value = goal.objective @ primal
    if goal.acceptance is None:
        return value
    return (value + price * (goal.success - goal.acceptance @ primal)) / goal.success


def _through_cvxpy(feasible: FeasibleSet, goal: Goal, solver: str, tol: float) -> tuple[Any, ...]:
    from fapure_sdp import cvxpy_solver

    form, size = stacked(feasible), feasible.variables

    def split(vector: Tensor) -> Any:
        if vector is None:
            return None
        return [vector[k : k + _CALLBACK_FLOATS] for k in range(0, size, _CALLBACK_FLOATS)]

    def solve(objective: Any, acceptance: Any, success: Any) -> tuple[Any, ...]:
        acceptance = None if acceptance is None else np.concatenate(acceptance)
        goal = Goal(np.concatenate(objective), acceptance, success)
        lower, upper, primal, dual = cvxpy_solver.solve(feasible, goal, solver, tol)
        price = 0.0 if acceptance is None else multiplier(form, goal, dual)
        return lower, upper, primal, dual[form.stored], price

    shapes = (), (), (size,), form.stored.shape, ()
    results = tuple(jax.ShapeDtypeStruct(shape, float) for shape in shapes)
    return on_host(solve, results, split(goal.objective), split(goal.acceptance), goal.success)
