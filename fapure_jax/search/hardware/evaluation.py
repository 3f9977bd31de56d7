"""The face of "locc" under `hardware` or `target_fidelity`: its search, bound and derivative."""

import dataclasses

import jax
import numpy as np

from fapure_jax.compiling import compiled
from fapure_jax.protocols.enclosing import UpperBound
from fapure_jax.protocols.problem import Evaluation, Problem, Statement
from fapure_jax.runtime import is_abstract
from fapure_jax.search.hardware.aims import RAREST, Aim
from fapure_jax.search.hardware.link import Link
from fapure_jax.search.hardware.planning import Choice
from fapure_jax.search.hardware.search import CircuitSearch
from fapure_jax.search.local.evaluation import require_room
from fapure_jax.solvers.envelope import optimum
from fapure_jax.solvers.threads import blas_threads
from fapure_sdp.arrays import Tensor
from fapure_sdp.circuits.hardware import PERFECT
from fapure_sdp.circuits.stored import as_points
from fapure_sdp.errors import InputError, SolveError
from fapure_sdp.families.hardware.figures import OnNodes
from fapure_sdp.families.local.program import Simulated
from fapure_sdp.limits import count_copies
from fapure_sdp.watch import current_watch

# A fidelity this near its target is held there, and so has no slope.
_HELD = 1e-6


def search_for(problem: Problem) -> CircuitSearch:
    """The search of a concrete problem, before it has run."""
    settings, floor = problem.settings, problem.success_probability
    if settings.target_fidelity is not None and problem.success is None:
        floor = RAREST
    link = Link(problem.setup().instance(1), settings.copies, settings.hardware or PERFECT)
    return CircuitSearch(link, settings, Aim(max(floor, RAREST), settings.target_fidelity))


def solve_circuits(statement: Statement, known: Choice | None = None) -> Evaluation:
    """The best circuits found, or `known` ones, under the bound of an enclosing class."""
    problem = statement.problem
    if is_abstract(problem):
        raise InputError(
            f"{problem.settings.protocol!r} is a search, and does not run under jit or vmap. "
            "Use solve, or jax.grad alone."
        )
    require_room(problem)
    outcomes: list[tuple[Evaluation, OnNodes, float]] = []

    def search(problem: Problem) -> tuple[Tensor, tuple[()]]:
        problem = jax.tree.map(np.asarray, problem)
        with blas_threads(0):
            choice = known or search_for(problem).run()
        run = OnNodes(choice.protocol, statement.program.nodes)
        outcomes.append((_bounded(problem, statement, choice), run, choice.price))
        return outcomes[-1][0].value, ()

    @compiled()
    def lagrangian(problem: Problem, _: tuple[()]) -> Tensor:
        found, run, price = outcomes[-1]
        instance = problem.setup().instance(1)
        fidelity, success = instance.score(*run.heralded(instance))
        if (target := problem.settings.target_fidelity) and found.value < target + _HELD:
            return 0 * fidelity
        wanted = 1.0 if problem.success is None else problem.success
        return fidelity + price * (success - wanted)

    value, _ = optimum(search, lagrangian, problem)
    return dataclasses.replace(outcomes[-1][0], value=value)


def _bounded(problem: Problem, statement: Statement, choice: Choice) -> Evaluation:
    settings, program, success = problem.settings, statement.program, choice.figures.success
    fidelity, _, _ = Simulated.of(
        OnNodes(choice.protocol, program.nodes), problem.setup().instance(1)
    )
    least = problem.success_probability
    if (target := settings.target_fidelity) is not None:
        if not choice.figures.fidelity >= target:
            in_time = "" if current_watch().seconds_left() else " within the time limit"
            raise SolveError(
                f"No protocol on at most {count_copies(settings.copies)} was found{in_time} that "
                f"reaches target_fidelity={target:.10g}. The best gives {fidelity:.6f}, "
                f"at a success of {success:.3g}. Allow more copies, or lower the target.",
                lower=fidelity,
            )
        least = success
    asked = dataclasses.replace(problem, success=None if least == 1 else np.float64(least))
    bound = UpperBound(asked).tighten(fidelity)
    program = dataclasses.replace(program, least_success=least, bound=bound.enclosed)
    points = as_points(choice.protocol) | dict(bound.points)
    return Evaluation(fidelity, bound.upper, points, program, "circuit search", success)
