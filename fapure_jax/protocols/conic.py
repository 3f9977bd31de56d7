"""The differentiable face of every `ConicProgram`."""

import jax

from fapure_jax.protocols.problem import Evaluation, Statement
from fapure_jax.runtime import is_traced
from fapure_jax.solvers.conic.maximise import maximise, memory_estimate
from fapure_sdp.conic.certificate import Goal, widened
from fapure_sdp.conic.feasible import Size
from fapure_sdp.errors import LimitError
from fapure_sdp.families.conic_program import ConicProgram
from fapure_sdp.watch import current_watch


def solve_conic(statement: Statement) -> Evaluation:
    """Refuse the program if it cannot fit; otherwise build and solve it."""
    problem, settings = statement.problem, statement.problem.settings
    program: ConicProgram = statement.program
    program.require_room(lambda size: _memory(size, settings.solver))
    instance = statement.instance()
    held = jax.tree.map(lambda x: jax.lax.stop_gradient(x) if is_traced(x) else x, instance)
    constants = program.constants(held)
    if instance.has_demands:
        from fapure_jax.protocols.by_case import solve_by_case

        return solve_by_case(statement, instance, constants)
    objective, acceptance = program.goal(instance, constants)
    solved = maximise(
        program.feasible,
        objective,
        tol=settings.tol,
        solver=settings.solver,
        acceptance=acceptance,
        success=problem.success,
        threshold=problem.threshold if program.is_optimal else None,
        rough=problem.rough,
    )
    value, upper = solved.value, solved.upper
    if not is_traced((value, upper)):
        goal = Goal(objective, acceptance, None if acceptance is None else problem.success)
        uncertainty = program.uncertainty(instance)
        value, upper = widened(program.feasible, goal, solved.points, (value, upper), uncertainty)
    upper = program.upper(instance, problem.success, upper)
    found = Evaluation(value, upper, {**solved.points, **constants}, program, solved.solver)
    is_final = not (program.is_optimal or is_traced(found)) and problem.threshold is None
    if is_final and (gap := upper - found.value) > settings.tol and current_watch().seconds_left():
        raise LimitError(
            f"{program.limits} With {settings.copies:,}, this one is only known to reach a "
            f"fidelity in [{found.value:.10f}, {upper:.10f}]. A tol above {gap:.1e} accepts that."
        )
    return found


def _memory(size: Size, solver: str) -> float:
    needed = memory_estimate(size.variables, size.cone_sizes(), solver)
    # The interior-point method holds about three copies of its Newton matrix.
    return needed + 24 * size.variables**2 * size.is_stiff
