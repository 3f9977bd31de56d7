"""Solve a reduced distributed program with the general solvers."""

from fapure_jax.protocols.problem import Evaluation, Problem
from fapure_jax.solvers.general import maximise, memory_estimate
from fapure_sdp.distributed.choice import layout_of
from fapure_sdp.distributed.program import ConvexProgram, Size

FORM = "distributed"


def solve_program(program: ConvexProgram, problem: Problem) -> Evaluation:
    """Refuse the program if it cannot fit; otherwise build and solve it."""
    settings, instance = problem.settings, problem.instance()
    program.require_room(
        lambda size: memory_estimate(int(size.variables), size.cone_sizes(), settings.solver)
    )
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
    """Compilation, and some 30 steps that each factorise a dense Newton matrix."""
    return 3 + 3e-10 * size.variables**3 + 1e-5 * size.entries * size.largest**0.5
