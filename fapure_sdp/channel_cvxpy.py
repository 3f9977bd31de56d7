"""The program of `channel_program` through cvxpy."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from fapure_sdp.arrays import hermitian_part, trace
from fapure_sdp.channel_program import ChannelPoints, factorise
from fapure_sdp.cvxpy_solver import run


def solve_channels(
    objectives: Sequence[np.ndarray],
    levels: int,
    solver: str,
    accuracy: float,
    acceptances: Sequence[np.ndarray] | None = None,
    success: float = 1.0,
) -> ChannelPoints:
    """Points for these blocks, which have `levels` outputs. A failed solve gives idle points."""
    scale = max(sum(trace(objective) for objective in objectives), 1e-300)
    chois, marginals = [], []
    for objective in objectives:
        kind = {"hermitian" if np.iscomplexobj(objective) else "symmetric": True}
        choi = cp.Variable(objective.shape, **kind)
        marginal = sum(choi[k::levels, k::levels] for k in range(levels))
        chois.append(choi)
        marginals.append(marginal - np.eye(len(objective) // levels))
    # Each Hermitian equation is stated once, as the real matrix Re + Im of its two parts.
    preserving = [_flatten(marginal) == 0 for marginal in marginals]
    coupling = [] if acceptances is None else [_score(chois, acceptances) == success]
    problem = cp.Problem(
        cp.Maximize(_score(chois, objectives) / scale),
        [choi >> 0 for choi in chois] + preserving + coupling,
    )
    if not run(problem, solver, accuracy / scale):
        factors = [np.eye(len(block), dtype=block.dtype) for block in objectives]
        return ChannelPoints(factors, [0 * f[::levels, ::levels] for f in factors], np.zeros(()))
    return ChannelPoints(
        [factorise(np.asarray(choi.value)) for choi in chois],
        [
            scale * _unflatten(np.asarray(constraint.dual_value), objective, levels)
            for constraint, objective in zip(preserving, objectives, strict=True)
        ],
        scale * np.asarray(coupling[0].dual_value if coupling else 0.0),
    )


def _score(chois: Sequence[cp.Variable], operators: Sequence[np.ndarray]) -> cp.Expression:
    terms = [cp.sum(cp.multiply(o.conj(), choi)) for choi, o in zip(chois, operators, strict=True)]
    total = cp.sum(cp.hstack(terms))
    return cp.real(total) if total.is_complex() else total


def _flatten(matrix: cp.Expression) -> cp.Expression:
    if matrix.is_complex():
        return cp.real(matrix) + cp.imag(matrix)
    return matrix[np.triu_indices(matrix.shape[0])]


def _unflatten(dual: np.ndarray, objective: np.ndarray, levels: int) -> np.ndarray:
    inputs = len(objective) // levels
    if np.iscomplexobj(objective):
        return hermitian_part((1 + 1j) * dual.reshape(inputs, inputs))
    matrix = np.zeros((inputs, inputs))
    matrix[np.triu_indices(inputs)] = dual
    return hermitian_part(matrix)
