"""States of both parties' qubits, which compute only the correlations that are asked for.

A Pauli string is a whole number with one digit in base 4 for each qubit, the first qubit lowest.
A `State` takes a list of Alice's strings and one of Bob's, and gives ⟨A ⊗ B⟩ for each two. It
carries the strings back to the raw pairs, so a Clifford circuit needs few of them on any pairs,
and qubits that have not met stay apart. Each list starts with the identity.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from fapure_sdp.arrays import Tensor
from fapure_sdp.errors import LimitError
from fapure_sdp.limits import memory_budget, shortfall

# So many digits fit in a string.
MOST_QUBITS = 31
# Less than this is always there, so the limit is not looked up.
_FEW_BYTES = 1e7


class Moments(NamedTuple):
    """Correlations, weighted by the probability that every check so far has passed.

    Attributes:
        values: ⟨A ⊗ B⟩, with shape (states, Alice's strings, Bob's strings).
        spent: The mean number of raw pairs behind them if only the part that fails a check is
            made again, times that same probability.
    """

    values: Tensor
    spent: Tensor


State: TypeAlias = Callable[[np.ndarray, np.ndarray], Moments]
# A transfer matrix, and the places of its qubits.
Operation: TypeAlias = tuple[np.ndarray, tuple[int, ...]]
Places: TypeAlias = tuple[Sequence[int], Sequence[int]]


def prepared(correlations: Tensor, pairs: int) -> State:
    """A state by all its correlations, which takes so many raw pairs."""
    return lambda hers, his: Moments(correlations[:, hers][:, :, his], float(pairs))


def beside(first: State, second: State, widths: Sequence[int]) -> State:
    """Two independent states, of which the first has `widths` qubits of Alice's and of Bob's."""

    def moments(hers: np.ndarray, his: np.ndarray) -> Moments:
        parts = []
        splits = np.divmod(hers, 4 ** widths[0]), np.divmod(his, 4 ** widths[1])
        for state, *strings in zip((second, first), *splits, strict=True):
            (alice, rows), (bob, columns) = (np.unique(s, return_inverse=True) for s in strings)
            values, spent = state(alice, bob)
            _require_room(len(values) * len(hers) * len(his))
            parts.append((values[:, rows][:, :, columns], spent))
        (left, left_spent), (right, right_spent) = parts
        return Moments(left * right, left_spent * right[:, 0, 0] + right_spent * left[:, 0, 0])

    return moments


def after(state: State, alice: Sequence[Operation], bob: Sequence[Operation]) -> State:
    """A state after each party's operations."""

    def moments(hers: np.ndarray, his: np.ndarray) -> Moments:
        (hers, left), (his, right) = _carried_back(hers, alice), _carried_back(his, bob)
        values, spent = state(hers, his)
        values = left[:, None] * values if left.ndim == 1 else left @ values
        return Moments(values * right if right.ndim == 1 else values @ right.T, spent)

    return moments if alice or bob else state


def averaged(state: State, places: Sequence[int], maps: Sequence[np.ndarray]) -> State:
    """A state after a shared random choice among pairs of one-qubit maps.

    Args:
        places: That of Alice's qubit, and that of Bob's.
        maps: For each party, the transfer matrix of each choice.
    """

    def moments(hers: np.ndarray, his: np.ndarray) -> Moments:
        needed, matrices = [], []
        for strings, place, choices in zip((hers, his), places, maps, strict=True):
            letters = strings >> 2 * place & 3
            rest = strings - (letters << 2 * place)
            needed.append(np.unique(rest[:, None] + (np.arange(4) << 2 * place)))
            sources = needed[-1] >> 2 * place & 3
            agree = rest[:, None] == needed[-1] - (sources << 2 * place)
            matrices.append(choices[:, letters][:, :, sources] * agree)
        values, spent = state(*needed)
        return Moments((matrices[0] @ values[:, None] @ matrices[1].mT).mean(axis=1), spent)

    return moments


def by_outcome(
    state: State,
    strings: Sequence[np.ndarray],
    places: Places,
    readings: Sequence[np.ndarray],
) -> Moments:
    """The correlations of the other qubits for each outcome, with shape (states, a, b, A, B).

    Args:
        strings: Each party's, on the qubits that it does not measure.
        places: Those of the qubits that each party measures.
        readings: Each party's `Hardware.reading`.
    """
    counts = [len(codes) << len(where) for codes, where in zip(strings, places, strict=True)]
    _require_room(counts[0] * counts[1])
    extended, effects = [], []
    for codes, where, reading in zip(strings, places, readings, strict=True):
        products = np.zeros(1, np.int64)
        for place in sorted(where):
            codes = codes % 4**place + (codes >> 2 * place << 2 * place + 2)
        for place in where:
            products = (products[:, None] + [0, 3 << 2 * place]).ravel()
        extended.append((codes[:, None] + products).ravel())
        effects.append(functools.reduce(np.kron, [reading] * len(where), np.ones((1, 1))))
    values, spent = state(*extended)
    values = values.reshape(-1, len(strings[0]), len(effects[0]), len(strings[1]), len(effects[1]))
    values = effects[0] @ values.swapaxes(2, 3) @ effects[1].T
    return Moments(values.transpose(0, 3, 4, 1, 2), spent)


def checked(
    state: State, places: Places, readings: Sequence[np.ndarray], outcomes: np.ndarray
) -> State:
    """The other qubits, where a measurement has given one of these outcomes."""

    def moments(hers: np.ndarray, his: np.ndarray) -> Moments:
        values, spent = by_outcome(state, (hers, his), places, readings)
        return Moments(values[:, outcomes[:, 0], outcomes[:, 1]].sum(axis=1), spent)

    return moments


def _carried_back(
    strings: np.ndarray, operations: Sequence[Operation]
) -> tuple[np.ndarray, np.ndarray]:
    """The strings that are needed before some operations, and the matrix that takes their moments
    to those of `strings` afterwards. While that matrix is diagonal, it is given as a vector."""
    weights = np.ones(len(strings))
    for matrix, places in reversed(operations):
        letters, rest = 0 * strings, strings
        for place in places:
            letters = 4 * letters + (strings >> 2 * place & 3)
            rest = rest & ~(3 << 2 * place)
        rows, sources = np.nonzero(matrix[letters])
        factors, images = matrix[letters[rows], sources], rest[rows]
        for index, place in enumerate(reversed(places)):
            images = images | (sources >> 2 * index & 3) << 2 * place
        if np.array_equal(rows, np.arange(len(strings))):
            strings, weights = images, weights * factors
            continue
        shape = len(strings)
        strings, columns = np.unique(images, return_inverse=True)
        _require_room(len(weights) * len(strings))
        step = scipy.sparse.csr_array((factors, (rows, columns)), (shape, len(strings)))
        weights = weights[:, None] * step.toarray() if weights.ndim == 1 else weights @ step
    return strings, weights


def _require_room(numbers: int) -> None:
    needed = 32.0 * numbers
    if needed > _FEW_BYTES and needed > (budget := memory_budget()):
        raise LimitError(f"Simulating these circuits {shortfall(needed, budget)}")
