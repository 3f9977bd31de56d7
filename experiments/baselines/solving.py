"""What the dense programs in cvxpy share."""

from typing import Any

import cvxpy as cp


def trace_last(matrix: Any, dim: int) -> Any:
    """The partial trace over the last system, which has dimension `dim`."""
    return sum(matrix[k::dim, k::dim] for k in range(dim))


def maximum(
    objective: Any,
    constraints: list[Any],
    *,
    solver: str = "scs",
    accuracy: float = 1e-7,
    time_limit: float = 600.0,
) -> float:
    """The optimum, or a `RuntimeError` if "scs" or "clarabel" does not reach it in time."""
    options: Any = {
        "scs": {
            "eps_abs": accuracy,
            "eps_rel": accuracy,
            "max_iters": 10**8,
            "time_limit_secs": time_limit,
        },
        "clarabel": {
            "tol_gap_abs": accuracy,
            "tol_gap_rel": accuracy,
            "tol_feas": accuracy,
            "time_limit": time_limit,
        },
    }[solver]
    problem = cp.Problem(cp.Maximize(objective), constraints)
    value: Any = problem.solve(solver=solver.upper(), **options)
    if problem.status != cp.OPTIMAL:
        raise RuntimeError(f"{solver} ended with status {problem.status!r}, at the value {value}.")
    return float(value)
