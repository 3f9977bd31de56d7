"""The choice between full and truncated blocks."""

import dataclasses
import functools

from fapure_jax.compiling import compiled
from fapure_jax.protocols.problem import Evaluation, Problem, Statement
from fapure_jax.protocols.recovery.full import full_bytes, solve_full
from fapure_jax.protocols.recovery.truncated import solve_truncated
from fapure_jax.runtime import is_abstract
from fapure_jax.solvers.backends import backend
from fapure_jax.solvers.channel.resume import current_trail
from fapure_sdp.families.recovery.blocks import Recovery
from fapure_sdp.families.recovery.program import SchurBlocks
from fapure_sdp.limits import require_memory


def solve_recovery(statement: Statement) -> Evaluation:
    """The best channel on all copies."""
    problem, settings = statement.problem, statement.problem.settings
    copies, tol, solver, success = settings.copies, settings.tol, settings.solver, problem.success
    is_cyclic = not isinstance(statement.program, SchurBlocks)
    plain = SchurBlocks(copies, statement.program.form, "full", copies)
    program: SchurBlocks = plain if is_cyclic else statement.program
    if statement.concrete is None:
        recovery = _traced_recovery(problem, program)
    else:
        recovery = program.recovery(statement.instance())
    if trail := current_trail():
        found = solve_full(recovery, None, copies, trail.tol, solver, rough=True)
        return Evaluation(*found, program, backend(solver).name)
    truncates = _truncates(recovery, problem)
    if is_cyclic or (program == plain and not truncates):
        from fapure_jax.protocols.recovery.cut import solve_cut, truncated_program

        if truncated := truncated_program(recovery, problem, statement.program):
            return solve_cut(recovery, problem, truncated)
    if truncates:
        value, upper, points, used = solve_truncated(recovery, success, copies, tol, solver)
        program = dataclasses.replace(program, reduction="spin", used=used)
    else:
        estimate = functools.partial(full_bytes, recovery, success is not None, solver)
        where = " under jit or vmap" if is_abstract(recovery) else ""
        require_memory(f"{program.form!r}{where}", copies, estimate)
        value, upper, points = solve_full(recovery, success, copies, tol, solver, problem.rough)
    return Evaluation(value, upper, points, program, backend(solver).name)


# Under `jax.grad` alone, each small operation would otherwise be compiled apart.
@compiled("program")
def _traced_recovery(problem: Problem, program: SchurBlocks) -> Recovery:
    return program.recovery(program.instance(problem.setup()))


def _truncates(recovery: Recovery, problem: Problem) -> bool:
    """Whether to truncate spin sectors, which needs their values or else a solver on the host."""
    count, copies = len(recovery.weights), problem.settings.copies
    compiles = backend(problem.settings.solver).compiles
    if recovery.states.shape[-1] != 2 or (compiles and is_abstract((recovery, problem.success))):
        return False
    # A large ensemble fills its blocks anyway, and the recursion builds them faster.
    return not problem.task.is_haar and (count <= 100 or copies > 100)
