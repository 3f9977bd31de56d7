"""Solve a recovery problem on all its Schur-Weyl blocks, whose shapes do not depend on values."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from fapure_jax.compiling import compiled
from fapure_jax.protocols.recovery.schur_stacks import (
    restack,
    stack_layout,
    stacked_blocks,
    unstack,
    unstack_points,
)
from fapure_jax.protocols.recovery.truncated import Solution, first_order_lagrangian
from fapure_jax.runtime import is_abstract, is_traced
from fapure_jax.solvers.backends import backend
from fapure_jax.solvers.channel.best_channels import best_channels, solver_bytes
from fapure_jax.solvers.envelope import optimum
from fapure_jax.solvers.host import on_host
from fapure_sdp.arrays import Tensor, inner, trace, trace_output
from fapure_sdp.families.recovery.blocks import (
    CHUNK,
    Recovery,
    full_blocks,
    full_response,
    recovery_program,
)
from fapure_sdp.families.recovery.certificate import final_bounds, store
from fapure_sdp.limits import memory_budget
from fapure_sdp.symmetry.young import symmetric_dimension

# The multiplicities of the blocks overflow a float near 1,000 qubits.
_MOST_COPIES = 900
# For more qubits than this, compiling the recursion that builds the blocks repays itself.
_MOST_UNCOMPILED_COPIES = 24


class _Solution(NamedTuple):
    upper: Tensor
    chois: list[Tensor]
    multiplier: Tensor
    points: dict[str, Tensor]


def solve_full(
    recovery: Recovery, success: Tensor, copies: int, tol: float, solver: str, rough: bool
) -> tuple[Tensor, Tensor, dict[str, Tensor]]:
    """The differentiable optimum, its upper bound, and its points unless a callback found them."""
    data, settings = (recovery, success), {"copies": copies, "tol": tol, "solver": solver}
    # Compiling the derivative of the recursion takes seconds, which few states do not repay.
    if is_traced(data) and not is_abstract(data) and len(recovery.weights) <= CHUNK:
        solve = functools.partial(_solve_with_slopes, rough=rough, **settings)
        value, solution = optimum(solve, first_order_lagrangian, data)
    else:
        solve = functools.partial(_solve, rough=rough, **settings)
        value, solution = optimum(solve, functools.partial(_lagrangian, copies=copies), data)
    return value, solution.upper, solution.points


def full_bytes(recovery: Recovery, probabilistic: bool, solver: str, copies: int) -> float:
    """About the memory that `solve_full` takes."""
    dim, outputs = recovery.states.shape[-1], recovery.outputs
    entries = float(symmetric_dimension(dim * dim, copies))
    states = min(len(recovery.weights), CHUNK)
    # The recursion keeps padded powers for every state; reverse mode keeps them for every step.
    operator = 16 * entries * (6 * outputs**2 + (3 if dim == 2 else 2 * dim) * states)
    if copies > _MOST_COPIES or operator > memory_budget():
        return max(operator, 2 * memory_budget())
    inputs = [size for sizes in stack_layout(dim, copies) for size in sizes]
    return operator + solver_bytes(inputs, outputs, recovery.is_complex, probabilistic, solver)


def _solve(
    data: tuple[Recovery, Tensor], copies: int, tol: float, solver: str, rough: bool
) -> tuple[Tensor, _Solution]:
    recovery, success = data
    if not is_traced(data):
        return _solve_concrete(jax.tree.map(np.asarray, data), copies, tol, solver, rough)
    if backend(solver).compiles:
        program = recovery_program(lambda r: stacked_blocks(r, copies), recovery, success)
        (lower, upper, chois), points = best_channels(
            program, recovery.outputs, tol / 2, solver, rough
        )
        stored = {} if rough else store(unstack_points(points, recovery, copies), None)
        return lower, _Solution(upper, list(chois), points.multiplier, stored)

    def without_points(data: tuple[Recovery, Tensor]) -> tuple[Tensor, _Solution]:
        lower, solution = _solve_concrete(data, copies, tol, solver, rough)
        return lower, solution._replace(points={})

    number = jax.ShapeDtypeStruct((), float)
    stacks = jax.eval_shape(lambda r: stacked_blocks(r, copies), recovery)
    return on_host(without_points, (number, _Solution(number, stacks, number, {})), data)


def _solve_concrete(
    data: tuple[Recovery, Tensor], copies: int, tol: float, solver: str, rough: bool
) -> tuple[Tensor, _Solution]:
    recovery, success = data
    dim = recovery.states.shape[-1]

    def build(recovery: Recovery) -> list[np.ndarray]:
        is_long = dim == 2 and copies > _MOST_UNCOMPILED_COPIES and len(recovery.weights) <= CHUNK
        if is_long and not rough and backend(solver).compiles:
            return unstack(stacked_blocks(recovery, copies), dim, copies)
        return full_blocks(recovery, copies)

    program = recovery_program(build, recovery, success)
    (lower, upper, chois), points = best_channels(program, recovery.outputs, tol / 2, solver, rough)
    probability = 1.0 if success is None else float(success)
    lower, upper = final_bounds(recovery, lower, upper, copies, copies, probability)
    stacks = restack(chois, dim, copies)
    return np.float64(lower), _Solution(
        np.float64(upper), stacks, points.multiplier, store(points, None)
    )


def _solve_with_slopes(
    data: tuple[Recovery, Tensor], copies: int, tol: float, solver: str, rough: bool
) -> tuple[Tensor, Solution]:
    recovery, _ = data = jax.tree.map(np.asarray, data)
    lower, (upper, stacks, multiplier, points) = _solve_concrete(data, copies, tol, solver, rough)
    chois = unstack(stacks, recovery.states.shape[-1], copies)
    response = full_response(recovery, copies, chois, float(multiplier))
    return lower, Solution(upper, *response, multiplier, np.float64(copies), np.zeros(()), points)


@compiled("copies")
def _lagrangian(data: tuple[Recovery, Tensor], solution: _Solution, copies: int) -> Tensor:
    recovery, success = data
    program = recovery_program(lambda r: stacked_blocks(r, copies), recovery, success)
    score = sum(inner(j, b).sum() for j, b in zip(solution.chois, program.blocks, strict=True))
    if success is None:
        return score
    accepted = sum(
        trace(trace_output(jnp.asarray(choi), recovery.outputs) @ state).sum()
        for choi, state in zip(solution.chois, program.states, strict=True)
    )
    return (score - solution.multiplier * accepted) / success
