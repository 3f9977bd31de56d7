"""Solve a reduced distributed program with the general solvers."""

import math

from fapure_jax.protocols.problem import Evaluation, Problem
from fapure_jax.solvers.conic.maximise import maximise, memory_estimate
from fapure_sdp.conic.feasible import Size
from fapure_sdp.families.distillation.choice import layout_of
from fapure_sdp.families.distillation.program import ConvexProgram
from fapure_sdp.physics.instance import Instance

FORM = "distributed"


def solve_program(program: ConvexProgram, problem: Problem, instance: Instance) -> Evaluation:
    """Refuse the program if it cannot fit; otherwise build and solve it."""
    settings = problem.settings
    program.require_room(lambda size: _memory(size, settings.solver))
    objective, acceptance = program.goal(instance)
    solved = maximise(
        program.feasible,
        objective,
        tol=settings.tol,
        solver=settings.solver,
        acceptance=acceptance,
        success=problem.success,
        threshold=problem.threshold if program.is_optimal else None,
    )
    upper = program.upper(instance, problem.success, solved.upper)
    return Evaluation(solved.value, upper, solved.points, FORM, solved.solver, layout_of(program))


def running_time(size: Size) -> float:
    """Compilation, building, and the cheaper of the interior-point and first-order methods."""
    newton = 1e-6 * size.variables**2 + 1e-10 * size.variables**3
    first_order = math.inf if size.is_stiff else 2e-4 * size.entries * size.largest**0.3
    return 3 + 2e-6 * size.nonzeros + min(newton, first_order)


def _memory(size: Size, solver: str) -> float:
    needed = memory_estimate(size.variables, size.cone_sizes(), solver)
    # The interior-point method holds about three copies of its Newton matrix.
    return needed + 24 * size.variables**2 * size.is_stiff
