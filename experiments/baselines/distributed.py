"""The dense programs of a distributed task in cvxpy, with no symmetry reduction.

Qubits alternate between Alice and Bob, copy after copy. Each function takes the keyword
arguments of `maximum`.
"""

import functools
from collections.abc import Iterable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from experiments.baselines.solving import maximum, trace_last


def rains_fidelity(state: np.ndarray, copies: int, **options: Any) -> float:
    """The best fidelity with Φ+ that a PPT channel gets from copies of a two-qubit state."""
    power = _power(state, copies)
    test, identity = _variable(power), np.eye(len(power))
    transposed = _transpose(test, _bob(copies))
    constraints = [
        test >> 0,
        identity - test >> 0,
        identity / 2 - transposed >> 0,
        identity / 2 + transposed >> 0,
    ]
    return maximum(_expectation(test, power), constraints, **options)


def ppt_channel_fidelity(
    targets: np.ndarray,
    weights: np.ndarray,
    states: np.ndarray,
    copies: int,
    *,
    success: float = 1.0,
    ppt_failure: bool = False,
    **options: Any,
) -> float:
    """The best average fidelity, given success, of a PPT map on copies of a noisy state.

    Args:
        targets: Normalised kets on the m output pairs, of shape (states, 4^m).
        weights: Their probabilities.
        states: The noisy states, of shape (states, 4, 4).
        ppt_failure: Whether the branch of failure must be PPT too.
    """
    inputs = [w * _power(state.T, copies) for w, state in zip(weights, states, strict=True)]
    pairs = zip(inputs, targets, strict=True)
    operator = np.sum([np.kron(power, np.outer(ket, ket.conj())) for power, ket in pairs], axis=0)
    choi = _variable(operator)
    accepted = trace_last(choi, targets.shape[1])
    outputs = targets.shape[1].bit_length() // 2
    failure = np.eye(4**copies) - accepted
    constraints = [choi >> 0, _transpose(choi, _bob(copies + outputs)) >> 0]
    if success == 1:
        constraints.append(_vanishes(failure))
    else:
        constraints += [failure >> 0, _expectation(accepted, np.sum(inputs, axis=0)) == success]
        if ppt_failure:
            constraints.append(_transpose(failure, _bob(copies)) >> 0)
    return maximum(_expectation(choi, operator / success), constraints, **options)


def gate_superchannel_fidelity(
    gate: np.ndarray, protocol: str, *, as_written: bool = False, **options: Any
) -> float:
    """The best fidelity with Φ+ of a superchannel around one use of a noisy two-qubit gate.

    `gate` is its Choi matrix. The superchannel acts on the gate's input, its output, and the final
    output. Having no input of its own, it cannot signal, so only "ppt" adds a constraint.
    """
    operator = np.kron(gate.T, np.outer([1, 0, 0, 1], [1, 0, 0, 1]) / 2)
    choi = _variable(operator)
    marginal = trace_last(choi, 4)
    encoded = trace_last(marginal, 4) / 4
    constraints = [
        choi >> 0,
        _vanishes(marginal - cp.kron(encoded, np.eye(4))),
        _expectation(encoded, np.eye(4)) == 1,
    ]
    if "ppt" in protocol:
        constraints.append(_transpose(choi, range(2, 6)) >> 0)
    if not as_written:
        constraints.append(_transpose(choi, _bob(3)) >> 0)
    return maximum(_expectation(choi, operator), constraints, **options)


def _power(state: np.ndarray, copies: int) -> np.ndarray:
    return functools.reduce(np.kron, [state] * copies)


def _variable(like: np.ndarray) -> cp.Variable:
    real = abs(np.imag(like)).max() < 1e-15
    return cp.Variable(like.shape, symmetric=real, hermitian=not real)


def _bob(pairs: int) -> range:
    return range(1, 2 * pairs, 2)


def _transpose(matrix: Any, qubits: Iterable[int]) -> Any:
    """The partial transpose as one sparse map, which compiles far faster than cvxpy's own."""
    count = matrix.shape[0].bit_length() - 1
    order = np.arange(matrix.size).reshape((2,) * 2 * count)
    for qubit in qubits:
        order = order.swapaxes(qubit, count + qubit)
    moves = sparse.csr_array(sparse.eye_array(matrix.size))[order.ravel()]
    return cp.reshape(moves @ cp.vec(matrix, order="C"), matrix.shape, order="C")


def _vanishes(matrix: Any) -> Any:
    """That a Hermitian matrix is zero, without the repeated equalities of its lower triangle."""
    return matrix[np.triu_indices(matrix.shape[0])] == 0


def _expectation(matrix: Any, operator: np.ndarray) -> Any:
    entries = cp.vec(matrix, order="C")
    if matrix.is_real():
        return np.real(operator).ravel() @ entries
    return cp.real(operator.T.ravel() @ entries)
