"""The differentiable face of `BellStrings`. Its solver runs in NumPy, under any transformation."""

import jax
import numpy as np

from fapure_jax.protocols.problem import Evaluation, Statement
from fapure_jax.runtime import is_traced
from fapure_jax.solvers.backends import OWN
from fapure_jax.solvers.conic.bracket import Stop
from fapure_jax.solvers.envelope import optimum
from fapure_jax.solvers.host import on_host
from fapure_jax.solvers.walsh import interior_point
from fapure_sdp.arrays import Tensor
from fapure_sdp.conic.certificate import Goal
from fapure_sdp.families.distillation.bell_strings import BellStrings


def solve_bell_strings(statement: Statement) -> Evaluation:
    """Refuse the program if it cannot fit; otherwise solve it."""
    problem, instance = statement.problem, statement.instance()
    program: BellStrings = statement.program
    program.require_room(len(instance.targets))
    feasible = program.feasible
    sizes = (), (), feasible.shape, (feasible.dual_size,)
    shapes = tuple(jax.ShapeDtypeStruct(size, float) for size in sizes)

    def run(goal: Goal, threshold: np.ndarray) -> tuple[Tensor, ...]:
        stop = Stop(problem.settings.tol, threshold)
        return tuple(interior_point.solve(feasible, goal.with_interior(), stop))

    def solve(data: tuple[Goal, Tensor]) -> tuple[Tensor, tuple[Tensor, ...]]:
        lower, *rest = on_host(run, shapes, *data)
        return lower, tuple(rest)

    def lagrangian(data: tuple[Goal, Tensor], solution: tuple[Tensor, ...]) -> Tensor:
        goal, (_, primal, dual) = data[0], solution
        value = (goal.objective * primal).sum()
        if goal.acceptance is None:
            return value
        return (value + dual[-1] * (goal.success - (goal.acceptance * primal).sum())) / goal.success

    threshold = np.nan if problem.threshold is None else problem.threshold
    data = program.goal(instance, problem.success), threshold
    value, (upper, primal, dual) = optimum(solve, lagrangian, data)
    points = {"primal": primal.ravel(), "dual": dual}
    if not is_traced((value, upper)):
        value, upper = program.bounds(instance, points, problem.success)
    return Evaluation(value, upper, points, program, OWN)
