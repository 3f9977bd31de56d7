"""Bilocal Clifford circuits on a few registers, as a row of slots that each hold one move.

Such circuits see only the diagonal correlations ⟨P ⊗ P*⟩ of their pairs, so r registers are 4^r
numbers, and every move is a sparse matrix. A gate is a CNOT between any two Pauli axes, which
leaves the one-qubit gates to `realising`. The circuits are those of Krastanov, Albert and Jiang,
arXiv:1712.09762.

The model is exact for gate and readout errors. It charges an average share of the one-qubit
errors, and keeps every register filled while pairs wait. The simulation judges what it proposes.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from fapure_sdp.circuits.fitting import is_line
from fapure_sdp.circuits.hardware import Nodes

AXES = 1, 2, 3
# Each gives the image of 1, X, Y and Z. The first is the identity.
PERMUTATIONS = tuple((0, *images) for images in itertools.permutations(AXES))
# A gate is never quite free, so that the shorter of two equal circuits wins.
_LEAST_GATE_ERROR = 1e-9
# The share of a gate's or a measurement's qubits that need a one-qubit gate first.
_TURNED = 0.5


class Gate(NamedTuple):
    """A bilateral CNOT, of which these are the control's Z and the target's X, or the reverse."""

    registers: tuple[int, int]
    axes: tuple[int, int]


class Relabel(NamedTuple):
    """New names for a register's axes."""

    register: int
    images: tuple[int, ...]


class Exchange(NamedTuple):
    """New names for the registers: the k-th is the one that was `sources[k]`."""

    sources: tuple[int, ...]


class Measure(NamedTuple):
    """Check that both parties agree along an axis. With axis 0, discard the pair instead."""

    register: int
    axis: int


class Refill(NamedTuple):
    """Put the next pair into a register, while the others wait."""

    register: int


Move: TypeAlias = Gate | Relabel | Exchange | Measure | Refill


class Slot(NamedTuple):
    """The options at one place of a circuit.

    Attributes:
        options: The moves of each.
        stacked: Their matrices: the first row of each, then the second of each, and so on.
        forward: The columns and the values of their entries, by option, entry and row.
        backward: Likewise, for their transposes.
        gates: The CNOTs of each.
    """

    options: tuple[tuple[Move, ...], ...]
    stacked: scipy.sparse.csr_array
    forward: tuple[np.ndarray, np.ndarray]
    backward: tuple[np.ndarray, np.ndarray]
    gates: np.ndarray


class Model:
    """The slots of circuits on two nodes."""

    def __init__(self, nodes: Nodes) -> None:
        alice, bob = nodes
        self.is_line = is_line(nodes)
        self.gate = (1 - alice.gate_error) * (1 - bob.gate_error) * (1 - _LEAST_GATE_ERROR)
        self.turn = (alice.turning * bob.turning).diagonal() ** _TURNED
        self.wait = (alice.waiting * bob.waiting).diagonal()
        self.agree = (alice.reading * bob.reading).sum(axis=0)
        self.gates, self.relabels = map(functools.cache, (self._gates, self._relabels))
        self.refills = functools.cache(self._refills)

    def slots(self, diagonals: Sequence[tuple[float, ...]], registers: int) -> list[Slot]:
        """Those of circuits that take pairs with these correlations in turn, and keep one.

        The slots for fewer pairs are the last of those for more, apart from the first slot.
        """
        row = [self._first(diagonals[:registers])]
        for diagonal in diagonals[registers:]:
            row += [*self._stage(registers), self.refills(registers, diagonal)]
        for height in range(registers, 1, -1):
            checks = [(Measure(height - 1, axis),) for axis in range(4)]
            row += [*self._stage(height), self._slot(checks, height)]
        return row

    def _stage(self, height: int) -> list[Slot]:
        return [*[self.gates(height)] * height, self.relabels(height)]

    def _exchanges(self, height: int) -> list[tuple[Move, ...]]:
        orders = list(itertools.permutations(range(height)))
        return [(Exchange(order),) for order in orders[: 1 if self.is_line else None]]

    def _first(self, diagonals: Sequence[tuple[float, ...]]) -> Slot:
        height = len(diagonals)
        orders = list(itertools.permutations(range(height)))
        orders = orders[: 1 if len(set(diagonals)) == 1 else None]
        waited = [np.array(d) * self.wait ** (height - 1 - k) for k, d in enumerate(diagonals)]
        states = [functools.reduce(np.kron, [waited[k] for k in np.argsort(o)]) for o in orders]
        options = [tuple(map(Refill, order)) for order in orders]
        return _as_slot(options, [scipy.sparse.csr_array(state[:, None]) for state in states])

    def _gates(self, height: int) -> Slot:
        links = itertools.combinations(range(height), 2)
        links = [link for link in links if not self.is_line or link[1] == link[0] + 1]
        axes = list(itertools.product(AXES, AXES))
        return self._slot([(), *((Gate(link, both),) for link in links for both in axes)], height)

    def _relabels(self, height: int) -> Slot:
        turns = [(Relabel(k, images),) for k in range(height) for images in PERMUTATIONS[1:]]
        swaps = [
            moves
            for moves in self._exchanges(height)
            if isinstance(moves[0], Exchange) and np.sum(moves[0].sources != np.arange(height)) == 2
        ]
        return self._slot([(), *turns, *swaps], height)

    def _refills(self, height: int, diagonal: tuple[float, ...]) -> Slot:
        options, matrices = [], []
        for register, axis in itertools.product(range(height), range(4)):
            options.append((Measure(register, axis), Refill(register)))
            factors = [np.diag(self.wait)] * height
            factors[register] = np.outer(diagonal, self._effect(axis))
            matrices.append(scipy.sparse.csr_array(functools.reduce(np.kron, factors)))
        return _as_slot(options, matrices)

    def _effect(self, axis: int) -> np.ndarray:
        effect = np.eye(4)[0]
        return self.turn * (self.agree @ np.eye(4)[[0, axis]]) if axis else effect

    def _slot(self, options: Sequence[tuple[Move, ...]], height: int) -> Slot:
        return _as_slot(options, [self._matrix(height, *moves) for moves in options])

    def _matrix(self, height: int, move: Move | None = None) -> scipy.sparse.csr_array:
        size, shape = 4**height, (4,) * height
        letters, factors = np.indices(shape).reshape(height, -1), np.ones(size)
        match move:
            case Measure(_, axis):
                return scipy.sparse.csr_array(np.kron(np.eye(size // 4), self._effect(axis)))
            case Relabel(register, images):
                letters[register] = np.array(images)[letters[register]]
            case Exchange(sources):
                letters = letters[list(sources)]
            case Gate((first, second), (hers, its)):
                one, other = letters[first].copy(), letters[second].copy()
                factors = np.where(one + other, self.gate, 1) * self.turn[one] * self.turn[other]
                # Up to a phase, the product of two of 1, X, Y and Z is the exclusive or.
                letters[first] ^= hers * ((other != 0) & (other != its))
                letters[second] ^= its * ((one != 0) & (one != hers))
            case _:
                pass
        places = np.ravel_multi_index(tuple(letters), shape), np.arange(size)
        return scipy.sparse.csr_array((factors, places), (size, size))


def _as_slot(
    options: Sequence[tuple[Move, ...]], matrices: Sequence[scipy.sparse.csr_array]
) -> Slot:
    gates = np.array([sum(isinstance(move, Gate) for move in moves) for moves in options])
    stacked = scipy.sparse.csr_array(scipy.sparse.vstack(matrices))
    transposed = scipy.sparse.csr_array(scipy.sparse.vstack([matrix.T for matrix in matrices]))
    forward, backward = (_entries(matrix, len(options)) for matrix in (stacked, transposed))
    rows = np.arange(len(stacked.indptr) - 1).reshape(len(options), -1).T.ravel()
    return Slot(tuple(options), stacked[rows], forward, backward, gates)


def _entries(matrix: scipy.sparse.csr_array, options: int) -> tuple[np.ndarray, np.ndarray]:
    """The columns and the values in each row, padded with zeros to the longest."""
    counts = np.diff(matrix.indptr)
    is_entry = np.arange(counts.max()) < counts[:, None]
    columns, values = np.zeros(is_entry.shape, int), np.zeros(is_entry.shape)
    columns[is_entry], values[is_entry] = matrix.indices, matrix.data
    shape = options, len(counts) // options, -1
    return columns.reshape(shape).mT.copy(), values.reshape(shape).mT.copy()
