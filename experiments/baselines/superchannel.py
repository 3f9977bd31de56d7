"""The dense superchannel programs of a global task in cvxpy, with no symmetry reduction."""

import functools
import math
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from experiments.baselines.solving import maximum

A, B, C, D = range(4)


def superchannel_fidelity(
    kets: np.ndarray,
    weights: np.ndarray,
    kraus: np.ndarray,
    copies: int,
    protocol: str,
    inputs: int | None = None,
    **options: Any,
) -> float:
    """The best average fidelity over "ppt", "ns" or "ppt-ns" superchannels.

    Args:
        kets: Normalised, of shape (states, d).
        weights: Their probabilities.
        kraus: The noise on one copy, of shape (count, out, d).
        inputs: The clean copies, if they are not as many as the uses of the noise.
        **options: Those of `maximum`.
    """
    received, dim = kraus.shape[1:]
    dims = (dim ** (inputs or copies), dim**copies, received**copies, dim)
    operator = performance_operator(kets, weights, kraus, copies, inputs)
    real = abs(np.imag(operator)).max() < 1e-15
    operator = np.real(operator) if real else operator
    size = len(operator)
    choi = cp.Variable((size, size), symmetric=real, hermitian=not real)
    entries = cp.vec(choi, order="C")

    def marginal(*traced: int) -> Any:
        return _trace_map(dims, traced) @ entries

    def ignores(system: int, traced: int, implied: tuple[int, ...]) -> list[Any]:
        """With `traced` traced out, the Choi matrix is the identity on `system`."""
        left = tuple(1 if axis == traced else dim for axis, dim in enumerate(dims))
        rest = _trace_map(left, (system,)).T @ marginal(traced, system)
        return _vanishes(marginal(traced) - rest / dims[system], left, implied)

    constraints = [
        choi >> 0,
        *ignores(C, D, implied=(C,)),
        *_vanishes(marginal(B, C, D) - dims[C] * np.eye(dims[A]).ravel(), (dims[A],), ()),
    ]
    if "ns" in protocol:
        constraints += ignores(A, B, implied=(A, D))
    if "ppt" in protocol:
        halves = (dims[A] * dims[B], dims[C] * dims[D])
        order = np.arange(size**2).reshape(halves * 2).transpose(0, 3, 2, 1).ravel()
        transpose = sparse.csr_array((np.ones(size**2), (np.arange(size**2), order)))
        constraints.append(cp.reshape(transpose @ entries, (size, size), order="C") >> 0)

    score = operator.T.ravel() @ entries
    return maximum(score if real else cp.real(score), constraints, **options)


def performance_operator(
    kets: np.ndarray, weights: np.ndarray, kraus: np.ndarray, copies: int, inputs: int | None = None
) -> np.ndarray:
    """The Ξ on A B C D for which a superchannel J has the average fidelity Tr[J Ξ]."""

    def joint_kraus(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.array([np.kron(first, second) for first in left for second in right])

    vectors = np.array([k.T.ravel() for k in functools.reduce(joint_kraus, [kraus] * copies)])
    noise = vectors.T @ vectors.conj()
    terms = []
    for weight, ket in zip(weights, kets, strict=True):
        state = np.outer(ket, ket.conj())
        factors = [state.T] * (inputs or copies) + [noise.T, weight * state]
        terms.append(functools.reduce(np.kron, factors))
    return np.sum(terms, axis=0)


def _trace_map(dims: tuple[int, ...], traced: tuple[int, ...]) -> sparse.csr_array:
    """The partial trace as a sparse matrix on row-major entries."""
    states = np.arange(math.prod(dims)).reshape(dims)
    summed = math.prod(dims[axis] for axis in traced)
    groups = np.moveaxis(states, traced, range(len(traced))).reshape(summed, -1)
    columns = (groups[:, :, None] * states.size + groups[:, None, :]).reshape(summed, -1)
    rows = np.broadcast_to(np.arange(columns.shape[1]), columns.shape)
    entries = np.ones(columns.size), (rows.ravel(), columns.ravel())
    return sparse.csr_array(entries, shape=(columns.shape[1], states.size**2))


def _vanishes(entries: Any, dims: tuple[int, ...], implied: tuple[int, ...]) -> list[Any]:
    """Independent equalities that make a flattened Hermitian matrix zero.

    Its trace over each system in `implied` is known to be zero, which settles the last diagonal
    entry of that system. Interior-point solvers fail on dependent equalities.
    """
    size = math.prod(dims)
    rows, columns = np.triu_indices(size)
    kept = np.ones(len(rows), bool)
    for axis in implied:
        is_last = np.unravel_index(np.arange(size), dims)[axis] == dims[axis] - 1
        kept &= ~(is_last[rows] & is_last[columns])
    places = rows * size + columns
    if not entries.is_complex():
        parts = [(entries, kept)]
    else:
        parts = [(cp.real(entries), kept), (cp.imag(entries), kept & (rows < columns))]
    return [part[places[chosen]] == 0 for part, chosen in parts if chosen.any()]
