"""Solve a program on a feasible set with any SDP solver that cvxpy has."""

import contextlib
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from fapure_sdp.arrays import spectral
from fapure_sdp.conic.certificate import Goal, along, centre, repair, upper_bound
from fapure_sdp.conic.feasible import Cone, FeasibleSet
from fapure_sdp.conic.outside_solvers import OutsideSolver
from fapure_sdp.conic.sparse_blocks import orthonormal_rows
from fapure_sdp.conic.stacked import Stacked, pack, stacked

# The accuracies asked of a solver in turn, relative to tol. Its residuals are not our gap, which
# also pays for the repair of both points.
_ACCURACIES = (1e-1, 1e-3)


def solve(
    feasible: FeasibleSet, goal: Goal, solver: OutsideSolver, tol: float, **options: Any
) -> tuple[float, float, np.ndarray, np.ndarray]:
    """The attained value, the upper bound, the feasible point and the stored dual point.

    If the solver fails, the bounds are valid but wide. `options` go to the solver.
    """
    form = stacked(feasible)
    primals, duals = [centre(form, goal)], [np.zeros(form.offset.size)]
    x = cp.Variable(feasible.variables)
    magnified = goal._replace(objective=solver.magnification * goal.objective)
    problem, read_duals = _formulate(feasible, magnified, x)
    for accuracy, settings in _attempts(problem, solver):
        accuracy = float(accuracy * tol / goal.conditional(1.0))
        if solver.run(problem, accuracy, **(settings | options)):
            dual = np.zeros(form.offset.size)
            dual[form.stored] = read_duals() / solver.magnification
            with contextlib.suppress(np.linalg.LinAlgError):
                primals.append(repair(form, goal, x.value))
                duals.extend(_dual_repairs(form, goal, dual))
        primal = max(primals, key=lambda point: goal.objective @ point)
        dual = min(duals, key=lambda point: upper_bound(form, goal, point))
        lower, upper = goal.conditional(goal.objective @ primal), upper_bound(form, goal, dual)
        if upper - lower <= tol:
            break
    return lower, upper, primal, dual[form.stored]


def _attempts(problem: cp.Problem, solver: OutsideSolver) -> Iterator[tuple[float, dict[str, Any]]]:
    """The accuracy and the settings of each try, given how the last one left the problem."""
    for accuracy in _ACCURACIES:
        yield accuracy, {}
        if problem.status != cp.OPTIMAL:
            if solver.after_a_stall is not None:
                yield _ACCURACIES[-1], solver.after_a_stall
            return


def _dual_repairs(form: Stacked, goal: Goal, dual: np.ndarray) -> list[np.ndarray]:
    """The point made positive, and the point after a step that lowers its residual."""
    clipped = [spectral(m, lambda values: np.maximum(values, 0)) for m in form.matrices(dual)]
    positive = np.zeros_like(dual)
    positive[form.stored] = pack(clipped)[form.stored]
    residual = along(form, goal, goal.objective + form.adjoint @ dual)
    step = form.weights() * (form.linear @ residual)
    change = along(form, goal, form.adjoint @ step)
    return [positive, dual - step * (change @ residual) / max(change @ change, 1e-300)]


def _formulate(feasible: FeasibleSet, goal: Goal, x: cp.Variable) -> tuple[cp.Problem, Any]:
    """The problem, and a function that reads its dual point in the stored order."""
    cones = feasible.cones
    matrices = {k: _real_form(cone, x) >> 0 for k, cone in enumerate(cones) if cone.size > 1}
    constraints: list[Any] = list(matrices.values())
    scalars = [cone for cone in cones if cone.size == 1]
    if scalars:
        linear = sparse.csr_array(sparse.vstack([cone.linear for cone in scalars])).real
        constraints.append(linear @ x + pack([cone.offset for cone in scalars]) >= 0)
    rows = orthonormal_rows(feasible.equalities, feasible.rhs)[2]
    if rows.size:
        constraints.append(feasible.equalities[rows] @ x == feasible.rhs[rows])
    if goal.acceptance is not None:
        constraints.append(goal.acceptance @ x == goal.success)

    def read_duals() -> np.ndarray:
        numbers = iter(np.ravel(constraints[len(matrices)].dual_value) if scalars else ())
        duals = []
        for k, cone in enumerate(cones):
            dual, n = (
                np.asarray(matrices[k].dual_value if k in matrices else next(numbers)),
                cone.size,
            )
            if dual.size > n * n:
                dual = dual[:n, :n] + dual[n:, n:] + 1j * (dual[n:, :n] - dual[:n, n:])
            duals.append(dual)
        return pack(duals)

    return cp.Problem(cp.Maximize(goal.objective @ x), constraints), read_duals


def _real_form(cone: Cone, x: cp.Variable) -> cp.Expression:
    """The cone's matrix H, or [[Re H, −Im H], [Im H, Re H]], through one sparse map."""
    linear, offset, size = cone.linear.real, np.real(cone.offset), cone.size
    if cone.is_complex:
        grid = np.arange(size**2).reshape(size, size)
        rows = np.block([[grid, grid + 2 * size**2], [grid + size**2, grid]]).ravel()
        linear = sparse.csr_array(sparse.vstack([linear, cone.linear.imag, -cone.linear.imag]))[
            rows
        ]
        offset = np.block([[offset, -np.imag(cone.offset)], [np.imag(cone.offset), offset]])
    return cp.reshape(linear @ x, offset.shape, order="C") + offset
