"""The program of `fapure_sdp.channel_sdp.program` through cvxpy, in its dual form.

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
from fapure_sdp.conic.outside_solvers import OutsideSolver

# How far to even out the inputs' weights, tried in turn: neither suits every block.
_EVENNESS = (0.5, 1.0)
_LIGHTEST = 1e-6


def solve_channels(
    program: ChannelProgram,
    outputs: int,
    tol: float,
    solver: OutsideSolver,
    start: ChannelPoints | None = None,
) -> ChannelPoints:
    """The best primal and dual points among `start` and those that the solver finds.

    A block may be a stack. If there is no `start` and the solver fails, the points are idle ones.
    """
    levels = outputs + (program.success is not None)
    single = ChannelProgram(_singly(program.blocks), _singly(program.states), program.success)
    if start is None:
        factors = [np.eye(len(b) // outputs * levels, dtype=b.dtype) for b in single.blocks]
        points = ChannelPoints(factors, [0 * f[::levels, ::levels] for f in factors], np.zeros(()))
    else:
        points = ChannelPoints(_singly(start.factors), _singly(start.duals), start.multiplier)
    if program.success is not None:
        points = _improved(single, points, outputs, tol, solver)
    else:
        # The blocks are separate programs, with equal shares of the gap.
        share, zero = tol / len(single.blocks), points.multiplier
        found = [
            _improved(ChannelProgram([b]), ChannelPoints([f], [d], zero), outputs, share, solver)
            for b, f, d in zip(single.blocks, points.factors, points.duals, strict=True)
        ]
        points = ChannelPoints([p.factors[0] for p in found], [p.duals[0] for p in found], zero)
    factors, duals = (_stacked_like(program.blocks, part) for part in points[:2])
    return ChannelPoints(factors, duals, points.multiplier)


def _singly(stacks: Sequence[np.ndarray]) -> list[np.ndarray]:
    return [matrix for stack in stacks for matrix in stack.reshape(-1, *stack.shape[-2:])]


def _stacked_like(stacks: Sequence[np.ndarray], matrices: Sequence[np.ndarray]) -> list[np.ndarray]:
    rest = iter(matrices)
    return [next(rest) if s.ndim == 2 else np.array([next(rest) for _ in s]) for s in stacks]


def _improved(
    program: ChannelProgram, best: ChannelPoints, outputs: int, tol: float, solver: OutsideSolver
) -> ChannelPoints:
    objectives, acceptances, levels, success = program.blocks, (), outputs, 1.0
    if program.success is not None:
        objectives, acceptances = couple(program, outputs)
        levels, success = outputs + 1, float(program.success)
    lower, upper, _ = certify(program, best, outputs)
    is_complex = np.iscomplexobj(objectives[0])
    if is_complex:
        objectives, acceptances = ([_real(b) / 2 for b in bs] for bs in (objectives, acceptances))
    for evenness in _EVENNESS:
        if upper - lower <= tol:
            break
        found = _solve(objectives, acceptances, levels, success, evenness, solver, tol * success)
        if found is not None:
            chois, duals, multiplier = found
            if is_complex:
                chois, duals = map(_complex, chois), [2 * _complex(dual) for dual in duals]
            points = ChannelPoints([factorise(choi) for choi in chois], duals, multiplier)
            bounds = certify(program, points, outputs)
            if bounds.lower > lower:
                lower, best = bounds.lower, best._replace(factors=points.factors)
            if bounds.upper < upper:
                upper, best = bounds.upper, points._replace(factors=best.factors)
    return best


def _solve(
    objectives: Sequence[np.ndarray],
    acceptances: Sequence[np.ndarray],
    levels: int,
    success: float,
    evenness: float,
    solver: OutsideSolver,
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
    problem = cp.Problem(cp.Minimize(solver.magnification * cost), [part[0] for part in parts])
    if not solver.run(problem, tol / scale / 20):
        return None
    return (
        [e @ constraint.dual_value @ e.T / solver.magnification for constraint, e, _, _ in parts],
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
