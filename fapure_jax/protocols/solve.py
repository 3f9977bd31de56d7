"""`solve` and `fidelity`."""

import contextlib
from typing import Any

import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from fapure_jax.protocols.problem import Evaluation, Problem, Settings
from fapure_jax.protocols.registry import protocol_class
from fapure_jax.protocols.result import Result
from fapure_jax.protocols.task import Task
from fapure_jax.runtime import as_probability, is_traced, require, require_concrete, require_float64
from fapure_jax.solvers.backends import as_solver
from fapure_sdp.arguments import as_count, as_tolerance
from fapure_sdp.arrays import Tensor
from fapure_sdp.checks import Certificate
from fapure_sdp.errors import InputError, SolveError, unknown_name
from fapure_sdp.limits import MAX_COPIES, MAX_DIMENSION, MAX_STARTS, count_copies

# The arguments that only some protocol classes take.
CLASS_OPTIONS = ("success", "ppt_failure", "as_written", "memory")
_OPTIONS = ("ppt_failure", "as_written", "memory", "starts", "seed")
# Rounding may put the attained value this far above the bound, and no further.
_ROUNDING = 1e-9


def solve(
    task: Task,
    protocol: str,
    *,
    copies: int = 1,
    pre: Any = None,
    success: Any = 1.0,
    tol: float = 1e-8,
    solver: str = "auto",
    **options: Any,
) -> Result:
    """The best protocol of a class, with a certificate.

    Args:
        task: The states and the noise.
        protocol: The class, such as "none" or "postp".
        copies: How many noisy copies the protocol turns into one.
        pre: A channel that acts on each copy before the noise; a pair in a distributed task.
        success: The average success probability. The fidelity is conditional on success.
        tol: The largest gap between the attained fidelity and the upper bound.
        solver: "auto", "jax", or an SDP solver of cvxpy such as "clarabel" or "scs".
        **options: `memory` (its dimension, 2), `starts` (8) and `seed` (0) for the see-saw
            classes. In a distributed task, `ppt_failure=True` makes the failure branch PPT too,
            and `as_written=True` drops PPT between Alice and Bob from the superchannel classes.

    Raises:
        InputError: An argument is invalid, or the program cannot fit in memory.
        SolveError: The gap could not be brought within `tol`.

    >>> import fapure_jax as fp
    >>> task = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.5))
    >>> round(fp.solve(task, "postp", copies=2).fidelity, 6)
    0.95144
    """
    problem = pose(
        task, protocol, copies=copies, pre=pre, success=success, tol=tol, solver=solver, **options
    )
    return solve_problem(problem)


def fidelity(
    task: Task,
    protocol: str,
    *,
    copies: int = 1,
    pre: Any = None,
    success: Any = 1.0,
    tol: float = 1e-8,
    solver: str = "auto",
    **options: Any,
) -> Float[Array, ""]:
    """`solve(...).fidelity` as a JAX scalar, for use under jit, vmap, grad and jacfwd.

    It is differentiable once, in the pre-processing, the noise, the states, their weights and
    `success`. An uncertified value is an error: under jit or vmap, JAX's runtime error.
    """
    problem = pose(
        task, protocol, copies=copies, pre=pre, success=success, tol=tol, solver=solver, **options
    )
    found = evaluate(problem)
    message = _failure(problem, found)
    # As a factor, the check also stays in a compiled program that keeps only the derivative.
    checked = require(np.ones(()), is_certified(problem, found), message, SolveError)
    return jnp.asarray(found.value * checked)


def pose(
    task: Task,
    protocol: str,
    *,
    copies: int = 1,
    pre: Any = None,
    success: Any = 1.0,
    tol: float = 1e-8,
    solver: str = "auto",
    **options: Any,
) -> Problem:
    """Check the arguments of `solve`."""
    require_float64()
    implementation = protocol_class(task, protocol)
    copies = as_count(copies, "copies", most=MAX_COPIES)
    if implementation.copies is not None:
        if copies not in (1, implementation.copies):
            raise InputError(f"{protocol!r} takes {implementation.copies} copies, got {copies}.")
        copies = implementation.copies
    settings = Settings(
        protocol, copies, as_tolerance(tol), as_solver(solver), **_as_options(options)
    )
    success = as_probability(success, "success")
    success = require(success, success > 0, "success must be above 0.")
    if is_traced(success):
        success = _varied_success(success)
    elif success == 1:
        success = None
    used = {
        "success": success is not None,
        "ppt_failure": settings.ppt_failure,
        "as_written": settings.as_written,
        "memory": settings.memory != Settings.memory,
    }
    for name, is_used in used.items():
        if is_used and name not in implementation.options:
            raise InputError(f"{name} does not apply to {protocol!r} in a {type(task).__name__}.")
    return Problem(task, task.check_pre(pre), success, settings)


@jax.custom_jvp
def _varied_success(success: Array) -> Array:
    return success


@_varied_success.defjvp
def _refuse_near_certainty(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """The slope in `success` is its multiplier, which the program does not determine at 1."""
    message = "The derivative in success needs a success of at most 1 − 1e-6."
    return primals[0], tangents[0] * require(np.ones(()), primals[0] <= 1 - 1e-6, message)


def _as_options(options: dict[str, Any]) -> dict[str, Any]:
    ranges = {"memory": (1, MAX_DIMENSION), "starts": (1, MAX_STARTS), "seed": (0, 2**63 - 1)}
    checked = {}
    for name, value in options.items():
        if name not in _OPTIONS:
            raise unknown_name("argument", name, ["copies", "pre", "success", "tol", *_OPTIONS])
        if name in ranges:
            checked[name] = as_count(value, name, least=ranges[name][0], most=ranges[name][1])
        elif isinstance(value, bool | np.bool_):
            checked[name] = bool(value)
        else:
            raise InputError(f"{name} must be True or False, got {value!r:.60}.")
    return checked


def evaluate(problem: Problem) -> Evaluation:
    """Solve without raising on a wide gap, as batches need; `is_certified` tells the outcome."""
    # A concrete problem is solved at once, even where it is a constant inside a caller's jit.
    with contextlib.nullcontext() if is_traced(problem) else jax.core.eval_context():
        found = protocol_class(problem.task, problem.settings.protocol).evaluate(problem)
    value, upper = found.value, found.upper
    # Rounding is cut off at 1 without touching the derivative; a real excess is left to fail.
    if is_traced((value, upper)):
        excess = jax.lax.stop_gradient(jnp.clip(value - 1, 0, _ROUNDING))
        value, upper = value - excess, jnp.minimum(jax.lax.stop_gradient(upper), 1.0)
    else:
        value, upper = np.float64(value), np.minimum(np.float64(upper), 1.0)
        value = value - np.clip(value - 1, 0, _ROUNDING)
    return Evaluation(
        value, upper, found.points, found.form, found.solver, found.layout, found.success
    )


def is_certified(problem: Problem, found: Evaluation) -> Tensor:
    """Whether the bounds are consistent and, for a convex class, within the tolerance."""
    convex = protocol_class(problem.task, problem.settings.protocol).convex
    gap = found.upper - found.value
    allowed = problem.settings.tol if convex else 1.0
    return (gap >= -_ROUNDING) & (gap <= allowed) & (found.value <= 1)


def solve_problem(problem: Problem) -> Result:
    """`solve`, for arguments that `pose` has checked."""
    require_concrete(problem, "solve")
    return as_result(problem, evaluate(problem))


def as_result(problem: Problem, found: Evaluation) -> Result:
    """The result of a concrete evaluation, or a `SolveError` if it is not certified."""
    if not is_certified(problem, found):
        raise SolveError(_failure(problem, found))
    value = max(float(found.value), 0.0)
    upper = max(float(found.upper), value)
    success = problem.success if found.success is None else found.success
    points = {name: np.asarray(point) for name, point in found.points.items()}
    return Result(
        fidelity=value,
        upper=upper,
        status="optimal" if upper - value <= problem.settings.tol else "best found",
        solver=found.solver,
        success=1.0 if success is None else float(success),
        task=problem.task,
        pre=problem.pre,
        settings=problem.settings,
        certificate=Certificate(found.form, dict(found.layout), points),
    )


def _failure(problem: Problem, found: Evaluation) -> str:
    settings = problem.settings
    reached = ""
    if not is_traced(found.value) and np.isfinite(found.upper - found.value):
        reached = (
            f" It reached {found.upper - found.value:.2g}: the optimum lies in "
            f"[{found.value:.10f}, {found.upper:.10f}]."
        )
    return (
        f"Solver {found.solver!r} did not certify {settings.protocol!r} with "
        f"{count_copies(settings.copies)} to a gap of {settings.tol:g}.{reached} "
        "Try a larger tol or another solver."
    )
