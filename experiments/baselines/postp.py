"""Global post-processing and pre-processing in cvxpy: dense, and by the paper's qubit method."""

import functools
import math
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from experiments.baselines.solving import trace_last


def dense_postp(
    noisy: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray,
    copies: int,
    *,
    success: float = 1.0,
    solver: str = "clarabel",
    accuracy: float = 1e-9,
) -> float:
    """The best fidelity, given success, with one Choi matrix on all the copies."""
    outputs = targets.shape[1]
    powers = np.array([functools.reduce(np.kron, [state.T] * copies) for state in noisy])
    operator = scored(powers, targets, weights)
    if success == 1:
        return best_channel(operator, outputs, solver, accuracy)[0]
    choi = _variable(operator)
    marginal = trace_last(choi, outputs)
    constraints = [
        choi >> 0,
        np.eye(len(powers[0])) - marginal >> 0,
        _overlap(np.tensordot(weights, powers, 1), marginal) == success,
    ]
    problem = cp.Problem(cp.Maximize(_overlap(operator, choi) / success), constraints)
    return _solve(problem, solver, accuracy)


def dense_prep(kets: np.ndarray, weights: np.ndarray, kraus: np.ndarray, copies: int) -> float:
    """The best fidelity of a joint encoder on all copies, of which the first is then kept."""
    rest = np.eye(kets.shape[1] ** (copies - 1))
    operator = 0
    for weight, ket in zip(weights, kets, strict=True):
        state = np.outer(ket, ket.conj())
        reward = sum(k.conj().T @ state @ k for k in kraus)
        operator += weight * functools.reduce(np.kron, [*[state.T] * copies, reward, rest])
    return best_channel(np.asarray(operator), kets.shape[1] ** copies, "scs", 1e-9)[0]


def clebsch_gordan_blocks(
    noisy: np.ndarray, targets: np.ndarray, weights: np.ndarray, copies: int
) -> list[np.ndarray]:
    """Every spin block of the performance operator, times its multiplicity."""
    states, determinants = noisy.mT, np.linalg.det(noisy).real
    power, blocks = np.ones((len(states), 1, 1)), []
    for degree in range(copies + 1):
        pairs, odd = divmod(copies - degree, 2)
        if not odd:
            repeats = math.comb(copies, pairs) * (degree + 1) / (copies - pairs + 1)
            blocks.append(scored(power, targets, repeats * weights * determinants**pairs))
        coupling = np.zeros((degree + 1, 2, degree + 2))
        levels = np.arange(degree + 1)
        coupling[levels, 0, levels] = np.sqrt(1 - levels / (degree + 1))
        coupling[levels, 1, levels + 1] = np.sqrt((levels + 1) / (degree + 1))
        power = np.einsum("iar,sij,sab,jbt->srt", coupling, power, states, coupling, optimize=True)
    return blocks


def parametrised_channel(
    size: int, outputs: int, *, solver: str = "clarabel", accuracy: float = 1e-8
) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
    """One real problem, compiled once: from an operator to its optimum and the maximiser."""
    operator = cp.Parameter((size, size))
    choi = cp.Variable((size, size), symmetric=True)
    constraints = [choi >> 0, trace_last(choi, outputs) == np.eye(size // outputs)]
    problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(operator, choi))), constraints)

    def solve(value: np.ndarray) -> tuple[float, np.ndarray]:
        operator.value = value
        return _solve(problem, solver, accuracy), np.asarray(choi.value)

    return solve


def scored(inputs: np.ndarray, targets: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Σ weight · input ⊗ |target⟩⟨target|."""
    operator = np.einsum("s,sij,sa,sb->iajb", weights, inputs, targets, targets.conj())
    return operator.reshape(inputs.shape[1] * targets.shape[1], -1)


def best_channel(
    operator: np.ndarray, outputs: int, solver: str, accuracy: float
) -> tuple[float, np.ndarray]:
    """max Tr[J Ξ] over channels, and the maximiser."""
    choi = _variable(operator)
    constraints = [choi >> 0, trace_last(choi, outputs) == np.eye(len(operator) // outputs)]
    problem = cp.Problem(cp.Maximize(_overlap(operator, choi)), constraints)
    return _solve(problem, solver, accuracy), np.asarray(choi.value)


def _variable(operator: np.ndarray) -> cp.Variable:
    is_complex = np.iscomplexobj(operator)
    return cp.Variable(operator.shape, symmetric=not is_complex, hermitian=is_complex)


def _overlap(operator: np.ndarray, matrix: Any) -> Any:
    total: Any = cp.sum(cp.multiply(operator.conj(), matrix))
    return cp.real(total) if total.is_complex() else total


def _solve(problem: cp.Problem, solver: str, accuracy: float) -> float:
    options: Any = {
        "scs": {"eps_abs": accuracy, "eps_rel": accuracy},
        "clarabel": {"tol_gap_abs": accuracy, "tol_gap_rel": accuracy, "tol_feas": accuracy},
    }.get(solver, {})
    value: Any = problem.solve(solver=solver.upper(), **options)
    return float(value)
