"""The program of `channel_program` through cvxpy, in its dual form.

Two changes of variables let the general solvers reach 1e-9, where they otherwise stall near 1e-7.
A complex block becomes a real one on twice the inputs, with no constraint that ties the halves.
And the inputs, whose weights span twenty orders, are rescaled towards equal weight.
"""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np
from scipy import sparse

from fapure_sdp.arrays import trace, trace_output
from fapure_sdp.channel_sdp.program import ChannelPoints, ChannelProgram, certify, couple, factorise
from fapure_sdp.conic.through_cvxpy import run

# How far to even out the inputs' weights, tried in turn: neither suits every block.
_EVENNESS = (0.5, 1.0)
_LIGHTEST = 1e-6


def solve_channels(program: ChannelProgram, outputs: int, tol: float, solver: str) -> ChannelPoints:
    """The points with the narrowest gap that the solver finds; idle ones if it fails."""
    objectives, acceptances, levels, success = program.blocks, (), outputs, 1.0
    if program.success is not None:
        objectives, acceptances = couple(program, outputs)
        levels, success = outputs + 1, float(program.success)

    def gap(points: ChannelPoints) -> float:
        bounds = certify(program, points, outputs)
        return bounds.upper - bounds.lower

    factors = [np.eye(len(block), dtype=block.dtype) for block in objectives]
    best = ChannelPoints(factors, [0 * f[::levels, ::levels] for f in factors], np.zeros(()))
    is_complex = np.iscomplexobj(objectives[0])
    if is_complex:
        objectives, acceptances = ([_real(b) / 2 for b in bs] for bs in (objectives, acceptances))
    for evenness in _EVENNESS:
        if gap(best) <= tol:
            break
        found = _solve(objectives, acceptances, levels, success, evenness, solver, tol * success)
        if found is not None:
            chois, duals, multiplier = found
            if is_complex:
                chois, duals = map(_complex, chois), [2 * _complex(dual) for dual in duals]
            points = ChannelPoints([factorise(choi) for choi in chois], duals, multiplier)
            best = min(best, points, key=gap)
    return best


def _solve(
    objectives: Sequence[np.ndarray],
    acceptances: Sequence[np.ndarray],
    levels: int,
    success: float,
    evenness: float,
    solver: str,
    tol: float,
) -> tuple[list[np.ndarray], list[np.ndarray], np.ndarray] | None:
    scale = max(sum(trace(objective) for objective in objectives), 1e-300)
    multiplier = cp.Variable()
    cost = success * multiplier if acceptances else 0
    parts = []
    for k, objective in enumerate(objectives):
        weights, directions = np.linalg.eigh(trace_output(objective, levels) / scale)
        units = (weights.clip(0) / max(weights[-1], 1e-300) + _LIGHTEST) ** (evenness / 2)
        evener = np.kron(directions / units, np.eye(levels))
        dual = cp.Variable((len(units),) * 2, symmetric=True)
        copies = [sparse.kron(sparse.eye(len(units)), level[:, None]) for level in np.eye(levels)]
        slack = sum(c @ dual @ c.T for c in copies) - evener.T @ objective @ evener / scale
        if acceptances:
            slack += multiplier * (evener.T @ acceptances[k] @ evener)
        cost += cp.sum(cp.multiply(dual, np.diag(units**2)))
        parts.append((slack >> 0, evener, dual, directions * units))
    problem = cp.Problem(cp.Minimize(cost), [part[0] for part in parts])
    if not run(problem, solver, tol / scale / 20):
        return None
    return (
        [evener @ constraint.dual_value @ evener.T for constraint, evener, _, _ in parts],
        [scale * back @ dual.value @ back.T for _, _, dual, back in parts],
        scale * np.asarray(multiplier.value if acceptances else 0.0),
    )


def _real(matrix: np.ndarray) -> np.ndarray:
    real, imag = np.real(matrix), np.imag(matrix)
    return np.block([[real, -imag], [imag, real]])


def _complex(matrix: np.ndarray) -> np.ndarray:
    """The nearest matrix of the form that `_real` makes, read back."""
    n = len(matrix) // 2
    return (matrix[:n, :n] + matrix[n:, n:] + 1j * (matrix[n:, :n] - matrix[:n, n:])) / 2
