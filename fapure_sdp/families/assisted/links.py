"""The noise on many copies, applied to operators and never formed as a tensor power."""

import abc
import functools
import math
from collections.abc import Sequence

import numpy as np

from fapure_sdp.arrays import PAULIS


class Link(abc.ABC):
    """What lies between an encoder and a decoder.

    An operator is a stack of blocks, padded with zeros to the largest. The methods take a batch of
    them, of shape (blocks, size, size, batch).

    Attributes:
        sent: The size of each block before the noise, the largest first.
        received: The same after it.
    """

    sent: tuple[int, ...]
    received: tuple[int, ...]

    @abc.abstractmethod
    def forward(self, operators: np.ndarray) -> np.ndarray:
        """The images of operators."""

    @abc.abstractmethod
    def backward(self, effects: np.ndarray) -> np.ndarray:
        """The transposed map: Σ backward(effects) · operators = Σ effects · forward(operators)."""

    @abc.abstractmethod
    def slope(self, operators: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """The derivative of that sum in each entry of the noise's `transfer_matrix`."""


def transfer_matrix(choi: np.ndarray, inputs: int) -> np.ndarray:
    """The matrix that takes the entries of an operator, row by row, to those of its image."""
    outputs = len(choi) // inputs
    return choi.reshape((inputs, outputs) * 2).transpose(1, 3, 0, 2).reshape(outputs**2, -1)


def as_choi(transfer: np.ndarray) -> np.ndarray:
    """The inverse of `transfer_matrix`."""
    outputs, inputs = map(math.isqrt, transfer.shape)
    tensor = transfer.reshape(outputs, outputs, inputs, inputs)
    return tensor.transpose(2, 0, 3, 1).reshape(inputs * outputs, -1)


def conjugation(unitary: np.ndarray) -> np.ndarray:
    """The transfer matrix of ρ ↦ UρU†."""
    return np.kron(unitary, unitary.conj())


def pauli_transfer(noise: np.ndarray) -> np.ndarray:
    """A qubit's transfer matrix in the basis 1, X, Y, Z."""
    paulis = PAULIS.reshape(4, 4)
    return np.real(paulis.conj() @ noise @ paulis.T) / 2


def pointing(axis: np.ndarray) -> np.ndarray:
    """A unitary that takes |0⟩ along an axis of the Bloch sphere."""
    return np.linalg.eigh(-np.tensordot(axis, PAULIS[1:], 1))[1]


class DenseLink(Link):
    """One block, on which a channel acts on each copy in turn, and then one on the memory.

    Args:
        noise: The transfer matrix of the noise.
        memory: That of the memory, if there is one.
    """

    def __init__(self, noise: np.ndarray, copies: int, memory: np.ndarray | None = None) -> None:
        kept = np.ones((1, 1)) if memory is None else memory
        self.factors = [*[noise + 0j] * copies, kept + 0j]
        self.sent, self.received = (
            (math.prod(math.isqrt(factor.shape[side]) for factor in self.factors),)
            for side in (1, 0)
        )

    def forward(self, operators: np.ndarray) -> np.ndarray:
        return _each_in_turn(self.factors, operators)

    def backward(self, effects: np.ndarray) -> np.ndarray:
        return _each_in_turn([factor.T for factor in self.factors], effects)

    def slope(self, operators: np.ndarray, effects: np.ndarray) -> np.ndarray:
        slopes = [self._slope(site, operators, effects) for site in range(len(self.factors) - 1)]
        return np.sum(slopes, axis=0)

    def memory_slope(self, operators: np.ndarray, effects: np.ndarray) -> np.ndarray:
        """The same for the memory's transfer matrix."""
        return self._slope(len(self.factors) - 1, operators, effects)

    def _slope(self, site: int, operators: np.ndarray, effects: np.ndarray) -> np.ndarray:
        others = [np.eye(f.shape[1]) if k == site else f for k, f in enumerate(self.factors)]
        after = _by_system(effects, self.factors, 0)
        before = _by_system(_each_in_turn(others, operators), others, 0)
        rest = [axis for axis in range(after.ndim) if axis != site]
        return np.tensordot(after, before, (rest, rest))


def _by_system(operators: np.ndarray, factors: Sequence[np.ndarray], side: int) -> np.ndarray:
    """The entries with one axis for the row and the column of each system, and then the batch."""
    sizes = tuple(factor.shape[side] for factor in factors)
    paired = operators.reshape(-1, operators.shape[-1]).take(pairing(sizes)[0], axis=0)
    return paired.reshape(*sizes, -1)


def _each_in_turn(factors: Sequence[np.ndarray], operators: np.ndarray) -> np.ndarray:
    factors = [factor for factor in factors if factor.size > 1]
    tensor = _by_system(operators, factors, 1)
    for factor in factors:
        # Each product also moves its system to the back.
        tensor = tensor.reshape(factor.shape[1], -1).T @ factor.T
    order = pairing(tuple(len(factor) for factor in factors))[1]
    size = math.isqrt(len(order))
    return tensor.reshape(-1, len(order)).take(order, axis=1).T.reshape(1, size, size, -1)


@functools.lru_cache(maxsize=32)
def pairing(sizes: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """The order of a matrix's entries in which each system's row and column are together, and its
    inverse. A transpose of so many short axes would be several times slower."""
    dims, count = [math.isqrt(size) for size in sizes], len(sizes)
    paired = [axis for k in range(count) for axis in (k, count + k)]
    order = np.arange(math.prod(sizes)).reshape(*dims, *dims).transpose(paired).ravel()
    return order, np.argsort(order)
