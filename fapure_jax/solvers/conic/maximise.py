"""Maximise a linear function over a feasible set, with a certificate and a derivative."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fapure_jax.compiling import compiled
from fapure_jax.solvers.backends import backend
from fapure_jax.solvers.conic.bracket import Stop
from fapure_jax.solvers.conic.device import device_form
from fapure_jax.solvers.envelope import optimum
from fapure_sdp.arrays import Tensor
from fapure_sdp.conic.certificate import Goal, multiplier
from fapure_sdp.conic.feasible import FeasibleSet
from fapure_sdp.conic.stacked import Stacked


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
    rough: bool = False,
) -> Solved:
    """The maximum of `objective @ x / success` over the set, given `acceptance @ x = success`.

    It is differentiable once in `objective`, `acceptance` and `success`.

    Args:
        tol: The gap at which to stop.
        solver: "auto", "jax", or the name of a solver of cvxpy.
        threshold: Our own methods also stop once both bounds lie on one side of this.
        rough: Whether to leave out the fall-back on another solver, as a search may.
    """
    goal = Goal(objective, acceptance, None if acceptance is None else success)
    chosen = backend(solver)

    def solve(data: tuple[Goal, Tensor]) -> tuple[Tensor, tuple[Tensor, ...]]:
        stop = Stop(tol, np.nan if data[1] is None else data[1])
        lower, *rest = chosen.conic(feasible, data[0].with_interior(), stop, rough)
        return lower, tuple(rest)

    def lagrangian(data: tuple[Goal, Tensor], solution: tuple[Tensor, ...]) -> Tensor:
        goal, (_, primal, dual) = data[0], solution
        value = goal.objective @ primal
        if goal.acceptance is None:
            return value
        price = _multiplier(device_form(feasible), jax.lax.stop_gradient(goal), dual)
        return (value + price * (goal.success - goal.acceptance @ primal)) / goal.success

    value, (upper, primal, dual) = optimum(solve, lagrangian, (goal, threshold))
    return Solved(value, upper, {"primal": primal, "dual": dual}, chosen.name)


def memory_estimate(variables: float, cone_sizes: Sequence[int], solver: str) -> float:
    """The bytes that `maximise` needs, roughly."""
    return backend(solver).conic_bytes(variables, cone_sizes)


@compiled()
def _multiplier(form: Stacked, goal: Goal, stored: Tensor) -> Tensor:
    return multiplier(form, goal, jnp.zeros_like(form.offset).at[form.stored].set(stored))
