"""Solve a problem through the face that its program names, and judge the outcome."""

import contextlib
import dataclasses
from collections.abc import Callable, Mapping

import jax
import jax.core
import jax.numpy as jnp
import numpy as np

from fapure_jax.protocols.problem import Evaluation, Harm, Problem, Statement
from fapure_jax.protocols.result import Result
from fapure_jax.protocols.task import by_alternative
from fapure_jax.quantum.preprocessing import unpacked
from fapure_jax.runtime import concrete, is_abstract, is_traced
from fapure_sdp.arrays import Tensor, namespace
from fapure_sdp.errors import InfeasibleError, SolveError
from fapure_sdp.families.catalogue import status
from fapure_sdp.families.interface import Certificate
from fapure_sdp.limits import count_copies
from fapure_sdp.tolerances import BOUND_EXCESS, FLOOR_TOLERANCE
from fapure_sdp.watch import as_sentences, current_watch, watching

# A face solves on concrete values or under any JAX transformation. It refuses a program that
# cannot fit before building it, and does not raise on a wide gap.
Face = Callable[[Statement], Evaluation]


def _closed_form(statement: Statement) -> Evaluation:
    program, instance, asked = statement.program, statement.instance(), statement.problem.success
    value, points, success, shortfalls = program.solve(instance, asked)
    upper, harm = value, Harm.of_one(shortfalls)
    if not is_traced(value):
        value, upper = program.around(instance, value, asked if success is None else success)
    if statement.problem.rough and harm is not None:
        # A search is led back to the floors, as by the margin of a convex class.
        value = namespace(harm.missed).where(harm.missed > FLOOR_TOLERANCE, -harm.missed, value)
    return Evaluation(value, upper, points, program, "exact", success, harm=harm)


def _conic(statement: Statement) -> Evaluation:
    from fapure_jax.protocols.conic import solve_conic

    return solve_conic(statement)


def _channels(statement: Statement) -> Evaluation:
    from fapure_jax.protocols.recovery.evaluation import solve_recovery

    return solve_recovery(statement)


def _covariant(statement: Statement) -> Evaluation:
    from fapure_jax.protocols.recovery.covariant import solve_covariant

    return solve_covariant(statement)


def _after_encoder(statement: Statement) -> Evaluation:
    from fapure_jax.protocols.decoding import solve_after_encoder

    return solve_after_encoder(statement)


def _other_inputs(statement: Statement) -> Evaluation:
    from fapure_jax.protocols.decoding import solve_on_inputs

    return solve_on_inputs(statement)


def _by_case(statement: Statement) -> Evaluation:
    from fapure_jax.protocols.by_case import solve_on_groups

    return solve_on_groups(statement)


def _walsh(statement: Statement) -> Evaluation:
    from fapure_jax.protocols.bell_strings import solve_bell_strings

    return solve_bell_strings(statement)


# By `Program.method`. Each is imported when it is first used.
FACES: dict[str, Face] = {
    "closed form": _closed_form,
    "conic": _conic,
    "walsh": _walsh,
    "channels": _channels,
    "channels by case": _by_case,
    "after encoder": _after_encoder,
    "other inputs": _other_inputs,
    "covariant": _covariant,
}


def evaluate(problem: Problem, faces: Mapping[str, Face] = FACES) -> Evaluation:
    """Solve without raising on a wide gap, as batches need; `is_certified` tells the outcome.

    The faces of the classes that are searched lie above this; `search.solve` passes them in.
    """
    # A concrete problem is solved at once, even where it is a constant inside a caller's jit.
    at_once = contextlib.nullcontext() if is_traced(problem) else jax.core.eval_context()
    with at_once, watching() as watch:
        statement = problem.state()
        found = faces[statement.program.method](statement)
    value, upper = found.value, found.upper
    # Rounding is cut off at 1 without touching the derivative; a real excess is left to fail.
    if is_traced((value, upper)):
        excess = jax.lax.stop_gradient(jnp.clip(value - 1, 0, BOUND_EXCESS))
        value, upper = value - excess, jnp.minimum(jax.lax.stop_gradient(upper), 1.0)
    else:
        value, upper = np.float64(value), np.minimum(np.float64(upper), 1.0)
        value = value - np.clip(value - 1, 0, BOUND_EXCESS)
    solver, errors = "+".join([found.solver, *watch.fall_backs]), tuple(dict.fromkeys(watch.errors))
    return dataclasses.replace(
        found, value=value, upper=upper, solver=solver, solver_errors=errors, form=statement.form
    )


def is_certified(problem: Problem, found: Evaluation) -> Tensor:
    """Whether the bounds are consistent and, for a convex class, within the tolerance."""
    gap, allowed = found.upper - found.value, problem.protocol.widest_gap(problem.settings.tol)
    is_harmless = found.harm is None or found.harm.missed <= FLOOR_TOLERANCE
    return (gap >= -BOUND_EXCESS) & (gap <= allowed) & (found.value <= 1) & is_harmless


def as_result(problem: Problem, found: Evaluation) -> Result:
    """The result of a concrete evaluation, or a `SolveError` if it is not certified."""
    if not is_certified(problem, found):
        raise failure(problem, found)
    value = max(float(found.value), 0.0)
    upper = max(float(found.upper), value)
    success = problem.success if found.success is None else found.success
    return Result(
        fidelity=value,
        upper=upper,
        status=status(upper - value, problem.settings.tol),
        solver=found.solver,
        success=1.0 if success is None else float(success),
        task=problem.task,
        pre=unpacked(problem.pre),
        settings=problem.settings,
        certificate=as_certificate(problem, found),
    )


def as_certificate(problem: Problem, found: Evaluation) -> Certificate:
    """The points of a concrete evaluation, as they are stored."""
    points = {name: np.asarray(point) for name, point in found.points.items()}
    return Certificate(found.form or problem.family.form, found.program.layout(), points)


def failure(problem: Problem, found: Evaluation) -> SolveError:
    """The error for bounds that are not certified. It holds them, unless they have no value yet."""
    settings, reached, lower, upper = problem.settings, "", None, None
    if found.harm is not None and not is_abstract(found.harm):
        missed, proven, weights = (np.asarray(concrete(part)) for part in found.harm)
        if proven > FLOOR_TOLERANCE:
            return _infeasible(problem, found, float(proven), weights)
        if missed > FLOOR_TOLERANCE:
            reached = f" Its best protocol leaves a state {missed:.2g} below its floor."
    if not (reached or is_abstract((found.value, found.upper))):
        low, high = (float(concrete(bound)) for bound in (found.value, found.upper))
        if low <= high:
            lower, upper = low, high
            reached = (
                f" It reached {high - low:.2g}: the optimum lies in [{low:.10f}, {high:.10f}]."
            )
    in_time, advice = "", "Try a larger tol or another solver."
    if not current_watch().seconds_left():
        in_time, advice = " within the time limit", "Allow more time, or a larger tol."
    return SolveError(
        f"Solver {found.solver!r} did not certify {settings.protocol!r} with "
        f"{count_copies(settings.copies)} to a gap of {settings.tol:g}{in_time}.{reached}"
        f"{as_sentences(found.solver_errors)} {advice}",
        lower=lower,
        upper=upper,
        solver_errors=found.solver_errors,
    )


def _infeasible(
    problem: Problem, found: Evaluation, shortfall: float, weights: np.ndarray
) -> InfeasibleError:
    settings, weights = problem.settings, by_alternative(weights, problem.task)
    shown = np.array2string(weights.round(6), threshold=20)
    after = "" if problem.pre is None else f" after {problem.pre!r:.200}"
    return InfeasibleError(
        f"No protocol of {settings.protocol!r} with {count_copies(settings.copies)} leaves every "
        f"state unharmed{after}. With the weights {shown} on the states, each is on average at "
        f"least {shortfall:.3g} below the floors.",
        weights=weights,
        shortfall=shortfall,
        points=None if is_traced(found.points) else as_certificate(problem, found).points,
    )
