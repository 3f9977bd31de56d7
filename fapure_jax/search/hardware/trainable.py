"""A layout's outcomes as a function of its rotations and its pairs, with the slopes.

Each party's measurements are carried back through its gates in the Pauli basis, and meet in the
pairs' correlations. The arrays are tiny and every layout has its own shapes, so this is NumPy with
the chain rule written out: that is several times faster than JAX here, and compiles nothing.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fapure_jax.search.hardware.layouts import Layout
from fapure_jax.search.hardware.link import Link
from fapure_sdp.arrays import PAULIS, dagger, kron
from fapure_sdp.circuits.steps import WORK, Check, Cnot, Load, Turn

# A unit quaternion q is the unitary q · _UNITS, whose transfer matrix is q · _SQUARES · q.
_UNITS = PAULIS * np.array([1, -1j, -1j, -1j])[:, None, None]
_SQUARES = np.einsum("pij,ajk,qkl,bli->abpq", PAULIS, _UNITS, PAULIS, dagger(_UNITS)).real / 2
_SYMMETRIC = (_SQUARES + _SQUARES.swapaxes(0, 1)).reshape(4, 4, 16)
_EMPTY = np.outer([1.0, 0, 0, 1], [1, 0, 0, 1])[None]

# From the slopes in a function's result to those in its arguments.
Pull = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class _Rotation(NamedTuple):
    """A one-qubit map: some waiting, then a rotation if it `is_free`, and then a fault."""

    side: int
    qubit: int
    wait: np.ndarray
    quaternion: np.ndarray
    fault: np.ndarray
    is_free: bool


class _Gate(NamedTuple):
    """Rotations, by their numbers, on one qubit or two, and a faulty CNOT after two."""

    places: tuple[int, ...]
    rotations: tuple[int, ...]
    cnot: Cnot | None = None


class Trainable:
    """A layout on a link.

    Attributes:
        start: The quaternions of its free rotations, flat.
    """

    def __init__(self, layout: Layout, link: Link) -> None:
        self.layout, self.link, self.qubits = layout, link, layout.qubits
        self.steps, self.rotations = layout.circuit(link).steps, list[_Rotation]()
        self.gates = self._gates(0), self._gates(1)
        _, _, self.waits, self.quaternions, self.faults, self.is_free = map(
            np.array, zip(*self.rotations, strict=True)
        )
        self.start = self.quaternions[self.is_free].ravel()
        measured = len(self.qubits) - 1
        readings = ([node.reading @ np.eye(4)[[0, 3]]] * measured for node in link.nodes)
        self.effects = [functools.reduce(kron, each, np.eye(4)) for each in readings]
        self.gather = self._gather()

    def _gates(self, side: int) -> list[_Gate]:
        node, gates = self.link.nodes[side], list[_Gate]()
        waited, turned = dict[int, np.ndarray](), dict[int, np.ndarray]()

        def rotation(qubit: int, is_free: bool = True, is_faulty: bool = True) -> int:
            if is_free and qubit not in turned and node.one_qubit_error:
                # A gate where the layout has none would bring a fault.
                is_free = is_faulty = False
            unitary = turned.pop(qubit, np.eye(2)) if is_free else np.eye(2)
            fault, wait = node.turning if is_faulty else np.eye(4), waited.get(qubit, np.eye(4))
            self.rotations.append(
                _Rotation(side, qubit, wait, _quaternion(unitary), fault, is_free)
            )
            waited[qubit] = np.eye(4)
            return len(self.rotations) - 1

        for step in self.steps:
            if isinstance(step, Load):
                waited.update({qubit: node.waiting @ wait for qubit, wait in waited.items()})
                waited[step.register] = np.eye(4)
            elif isinstance(step, Turn) and step.side == side:
                turned[step.qubit] = step.unitary
            elif isinstance(step, Cnot) and step.side == side:
                places = tuple(map(self.qubits.index, step[1:]))
                gates.append(_Gate(places, tuple(map(rotation, step[1:])), step))
            elif isinstance(step, Check):
                gates += [_Gate((self.qubits.index(q),), (rotation(q),)) for q in step.qubits[side]]
        # Alice's last gate is the correction, and for a Bell target Bob needs none.
        is_free = side == 1 and self.link.turn is None
        return [*gates, _Gate((0,), (rotation(self.layout.output, is_free, is_free or not side),))]

    def _gather(self) -> np.ndarray:
        """The matrix that adds up the outcomes of all qubits into those of the last check, and
        leaves out any that fail an earlier one."""
        others, last = self.qubits[1:], self.steps[-1]
        assert isinstance(last, Check)
        bits = np.indices((2,) * 2 * len(others)).reshape(2, len(others), 4 ** len(others))
        passes, told = np.ones(bits.shape[-1], bool), np.zeros(bits.shape[-1], int)
        for check in (step for step in self.steps[:-1] if isinstance(step, Check)):
            read = bits[:, others.index(check.qubits[0][0])].T
            passes &= (read[:, None] == check.outcomes).all(axis=-1).any(axis=-1)
        for side in (0, 1):
            for qubit in last.qubits[side]:
                told = 2 * told + bits[side, others.index(qubit)]
        return 1.0 * (np.arange(told.max() + 1)[:, None] == told) * passes

    def outcomes(self, free: np.ndarray, correlations: np.ndarray) -> tuple[np.ndarray, Pull]:
        """The output's correlations, of shape (states, outcomes of the last check, 16).

        Args:
            free: Quaternions like `start`.
            correlations: Those of each copy, with shape (copies, states, 4, 4).
        """
        quaternions = self._all(free)
        norms = (quaternions**2).sum(axis=1)[:, None, None]
        halves = (quaternions @ _SQUARES.reshape(4, -1)).reshape(-1, 4, 16) / norms
        turns = (quaternions[:, None] @ halves).reshape(-1, 4, 4)
        maps = self.faults @ turns @ self.waits
        chains = [[(g.places, self._matrix(g, maps)) for g in gates[::-1]] for gates in self.gates]
        pairs = [_EMPTY if qubit == WORK else correlations[qubit] for qubit in self.qubits]
        chains[0] += [((place,), pair) for place, pair in enumerate(pairs)]
        (alice, hers), (bob, his) = map(_carried_back, self.effects, chains)
        size, cases = len(self.effects[0]) // 4, len(alice)
        joint = (alice @ bob.mT).reshape(cases, 4, size, 4, size).transpose(0, 2, 4, 1, 3)

        def pull(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            slopes = (self.gather.T @ slopes).reshape(joint.shape).transpose(0, 3, 1, 4, 2)
            slopes = slopes.reshape(cases, 4 * size, -1)
            by_link = hers(slopes @ bob), his((slopes.mT @ alice).sum(axis=0, keepdims=True))
            by_maps, by_pairs = np.zeros_like(maps), np.zeros_like(correlations)
            for gates, by_matrix in zip(self.gates, by_link, strict=True):
                for gate, slope in zip(gates[::-1], by_matrix, strict=False):
                    by_maps[list(gate.rotations)] = self._by_maps(gate, maps, slope.sum(axis=0))
            for qubit, slope in zip(self.qubits, by_link[0][-len(pairs) :], strict=True):
                if qubit != WORK:
                    by_pairs[qubit] = slope
            by_turns = (self.faults @ by_maps @ self.waits.mT).reshape(-1, 16, 1)
            along = (turns.reshape(-1, 1, 16) @ by_turns) / norms
            by_quaternions = (
                (_SYMMETRIC @ by_turns[:, None])[..., 0] @ quaternions[..., None]
            ) / norms
            by_quaternions = by_quaternions[..., 0] - 2 * along[:, 0] * quaternions
            return by_quaternions[self.is_free].ravel(), by_pairs

        return self.gather @ joint.reshape(cases, -1, 16), pull

    def _all(self, free: np.ndarray) -> np.ndarray:
        quaternions = self.quaternions.copy()
        quaternions[self.is_free] = free.reshape(-1, 4)
        return quaternions

    def _matrix(self, gate: _Gate, maps: np.ndarray) -> np.ndarray:
        if gate.cnot is None:
            return maps[gate.rotations]
        return self.link.nodes[gate.cnot.side].cnot @ kron(*maps[list(gate.rotations)])

    def _by_maps(self, gate: _Gate, maps: np.ndarray, slope: np.ndarray) -> np.ndarray:
        if gate.cnot is None:
            return slope
        slope = self.link.nodes[gate.cnot.side].cnot.T @ slope
        slope = slope.reshape(4, 4, 4, 4).swapaxes(1, 2).reshape(16, 16)
        first, second = maps[list(gate.rotations)].reshape(2, 16)
        return np.reshape([slope @ second, first @ slope], (2, 4, 4))

    def trained(self, free: np.ndarray) -> Layout:
        """The layout with these quaternions."""
        quaternions = self._all(free)
        quaternions /= np.linalg.norm(quaternions, axis=1, keepdims=True)
        unitaries = np.tensordot(quaternions, _UNITS, 1)

        def turns(gate: _Gate) -> list[Turn]:
            free = (k for k in gate.rotations if self.is_free[k])
            return [Turn(*self.rotations[k][:2], unitaries[k]) for k in free]

        coming = [(gate for gate in gates if gate.cnot) for gates in self.gates]
        written = list[Turn | Cnot]()
        for cnot in (step for step in self.steps if isinstance(step, Cnot)):
            written += [*turns(next(coming[cnot.side])), cnot]
        last = (gate for gates in self.gates for gate in gates if gate.cnot is None)
        return self.layout._replace(gates=(*written, *(t for gate in last for t in turns(gate))))


def _quaternion(unitary: np.ndarray) -> np.ndarray:
    special = unitary / np.sqrt(np.linalg.det(unitary) + 0j)
    return np.einsum("kij,ij->k", _UNITS.conj(), special).real / 2


def _carried_back(
    effects: np.ndarray, chain: Sequence[tuple[tuple[int, ...], np.ndarray]]
) -> tuple[np.ndarray, Callable[[np.ndarray], list[np.ndarray]]]:
    """Rows of Pauli coefficients times each of some matrices on a few qubits, by state; and the
    function from the slopes in those rows to the slopes in each matrix."""
    count = effects.shape[1].bit_length() // 2
    shape = -1, len(effects), *(4,) * count
    orders = _orders(count, tuple(places for places, _ in chain))
    rows, inputs = effects[None], list[np.ndarray]()
    for (order, _), (_, matrix) in zip(orders, chain, strict=False):
        inputs.append(rows.reshape(shape).transpose(order).reshape(len(rows), -1, matrix.shape[-1]))
        rows = inputs[-1] @ matrix

    def pull(slopes: np.ndarray) -> list[np.ndarray]:
        found = []
        for (_, back), before, (_, matrix) in zip(
            orders[::-1], inputs[::-1], chain[::-1], strict=False
        ):
            slopes = slopes.reshape(shape).transpose(back).reshape(len(slopes), *before.shape[1:])
            found.append(before.mT @ slopes)
            slopes = slopes @ matrix.mT
        return found[::-1]

    return rows.reshape(shape).transpose(orders[-1][0]).reshape(-1, *effects.shape), pull


@functools.lru_cache(maxsize=256)
def _orders(count: int, chain: tuple[tuple[int, ...], ...]) -> list[tuple[list[int], list[int]]]:
    """The transpositions, and their inverses, that put the qubits of each matrix last in turn, and
    finally restore their order."""
    current, orders = list(range(count)), []
    for places in (*chain, tuple(range(count))):
        wanted = [*(place for place in current if place not in places), *places]
        order = [0, 1, *(2 + current.index(place) for place in wanted)]
        orders.append((order, np.argsort(order).tolist()))
        current = wanted
    return orders
