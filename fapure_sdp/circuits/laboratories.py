"""Both nodes as they follow the steps of a circuit. This is where each fault is placed.

A run of one-qubit gates has its fault at its first gate. It ends when its qubit meets a CNOT, is
measured or reset, or decays by `idle`. A `Twirl` must be the last of its run. At a `Load`, `idle`
acts on every qubit of that node that has been loaded or used, and has not been measured since.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np

from fapure_sdp.arrays import PAULIS, Tensor, kron
from fapure_sdp.circuits import moments
from fapure_sdp.circuits.building import SIDES
from fapure_sdp.circuits.hardware import PERFECT, Nodes, is_gate, transfer_matrix
from fapure_sdp.circuits.moments import Operation, State
from fapure_sdp.circuits.steps import (
    TWIRL,
    Check,
    Cnot,
    Load,
    Step,
    Turn,
    Twirl,
)
from fapure_sdp.errors import LimitError

Pairs: TypeAlias = Sequence[Tensor] | Tensor

PAULI_PAIRS = kron(PAULIS[:, None], PAULIS[None, :]).reshape(16, 16)
_ZERO = np.array([1.0, 0, 0, 1])


class Cz(NamedTuple):
    """A CZ, which has the fault of a CNOT. Only users' circuits have it, `Swap` or `Copy`."""

    side: int
    first: int
    second: int


class Swap(NamedTuple):
    """A party exchanges the numbers of two qubits, which has no fault."""

    side: int
    first: int
    second: int


class Copy(NamedTuple):
    """A CNOT without a fault, so that the first qubit can be read in the second, and go on."""

    side: int
    first: int
    second: int


def correlations(states: Tensor) -> Tensor:
    """Tr[ρ A ⊗ B] for states of pairs, by Alice's Pauli string and Bob's, the first pair lowest."""
    pairs = states.shape[-1].bit_length() // 2
    order = np.arange(2 * pairs).reshape(2, -1).T.ravel()
    values = states.reshape(-1, *(4,) * (2 * pairs)).transpose(0, *order + 1)
    for _ in range(pairs):
        values = values.reshape(len(values), 16, -1).mT @ PAULI_PAIRS.conj().T
    order = np.arange(2 * pairs).reshape(-1, 2)[::-1].T.ravel()
    values = values.real.reshape(-1, *(4,) * (2 * pairs)).transpose(0, *order + 1)
    return values.reshape(-1, 4**pairs, 4**pairs)


def are_joint(pairs: Pairs) -> bool:
    """Whether pairs are given by their joint states."""
    return getattr(pairs, "ndim", None) == 3


@dataclass(eq=False)
class _Qubit:
    """`is_turning` says that a run of one-qubit gates has begun on it, and has had its fault."""

    group: "_Group"
    is_turning: bool = False


@dataclass(eq=False)
class _Group:
    """Qubits that may be correlated: their state so far, and what each party has done since."""

    source: State
    qubits: tuple[list[_Qubit], list[_Qubit]] = field(default_factory=lambda: ([], []))
    operations: tuple[list[Operation], list[Operation]] = field(default_factory=lambda: ([], []))

    def state(self) -> State:
        return moments.after(self.source, *self.operations)

    def restart(self, source: State) -> None:
        self.source, self.operations = source, ([], [])


class Laboratories:
    """Both nodes, as they follow the steps of a circuit."""

    def __init__(self, pairs: Pairs, nodes: Nodes, reloads: bool) -> None:
        self.pairs, self.nodes, self.reloads, self.loaded = pairs, nodes, reloads, 0
        self.held: tuple[dict[int, _Qubit], dict[int, _Qubit]] = {}, {}
        self.groups: list[_Group] = []
        self.coming: list[list[_Qubit]] = []
        if are_joint(pairs):
            count = np.shape(pairs[0])[-1].bit_length() // 2
            self.coming = self.create(correlations(pairs), count, (count, count))

    def follow(self, step: Step | Cz | Swap | Copy) -> None:
        match step:
            case Load(register):
                self.wait()
                self.load(self.loaded if self.reloads else register, register)
            case Turn(side, number, unitary) if is_gate(unitary):
                qubit = self.qubit(side, number)
                self.apply(side, self.fault(side, qubit) @ transfer_matrix(unitary), qubit)
                qubit.is_turning = True
            case Cnot(side, first, second) | Cz(side, first, second) | Copy(side, first, second):
                qubits = self.qubit(side, first), self.qubit(side, second)
                node = (PERFECT if isinstance(step, Copy) else self.nodes)[side]
                self.apply(side, node.cz if isinstance(step, Cz) else node.cnot, *qubits)
                qubits[0].is_turning = qubits[1].is_turning = False
            case Swap(side, first, second):
                held = self.held[side]
                held.update({first + second - k: held.pop(k) for k in (first, second) if k in held})
            case Twirl(register):
                self.twirl([self.qubit(side, register) for side in SIDES])
            case Check(numbers, outcomes):
                measured = self.release(numbers)
                if measured[0] or measured[1]:
                    group = self.join([qubit.group for qubit in measured[0] + measured[1]])
                    places, readings = self.remove(group, measured), self.readings()
                    group.restart(moments.checked(group.state(), places, readings, outcomes))
            case _:
                pass

    def create(self, values: Tensor, pairs: int, widths: Sequence[int]) -> list[list[_Qubit]]:
        self.groups.append(group := _Group(moments.prepared(values, pairs)))
        for qubits, width in zip(group.qubits, widths, strict=True):
            qubits += [_Qubit(group) for _ in range(width)]
        return [list(qubits) for qubits in group.qubits]

    def load(self, copy: int, register: int) -> None:
        new = self.coming or self.create(correlations(self.pairs[copy]), 1, (1, 1))
        for side in SIDES:
            self.held[side][register] = new[side][copy if self.coming else 0]
        self.loaded += 1

    def qubit(self, side: int, number: int) -> _Qubit:
        """A party's qubit, which is in |0⟩ if it holds nothing."""
        if number not in self.held[side]:
            values = _ZERO.reshape((1, 1, 4) if side else (1, 4, 1))
            [self.held[side][number]] = self.create(values, 0, (1 - side, side))[side]
        return self.held[side][number]

    def fault(self, side: int, qubit: _Qubit) -> np.ndarray:
        return np.eye(4) if qubit.is_turning else self.nodes[side].turning

    def readings(self) -> list[np.ndarray]:
        return [node.reading for node in self.nodes]

    def wait(self) -> None:
        """Make a pair. A node with `idle` decays meanwhile, which ends its runs of gates."""
        for side, node in enumerate(self.nodes):
            for qubit in self.held[side].values() if node.idle else ():
                self.apply(side, node.waiting, qubit)
                qubit.is_turning = False

    def apply(self, side: int, matrix: np.ndarray, *qubits: _Qubit) -> None:
        group = self.join([qubit.group for qubit in qubits])
        group.operations[side].append((matrix, tuple(map(group.qubits[side].index, qubits))))

    def twirl(self, qubits: Sequence[_Qubit]) -> None:
        group, maps = self.join([qubit.group for qubit in qubits]), []
        for side, members in enumerate((TWIRL, TWIRL.conj())):
            maps.append(faulty_turns(members, self.fault(side, qubits[side])))
            qubits[side].is_turning = True
        places = [group.qubits[side].index(qubits[side]) for side in SIDES]
        group.restart(moments.averaged(group.state(), places, maps))

    def join(self, groups: Sequence[_Group]) -> _Group:
        first, *others = dict.fromkeys(groups)
        for other in others:
            widths = [len(qubits) for qubits in first.qubits]
            first.restart(moments.beside(first.state(), other.state(), widths))
            for qubits, added in zip(first.qubits, other.qubits, strict=True):
                qubits += added
                for qubit in added:
                    qubit.group = first
            self.groups.remove(other)
        if max(map(len, first.qubits)) > moments.MOST_QUBITS:
            raise LimitError(f"At most {moments.MOST_QUBITS} of a party's qubits may be entangled.")
        return first

    def release(self, numbers: Sequence[Sequence[int]]) -> list[list[_Qubit]]:
        """The qubits that are about to be measured, whose places are then empty."""
        measured = [[self.qubit(side, number) for number in numbers[side]] for side in SIDES]
        for side in SIDES:
            for number in numbers[side]:
                del self.held[side][number]
        return measured

    def remove(self, group: _Group, measured: Sequence[Sequence[_Qubit]]) -> moments.Places:
        """Take qubits off a group's lists, and give the places that they had."""
        hers, his = ([group.qubits[side].index(q) for q in measured[side]] for side in SIDES)
        for side in SIDES:
            group.qubits[side][:] = [q for q in group.qubits[side] if q not in measured[side]]
        return hers, his


def faulty_turns(unitaries: np.ndarray, fault: np.ndarray) -> np.ndarray:
    """The transfer matrix of each unitary, with a fault unless it is no gate."""
    return np.where(
        is_gate(unitaries)[:, None, None], fault @ transfer_matrix(unitaries), np.eye(4)
    )
