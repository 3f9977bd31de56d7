"""The face of "locc": its search, its bound and its derivative."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np

from fapure_jax.compiling import compiled
from fapure_jax.protocols.evaluate import evaluate
from fapure_jax.protocols.problem import Evaluation, Problem, Statement
from fapure_jax.runtime import is_abstract
from fapure_jax.search.local.search import LocalSearch
from fapure_jax.solvers.envelope import optimum
from fapure_jax.solvers.threads import blas_threads
from fapure_sdp.arrays import Tensor
from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.families.assisted.bound import BOUND
from fapure_sdp.families.local.instruments import Instruments
from fapure_sdp.families.local.program import FoundProtocol
from fapure_sdp.families.local.protocol import LocalProtocol
from fapure_sdp.families.local.stored import GENERAL_PAIRS, as_points
from fapure_sdp.families.options import Settings
from fapure_sdp.limits import require_memory


def solve_locally(statement: Statement, hints: Sequence[Instruments] = ()) -> Evaluation:
    """The best protocol found, under the PPT bound. `hints` are as in `LocalSearch.run`."""
    problem, program = statement.problem, statement.program
    if is_abstract(problem):
        raise InputError(
            "'locc' is a search, and does not run under jit or vmap. Use solve, or jax.grad alone."
        )
    require_room(problem)
    outcomes: list[tuple[Evaluation, LocalProtocol, float]] = []

    def search(problem: Problem) -> tuple[Tensor, tuple[()]]:
        outcomes.append(_search(jax.tree.map(np.asarray, problem), program, hints))
        return outcomes[-1][0].value, ()

    @compiled()
    def lagrangian(problem: Problem, _: tuple[()]) -> Tensor:
        found, protocol, price = outcomes[-1]
        recovered, success = protocol.averages(program.instance(problem.setup()))
        wanted = 1.0 if problem.success is None else problem.success
        return recovered / success + (found.value - price) * (success - wanted) / found.success

    value, _ = optimum(search, lagrangian, problem)
    return dataclasses.replace(outcomes[-1][0], value=value)


def require_room(problem: Problem) -> None:
    """Refuse an ensemble with too many states for the ascent."""
    states = len(problem.question().setup.instance(1).weights)
    require_memory(
        f"The search for a local protocol on {states:,} states",
        problem.settings.copies,
        lambda copies: 400.0 * states * 8 ** min(copies, GENERAL_PAIRS) + 4e3 * states,
    )


def _search(
    problem: Problem, program: FoundProtocol, hints: Sequence[Instruments]
) -> tuple[Evaluation, LocalProtocol, float]:
    wanted = problem.success_probability
    problem = dataclasses.replace(problem, success=None if wanted == 1 else problem.success)
    instance, question = program.instance(problem.setup()), problem.question()
    bound = _bound(problem, first := program.bounding(question))
    upper = 1.0 if bound is None else float(bound.upper)
    with blas_threads(0):
        goal = upper - min(problem.settings.tol, 1e-6)
        best = LocalSearch(instance, problem.settings, wanted, goal).run(*hints)
        protocol = best.protocol(program.copies)
        recovered, success = protocol.averages(instance)
    if (finer := program.bounding(question, upper - recovered / success)) != first:
        second = _bound(problem, finer)
        if second is not None and second.upper < upper:
            bound, upper = second, float(second.upper)
    points = as_points(protocol)
    program = dataclasses.replace(program, least_success=wanted)
    if bound is not None:
        points |= {BOUND + name: point for name, point in bound.points.items()}
        program = dataclasses.replace(program, bound=bound.program)
    reported = 1.0 if success > 1 - 1e-12 else success
    found = Evaluation(recovered / success, upper, points, program, "local search", reported)
    return found, protocol, best.price


def _bound(problem: Problem, settings: Settings | None) -> Evaluation | None:
    try:
        found = settings and evaluate(Problem(problem.task, problem.pre, problem.success, settings))
    except LimitError:
        return None
    return found if found is not None and np.isfinite(found.upper) else None
