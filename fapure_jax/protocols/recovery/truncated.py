"""Solve a qubit recovery problem on truncated spin sectors, whose shapes depend on its values."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fapure_jax.compiling import compiled
from fapure_jax.runtime import is_abstract, is_traced
from fapure_jax.solvers.channel.best_channels import best_channels, solver_bytes
from fapure_jax.solvers.envelope import optimum
from fapure_jax.solvers.host import on_host_or_nan
from fapure_sdp.arrays import Tensor, inner, trace
from fapure_sdp.families.recovery.blocks import Recovery, recovery_program
from fapure_sdp.families.recovery.certificate import Subspaces, final_bounds, is_thinned, store
from fapure_sdp.families.recovery.spin_response import output_states, state_slopes
from fapure_sdp.families.recovery.truncation import (
    select,
    span,
    truncated_sizes,
    useful_copies,
    widen,
)
from fapure_sdp.limits import require_memory

# The shares of `tol`. The solver gets half, and most often needs far less.
DROPPED, _DISTORTED, _UNUSED, _SOLVER = 0.02, 0.02, 0.02, 0.5
# Rounding in the weights is about this large, so no tighter truncation can be told apart.
_FINEST = 1e-15


class Solution(NamedTuple):
    """Beside the bound, what the derivative needs: each state's output, and its slope."""

    upper: Tensor
    images: Tensor
    slopes: Tensor
    multiplier: Tensor
    used: Tensor
    thinned: Tensor
    points: dict[str, Tensor]


def solve_truncated(
    recovery: Recovery, success: Tensor, copies: int, tol: float, solver: str
) -> tuple[Tensor, Tensor, dict[str, Tensor], int]:
    """The differentiable optimum and its bound; for concrete input, its points and copies used.

    Under jit or vmap this runs on the host, where only cvxpy can solve.
    """
    data = recovery, success
    concrete = functools.partial(
        _solve, copies=copies, tol=tol, solver=solver, differentiated=is_traced(data)
    )

    def solve(data: tuple[Recovery, Tensor]) -> tuple[Tensor, Solution]:
        if not is_abstract(data):
            return concrete(jax.tree.map(np.asarray, data))
        number = jax.ShapeDtypeStruct((), float)
        dtype = complex if recovery.is_complex else float
        images = jax.ShapeDtypeStruct(recovery.rewards.shape, dtype)
        slopes = jax.ShapeDtypeStruct(recovery.states.shape, dtype)
        shapes = number, Solution(number, images, slopes, number, number, number, {})
        return on_host_or_nan(concrete, shapes, data)

    value, solution = optimum(solve, first_order_lagrangian, data)
    used = copies if is_traced(data) else int(solution.used)
    return value, solution.upper, solution.points, used


class Plan(NamedTuple):
    """The copies that are read, the success that is solved for, and the weight that `tol` is.

    Attributes:
        thinned: Whether a deterministic protocol is made to fail at random.
    """

    used: int
    thinned: bool
    success: Tensor
    budget: float


def plan(data: tuple[Recovery, Tensor], copies: int, tol: float) -> Plan:
    """What to solve, for concrete data."""
    recovery, asked = data
    used = useful_copies(recovery, copies, _UNUSED * tol * (1 if asked is None else asked))
    thinned = asked is not None and is_thinned(recovery, used, copies, float(asked))
    success = None if thinned else asked
    return Plan(used, thinned, success, max(tol * float(success or 1), _FINEST / DROPPED))


def _solve(
    data: tuple[Recovery, Tensor], copies: int, tol: float, solver: str, differentiated: bool
) -> tuple[Tensor, Solution]:
    recovery, asked = data
    used, thinned, success, budget = plan(data, copies, tol)
    probability = float(success or 1)
    estimate = functools.partial(_bytes, recovery, DROPPED * budget, success is not None, solver)
    require_memory("This ensemble's spin sectors", used, estimate)

    selection = select(recovery, used, DROPPED * budget)
    count = len(selection.pairs)
    spans = [span(recovery, selection, k, _DISTORTED * budget / count) for k in range(count)]
    projections = [projection for _, projection in spans]
    program = recovery_program(lambda r: [p.block(r) for p in projections], recovery, success)
    (lower, upper, chois), points = best_channels(program, recovery.outputs, _SOLVER * tol, solver)
    lower, upper = widen(lower, upper, projections, points.multiplier, probability)
    bounds = final_bounds(recovery, lower, upper, used, copies, 1.0 if asked is None else asked)

    images, slopes, stored = np.zeros(()), np.zeros(()), {}
    if differentiated:
        rewards = recovery.rewards - points.multiplier * np.eye(recovery.outputs)
        images = output_states(len(rewards), projections, chois, recovery.outputs)
        slopes = state_slopes(selection.powers, projections, chois, rewards, images)
    else:
        sectors = [sector for sector, _ in spans]
        stored = store(points, Subspaces(selection.powers.frame, selection.cutoff, sectors))
    lower, upper, used, thinned = map(np.float64, (*bounds, used, thinned))
    return lower, Solution(upper, images, slopes, points.multiplier, used, thinned, stored)


def _bytes(
    recovery: Recovery, budget: float, probabilistic: bool, solver: str, copies: int
) -> float:
    # Choosing the sectors looks at every sector of every state.
    choosing = 64.0 * len(recovery.weights) * (copies // 2 + 1)
    if choosing > 2e9:
        return 20 * choosing
    rows, columns, inputs = truncated_sizes(recovery, copies, budget)
    building = 250 * (rows * columns).max() + 32 * ((rows + columns) * inputs).sum()
    sizes = inputs.astype(int).tolist()
    solving = solver_bytes(sizes, recovery.outputs, recovery.is_complex, probabilistic, solver)
    return choosing + building + solving


@compiled()
def first_order_lagrangian(data: tuple[Recovery, Tensor], solution: Solution) -> Tensor:
    """The Lagrangian, to first order in the states."""
    (states, rewards, weights), success = data
    scores = inner(solution.images, rewards) - solution.multiplier * trace(solution.images)
    total = weights @ (scores + inner(solution.slopes, states - jax.lax.stop_gradient(states)))
    return total if success is None else total / jnp.where(solution.thinned, 1.0, success)
