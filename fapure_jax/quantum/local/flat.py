"""A Qiskit circuit on the qubits of one party or both, whose conditions are never nested.

Devices take an `if` on one register or one bit, with only gates inside. Importers of OpenQASM 3
cannot assign to a bit, so one is computed by flipping the party's working qubit and measuring it.
"""

import contextlib
import functools
import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from fapure_jax.quantum.circuit import euler_angles
from fapure_jax.quantum.foreign import optional, reversed_order
from fapure_jax.quantum.local.listing import Bit, Condition, Fault
from fapure_sdp.arrays import PAULIS
from fapure_sdp.circuits.steps import WORK, Cnot, Turn

if TYPE_CHECKING:
    from qiskit import ClassicalRegister, QuantumCircuit
    from qiskit.circuit import Clbit, Instruction

NAMES = "alice", "bob"
_CLIFFORDS = {"h": (PAULIS[1] + PAULIS[3]) * np.sqrt(0.5), "s": np.diag([1, 1j])}
_CLIFFORDS |= {"sdg": np.diag([1, -1j])} | dict(zip("xyz", PAULIS[1:], strict=True))


class FlatCircuit:
    """The circuit so far. Steps of a party that is not among `sides` are left out.

    Attributes:
        width: Each party's qubits, of which the last may be the working one.
        is_plain: Whether to write what OpenQASM 2 can hold: one gate for each `if`, on a whole
            register, whose other bits are then 0.
    """

    def __init__(self, sides: Sequence[int], width: int, is_plain: bool) -> None:
        self.sides, self.width, self.is_plain = sides, width, is_plain
        self.qiskit = optional("qiskit")
        names = ["q"] if len(sides) == 1 else [NAMES[side] for side in sides]
        qubits = [self.qiskit.QuantumRegister(width, name) for name in names]
        name = "_".join(NAMES[side] for side in sides)
        self._circuit: QuantumCircuit = self.qiskit.QuantumCircuit(*qubits, name=name)
        self._registers: dict[str, ClassicalRegister] = {}
        self._keys: dict[tuple[int, tuple[Bit, ...]], list[Bit]] = {}
        self._counts: dict[str, itertools.count[int]] = {}
        self._block, self._open = contextlib.ExitStack(), ()

    @property
    def circuit(self) -> "QuantumCircuit":
        """The circuit, outside any `if`."""
        return self._under(0, ())

    def index(self, side: int, qubit: int) -> int:
        return self.sides.index(side) * self.width + qubit % self.width

    def register(self, name: str, size: int, numbered: bool = False) -> list[Bit]:
        """The bits of a new register, the highest first."""
        if numbered:
            name += str(next(self._counts.setdefault(name, itertools.count())))
        if size:
            self._registers[name] = self.qiskit.ClassicalRegister(size, name)
            self.circuit.add_register(self._registers[name])
        return [(name, place) for place in reversed(range(size))]

    def apply(self, step: Turn | Cnot | Fault, when: Condition = ()) -> None:
        if step.side not in self.sides:
            return
        match step:
            case Cnot(side, control, target):
                self.gate("cx", side, (control, target), when)
            case Fault(side, qubits, kraus):
                places = [self.index(side, qubit) for qubit in qubits]
                self._under(side, when).append(as_instruction(kraus, "fault"), places)
            case Turn(side, qubit, unitary) if word := _clifford_word(unitary):
                for name in word:
                    self.gate(name, side, (qubit,), when)
            case Turn(side, qubit, unitary):
                library = optional("qiskit.circuit.library")
                gate = (library.U3Gate if self.is_plain else library.UGate)(*euler_angles(unitary))
                self._under(side, when).append(gate, [self.index(side, qubit)])

    def gate(self, name: str, side: int, qubits: Sequence[int], when: Condition = ()) -> None:
        getattr(self._under(side, when), name)(*(self.index(side, qubit) for qubit in qubits))

    def read(self, side: int, qubit: int, bit: Bit) -> None:
        """Measure a qubit. The working one is then reset."""
        self.circuit.measure(self.index(side, qubit), self.clbit(bit))
        if qubit == WORK:
            self.gate("reset", side, [WORK])

    def key(self, side: int, groups: Sequence[Sequence[Bit]]) -> list[Bit]:
        """A new register of this party, filled with the parity of each group of bits."""
        bits = self.register(f"{NAMES[side]}_key", len(groups), numbered=True)
        for bit, group in zip(bits, groups, strict=True):
            for member in group:
                self.gate("x", side, [WORK], ((member, 1),))
            self.read(side, WORK, bit)
        return bits

    def clbit(self, bit: Bit) -> "Clbit":
        return self._registers[bit[0]][bit[1]]

    def _under(self, side: int, when: Condition) -> "QuantumCircuit":
        """The circuit inside the `if` of a condition, which stays open for the next gates."""
        if self.is_plain or when != self._open:
            self._block.close()
            self._open = ()
            if when:
                test = self._test(side, when)
                self._block.close()
                self._block.enter_context(self._circuit.if_test(test))
                self._open = when
        return self._circuit

    def _test(self, side: int, when: Condition) -> tuple["ClassicalRegister | Clbit", int]:
        """A condition on one register or bit. Bits of several are first copied into a key."""
        bits, values = zip(*when, strict=True)
        register = self._registers[bits[0][0]]
        is_whole = len(bits) == len(register) and {name for name, _ in bits} == {register.name}
        if self.is_plain or is_whole:
            return register, sum(value << place for (_, place), value in when)
        if len(bits) == 1:
            return self.clbit(bits[0]), bool(values[0])
        if (side, bits) not in self._keys:
            self._keys[side, bits] = self.key(side, [[bit] for bit in bits])
        return self._test(side, tuple(zip(self._keys[side, bits], values, strict=True)))


def as_instruction(kraus: np.ndarray, label: str) -> "Instruction":
    """A channel on qubits as Qiskit Aer runs it, for qubits that are listed the highest first."""
    order = reversed_order([2] * (kraus.shape[-1].bit_length() - 1))
    operators = kraus[:, order][:, :, order]
    if len(operators) == 1:
        return optional("qiskit.circuit.library").UnitaryGate(
            operators[0], label, check_input=False
        )
    instruction = optional("qiskit.quantum_info").Kraus(list(operators)).to_instruction()
    instruction.label = label
    return instruction


def _clifford_word(unitary: np.ndarray) -> tuple[str, ...] | None:
    """The fewest named Clifford gates that make a one-qubit unitary up to its phase, if any do."""
    words, matrices = _words()
    overlaps = np.einsum("kij,ij->k", matrices.conj(), unitary) / 2
    errors = abs(unitary - overlaps[:, None, None] * matrices).max(axis=(1, 2))
    return next(itertools.compress(words, errors <= 1e-12), None)


@functools.cache
def _words() -> tuple[list[tuple[str, ...]], np.ndarray]:
    words = [word for length in (1, 2, 3) for word in itertools.product(_CLIFFORDS, repeat=length)]
    products = [functools.reduce(lambda u, name: _CLIFFORDS[name] @ u, w, np.eye(2)) for w in words]
    return words, np.array(products)
