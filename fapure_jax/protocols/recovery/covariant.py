"""Solve "postp" on Haar states in the symmetry of the noise, in NumPy."""

import functools
from typing import NamedTuple

import jax
import numpy as np

from fapure_jax.compiling import compiled
from fapure_jax.protocols.problem import Evaluation, Problem, Statement
from fapure_jax.runtime import is_abstract, is_traced
from fapure_jax.solvers.backends import backend
from fapure_jax.solvers.envelope import optimum
from fapure_jax.solvers.host import on_host_or_nan
from fapure_jax.solvers.threads import blas_threads
from fapure_sdp.arrays import Tensor, inner
from fapure_sdp.families.recovery import fits_batch
from fapure_sdp.families.recovery.isotropic import BestPieces
from fapure_sdp.families.recovery.phase import PhaseChains
from fapure_sdp.families.recovery.program import SchurBlocks
from fapure_sdp.physics.instance import Instance


class _Solution(NamedTuple):
    """Beside the bound, the derivatives in the channel and in the success probability."""

    upper: Tensor
    slope: Tensor
    rate: Tensor
    points: dict[str, Tensor]


def solve_covariant(statement: Statement) -> Evaluation:
    """The best channel on all copies. Under jit or vmap it is found on the host."""
    problem, settings = statement.problem, statement.problem.settings
    program: BestPieces | PhaseChains = statement.program
    if is_abstract(problem) and fits_batch(problem.task.dim, settings.copies):
        from fapure_jax.protocols.recovery.evaluation import solve_recovery

        whole = SchurBlocks(settings.copies, program.form, "full", settings.copies)
        return solve_recovery(Statement(problem, whole, statement.concrete))
    if isinstance(program, PhaseChains):
        program.require_room(problem.success is not None)
    instance = statement.instance() if statement.concrete else _traced_instance(problem, program)
    data = instance, problem.success
    concrete = functools.partial(_solve, program, settings.tol, is_traced(data))

    def solve(data: tuple[Instance, Tensor]) -> tuple[Tensor, _Solution]:
        if not is_abstract(data):
            return concrete(jax.tree.map(np.asarray, data))
        number = jax.ShapeDtypeStruct((), float)
        slope = jax.ShapeDtypeStruct(instance.channel.shape, complex)
        return on_host_or_nan(concrete, (number, _Solution(number, slope, number, {})), data)

    value, solution = optimum(solve, _lagrangian, data)
    solver = "exact" if isinstance(program, BestPieces) else backend(settings.solver).name
    return Evaluation(value, solution.upper, solution.points, program, solver)


@compiled("program")
def _traced_instance(problem: Problem, program: BestPieces | PhaseChains) -> Instance:
    return program.instance(problem.setup())


def _solve(
    program: BestPieces | PhaseChains, tol: float, traced: bool, data: tuple[Instance, Tensor]
) -> tuple[Tensor, _Solution]:
    instance, success = data[0], None if data[1] is None else float(data[1])
    with blas_threads(0):
        if isinstance(program, BestPieces):
            lower, upper, points, slope = program.solve(instance, success)
        else:
            from fapure_jax.solvers.channel.chain import solve_chain

            lower, upper, points, slope = program.solve(instance, success, tol, solve_chain)
        rate = np.float64((points["multiplier"] - lower) / (success or 1.0))
        if traced:
            return np.float64(lower), _Solution(np.float64(upper), slope() + 0j, rate, {})
    return np.float64(lower), _Solution(np.float64(upper), None, rate, points)


@compiled()
def _lagrangian(data: tuple[Instance, Tensor], solution: _Solution) -> Tensor:
    """The Lagrangian, to first order and up to a constant."""
    instance, success = data
    total = inner(solution.slope, instance.channel)
    return total if success is None else total + solution.rate * success
