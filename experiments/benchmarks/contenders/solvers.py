"""Hand a cvxpy problem to SCS, Clarabel, SDPA or QICS."""

import importlib
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

_TOLERANCES = {
    "scs": ("eps_abs", "eps_rel"),
    "clarabel": ("tol_gap_abs", "tol_gap_rel", "tol_feas"),
    "sdpa": ("epsilonStar", "epsilonDash"),
}
# SDPA gives up at an absolute gap of 1e-6, whatever it is asked for, so its objective is enlarged.
_SDPA_SCALE = 1000


def bind(problem: cp.Problem, solver: str) -> Callable[[float | None], float]:
    """Compile the problem now. The result takes an accuracy, and solves it from scratch."""
    if solver == "qics":
        return _qics(problem)
    scale = _SDPA_SCALE if solver == "sdpa" else 1
    problem = cp.Problem(scale * problem.objective, problem.constraints)
    problem.get_problem_data(solver.upper())

    def solve(accuracy: float | None) -> float:
        options: Any = {} if accuracy is None else dict.fromkeys(_TOLERANCES[solver], accuracy)
        if solver == "scs" and options:
            options["max_iters"] = 10**8
        # A warm start would begin at the last call's solution.
        value: Any = problem.solve(solver=solver.upper(), warm_start=False, **options)
        if value is None or not np.isfinite(value):
            raise RuntimeError(f"{solver} ended with status {problem.status!r}.")
        return float(value) / scale

    return solve


def _qics(problem: cp.Problem) -> Callable[[float | None], float]:
    """cvxpy has no interface to QICS, so its conic form, b − Ax ∈ K, is passed on by hand."""
    qics = importlib.import_module("qics")
    data: Any = problem.get_problem_data(cp.SCS)[0]
    dims, matrix, vector = data["dims"], sparse.csr_array(data["A"]), data["b"][:, None]
    cones = [qics.cones.PosSemidefinite(size) for size in dims.psd]
    unpackers = [_unpacker(size) for size in dims.psd]
    if dims.nonneg:
        cones.insert(0, qics.cones.NonNegOrthant(dims.nonneg))
        unpackers.insert(0, sparse.csr_array(sparse.eye_array(dims.nonneg)))
    unpack = sparse.csr_array(sparse.block_diag(unpackers))
    # QICS calls methods that sparse matrices have and sparse arrays lack.
    arrays: Any = {"G": sparse.csr_matrix(unpack @ matrix[dims.zero :])}
    arrays["h"] = unpack @ vector[dims.zero :]
    if dims.zero:
        arrays |= {"A": sparse.csr_matrix(matrix[: dims.zero]), "b": vector[: dims.zero]}
    sign = -1 if isinstance(problem.objective, cp.Maximize) else 1

    def solve(accuracy: float | None) -> float:
        model = qics.Model(c=data["c"][:, None], cones=cones, **arrays)
        found = qics.Solver(model, tol_gap=accuracy, tol_feas=accuracy, verbose=0).solve()
        return sign * float(found["p_obj"])

    return solve


def _unpacker(size: int) -> sparse.csr_array:
    """From SCS's triangle, whose off-diagonal entries carry √2, to the whole matrix."""
    places = np.zeros((size, size), int)
    places[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
    scales = np.where(np.eye(size), 1, np.sqrt(0.5)).ravel()
    return sparse.csr_array((scales, (np.arange(size**2), np.maximum(places, places.T).ravel())))
