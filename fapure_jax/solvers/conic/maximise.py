"""Maximise a linear function over a feasible set, with a certificate and a derivative."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from fapure_jax.solvers.backends import COMPILED
from fapure_jax.solvers.conic import schedule
from fapure_jax.solvers.conic.bracket import Stop
from fapure_jax.solvers.envelope import optimum
from fapure_jax.solvers.host import on_host
from fapure_sdp.arrays import Tensor
from fapure_sdp.conic.certificate import Goal, multiplier
from fapure_sdp.conic.feasible import FeasibleSet
from fapure_sdp.conic.stacked import stacked

_BASE_BYTES = 4e8
_BYTES_PER_ENTRY = 4000


class Solved(NamedTuple):
    """The bounds that a solver reached. They hold whether or not it converged.

    Attributes:
        value: What `points["primal"]` attains, given success. It alone carries derivatives.
        upper: A bound on every point of the set, given success.
        points: The arguments of `fapure_sdp.conic.certificate.bounds`.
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
    goal = Goal(objective, acceptance, None if acceptance is None else success)
    solver = "jax" if solver in COMPILED else solver

    def solve(data: tuple[Goal, Tensor]) -> tuple[Tensor, tuple[Tensor, ...]]:
        goal, threshold = data[0].with_interior(), data[1]
        if solver == "jax":
            stop = Stop(tol, np.nan if threshold is None else threshold)
            value, *rest = schedule.solve(feasible, goal, stop)
        else:
            value, *rest = _through_cvxpy(feasible, goal, solver, tol)
        return value, tuple(rest)

    value, (upper, primal, dual, _) = optimum(solve, _lagrangian, (goal, threshold))
    return Solved(value, upper, {"primal": primal, "dual": dual}, solver)


def memory_estimate(variables: float, cone_sizes: Sequence[int], solver: str) -> float:
    """The bytes that `maximise` needs, roughly."""
    entries = sum(float(size) ** 2 for size in cone_sizes)
    needed = _BASE_BYTES + _BYTES_PER_ENTRY * (entries + variables)
    if solver in COMPILED:
        # The interior-point method is used only where it fits, so it never causes a refusal.
        return needed
    if solver == "scs":
        return 3 * needed
    # An interior-point solver holds a dense block for each cone, and the fill-in between them.
    return needed + 16 * sum(float(size) ** 4 for size in cone_sizes) + 32 * float(variables) ** 2


def _lagrangian(data: tuple[Goal, Tensor], solution: tuple[Tensor, ...]) -> Tensor:
    goal, (_, primal, _, price) = data[0], solution
    value = goal.objective @ primal
    if goal.acceptance is None:
        return value
    return (value + price * (goal.success - goal.acceptance @ primal)) / goal.success


def _through_cvxpy(feasible: FeasibleSet, goal: Goal, solver: str, tol: float) -> tuple[Any, ...]:
    from fapure_sdp.conic import through_cvxpy

    form, size = stacked(feasible), feasible.variables

    def solve(goal: Goal) -> tuple[Any, ...]:
        lower, upper, primal, dual = through_cvxpy.solve(feasible, goal, solver, tol)
        price = 0.0 if goal.acceptance is None else multiplier(form, goal, dual)
        return lower, upper, primal, dual[form.stored], price

    shapes = (), (), (size,), form.stored.shape, ()
    results = tuple(jax.ShapeDtypeStruct(shape, float) for shape in shapes)
    return on_host(solve, results, goal)
