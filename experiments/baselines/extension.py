"""The second level of the extension hierarchy in cvxpy, with no symmetry reduction.

The variable acts on Alice, Bob and Bob's double, in that order. Each holds its qubit of every copy
and then its qubit of the target. Each function takes the keyword arguments of `maximum`.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from experiments.baselines.solving import maximum, trace_last


def local_bound(
    pairs: Sequence[np.ndarray], target: np.ndarray, success: float = 1.0, **options: Any
) -> float:
    """The bound on the LOCC protocols that turn these pairs into the two-qubit ket `target`."""
    inputs, side = [pair.T for pair in pairs], 2 ** (len(pairs) + 1)
    recovered = by_party([*inputs, np.outer(target, target.conj())])
    symmetric: Any = sparse.kron(sparse.eye_array(side), _symmetric_subspace(side), "csr")
    small = _variable(symmetric.shape[1], recovered)
    whole = symmetric @ small @ symmetric.T
    constraints = [
        small >> 0,
        cp.partial_transpose(small, (side, symmetric.shape[1] // side), 0) >> 0,
        cp.partial_transpose(whole, (side**2, side), 1) >> 0,
    ]
    choi = trace_last(whole, side)
    accepted = _traced(trace_last(choi, 2), (side // 2, 2, side // 2), 1)
    failure: Any = np.eye(4 ** len(pairs)) - accepted
    if success == 1:
        constraints.append(failure == 0)
    else:
        constraints += [
            failure >> 0,
            cp.partial_transpose(failure, (side // 2, side // 2), 1) >> 0,
            _expectation(accepted, by_party(inputs)) == success,
        ]
    return maximum(_expectation(choi, recovered) / success, constraints, **options)


def code_bound(chois: Sequence[np.ndarray], **options: Any) -> float:
    """The bound on the entanglement fidelity of a qubit in one use of each of these channels."""
    uses, side = 2 ** len(chois), 2 ** (len(chois) + 1)
    ends = np.outer(np.eye(2).ravel(), np.eye(2).ravel()) / 4
    recovered = by_party([*(choi.T for choi in chois), ends])
    whole = _variable(side**3, recovered)
    exchanged = np.arange(side**3).reshape(side, side, side).transpose(0, 2, 1).ravel()
    choi = trace_last(whole, side) / uses
    unsent = _traced(whole, (uses, 2 * side**2), 0)
    constraints = [
        whole >> 0,
        whole == whole[exchanged][:, exchanged],
        cp.partial_transpose(whole, (side, side**2), 0) >> 0,
        cp.partial_transpose(whole, (side**2, side), 1) >> 0,
        trace_last(whole, 2) == cp.kron(choi, np.eye(uses)),
        unsent == cp.kron(np.eye(2) / 2, _traced(unsent, (2, side**2), 0)),
        cp.trace(whole) == 2 * uses**2,
    ]
    return maximum(_expectation(choi, recovered), constraints, **options)


def by_party(factors: Sequence[np.ndarray]) -> np.ndarray:
    """The product of two-qubit operators, with all their first qubits before their second."""
    count = len(factors)
    order = [*range(0, 2 * count, 2), *range(1, 2 * count, 2)]
    states = np.arange(4**count).reshape((2,) * 2 * count).transpose(order).ravel()
    return np.real_if_close(functools.reduce(np.kron, factors)[np.ix_(states, states)])


def _traced(matrix: Any, dims: Any, axis: int) -> Any:
    return cp.partial_trace(matrix, dims, axis)


def _symmetric_subspace(dim: int) -> np.ndarray:
    pairs = list(itertools.combinations_with_replacement(range(dim), 2))
    columns = np.zeros((dim, dim, len(pairs)))
    for column, (i, j) in enumerate(pairs):
        columns[i, j, column] = columns[j, i, column] = 1 if i == j else 0.5**0.5
    return columns.reshape(dim**2, -1)


def _variable(size: int, data: np.ndarray) -> Any:
    is_complex = np.iscomplexobj(data)
    return cp.Variable((size, size), hermitian=is_complex, symmetric=not is_complex)


def _expectation(matrix: Any, operator: np.ndarray) -> Any:
    value: Any = cp.sum(cp.multiply(matrix, operator.T))
    return cp.real(value) if value.is_complex() else value
