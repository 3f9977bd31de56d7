"""The face of "locc": its search, its bound and its derivative."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np

from fapure_jax.compiling import compiled
from fapure_jax.protocols.enclosing import UpperBound
from fapure_jax.protocols.problem import Evaluation, Harm, Problem, Statement
from fapure_jax.runtime import is_abstract
from fapure_jax.search.local.cases import CaseSearch, Found
from fapure_jax.search.local.search import Hint
from fapure_jax.solvers.envelope import optimum
from fapure_jax.solvers.threads import blas_threads
from fapure_sdp.arrays import Tensor
from fapure_sdp.errors import InputError
from fapure_sdp.families.local.program import FoundProtocol, Simulated
from fapure_sdp.families.local.stored import GENERAL_PAIRS, as_points
from fapure_sdp.limits import require_memory


def solve_locally(statement: Statement, hints: Sequence[Hint] = ()) -> Evaluation:
    """The best protocol found, under the bound of an enclosing class."""
    problem, program = statement.problem, statement.program
    if is_abstract(problem):
        raise InputError(
            f"{problem.settings.protocol!r} is a search, and does not run under jit or vmap. "
            "Use solve, or jax.grad alone."
        )
    require_room(problem)
    outcomes: list[tuple[Evaluation, Found]] = []

    def search(problem: Problem) -> tuple[Tensor, tuple[()]]:
        outcomes.append(_search(jax.tree.map(np.asarray, problem), program, hints))
        return outcomes[-1][0].value, ()

    @compiled()
    def lagrangian(problem: Problem, _: tuple[()]) -> Tensor:
        evaluation, found = outcomes[-1]
        wanted = 1.0 if problem.success is None else problem.success
        instance = program.instance(problem.setup())
        return found.multipliers.lagrangian(instance, found.protocol, evaluation.value, wanted)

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
    problem: Problem, program: FoundProtocol, hints: Sequence[Hint]
) -> tuple[Evaluation, Found]:
    wanted, tol = problem.success_probability, problem.settings.tol
    problem = dataclasses.replace(problem, success=None if wanted == 1 else problem.success)
    instance, bound = program.instance(problem.setup()), UpperBound(problem).tighten()
    with blas_threads(0):
        search = CaseSearch(instance, problem.settings, wanted, bound.upper - min(tol, 1e-6))
        search.run(*hints)
    upper = bound.tighten(search.fidelity).upper
    with blas_threads(0):
        # A shorter circuit may cost `tol`, but not the status "optimal".
        top = upper if upper - search.fidelity <= tol else search.fidelity
        found = search.shortest(min(top - 0.99 * tol, search.fidelity))
        fidelity, success, shortfalls = Simulated.of(found.protocol, instance)
    program = dataclasses.replace(program, least_success=wanted, bound=bound.enclosed)
    points = as_points(found.protocol) | dict(bound.points)
    harm = None if shortfalls is None else Harm(shortfalls.max(), 0.0, instance.weights)
    reported = 1.0 if success > 1 - 1e-12 else success
    return Evaluation(fidelity, upper, points, program, "local search", reported, harm=harm), found
