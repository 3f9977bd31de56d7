"""One party's Qiskit circuit or OpenQASM 3 text, as a flat list of guarded instructions."""

import operator
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fapure_jax.quantum.foreign import optional
from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.limits import MAX_FILE_BYTES

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

# A register's name, and a place in it.
Bit = tuple[str, int]
# Gives the value of a bit in each history.
Lookup = Callable[[Bit], np.ndarray]

_MOST_INSTRUCTIONS = 200_000
_KEPT = {"cx", "cz", "swap", "measure", "reset", "barrier", "load"}
_OPERATORS: dict[str, Callable[..., Any]] = {
    **dict.fromkeys(("BIT_AND", "LOGIC_AND"), operator.and_),
    **dict.fromkeys(("BIT_OR", "LOGIC_OR"), operator.or_),
    "BIT_XOR": operator.xor,
    "EQUAL": operator.eq,
    "NOT_EQUAL": operator.ne,
    "LESS": operator.lt,
    "LESS_EQUAL": operator.le,
    "GREATER": operator.gt,
    "GREATER_EQUAL": operator.ge,
    "LOGIC_NOT": np.logical_not,
}


class Instruction(NamedTuple):
    """One of `_KEPT`, a "turn" with its `unitary`, or an "if", "else" or "end" of a block.

    Attributes:
        bit: Where a measurement is written.
        test: The condition of an "if".
    """

    name: str
    qubits: tuple[int, ...] = ()
    unitary: np.ndarray | None = None
    bit: Bit | None = None
    test: Callable[[Lookup], np.ndarray] | None = None


class Program(NamedTuple):
    """A party's name, its number of qubits, and what it does."""

    party: str
    width: int
    instructions: list[Instruction]


def read_program(source: object, party: str) -> Program:
    """A `QuantumCircuit`, OpenQASM 3 text, the path of such a file, or a `Party`."""
    circuit, instructions = _as_circuit(source, party), []
    if circuit.parameters:
        raise InputError(f"{party}'s circuit has parameters without values. Assign them first.")
    bits = {bit: _name_of(circuit, bit) for bit in circuit.clbits}
    for instruction in _flattened(circuit, range(circuit.num_qubits), bits, party):
        instructions.append(instruction)
        if len(instructions) > _MOST_INSTRUCTIONS:
            raise LimitError(f"{party}'s circuit has more than {_MOST_INSTRUCTIONS:,} gates.")
    return Program(party, circuit.num_qubits, instructions)


def _as_circuit(source: Any, party: str) -> "QuantumCircuit":
    if isinstance(source, optional("qiskit").QuantumCircuit):
        return source
    if hasattr(source, "two_qubit_gates"):
        return source.to_circuit()
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"{party}'s circuit must be a Qiskit circuit, OpenQASM 3 text or the path of such a "
            f"file, got {type(source).__name__}."
        )
    text = source if isinstance(source, str) and ";" in source else _read(Path(source))
    loads = optional("qiskit_qasm3_import").parse
    try:
        return loads(text)
    except Exception as error:  # The parser and the importer raise errors of many kinds.
        detail = f": {error}" if str(error) else ""
        raise InputError(
            f"{party}'s circuit is not OpenQASM 3 that Qiskit reads{detail}."
        ) from None


def _read(path: Path) -> str:
    try:
        if not path.is_file() or path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"Cannot read {path}: there is no such file, or it is too large.")
        return path.read_text(encoding="utf-8-sig")
    except (OSError, UnicodeError) as error:
        raise InputError(f"Cannot read {path}: {error}.") from None


def _name_of(circuit: "QuantumCircuit", bit: Any) -> Bit:
    index, registers = circuit.find_bit(bit)
    return (registers[0][0].name, registers[0][1]) if registers else ("", index)


def _flattened(
    circuit: "QuantumCircuit", places: Sequence[int], bits: Mapping[Any, Bit], party: str
) -> Iterator[Instruction]:
    """A circuit on these qubits and bits. Any other gate is replaced by its definition."""
    for step in circuit.data:
        operation, name = step.operation, step.operation.name
        qubits = tuple(places[circuit.find_bit(qubit).index] for qubit in step.qubits)
        names = [bits[bit] for bit in step.clbits]

        def within(block: "QuantumCircuit") -> Iterator[Instruction]:
            inner = {**bits, **dict(zip(block.clbits, names, strict=True))}  # noqa: B023
            return _flattened(block, qubits, inner, party)  # noqa: B023

        if name == "if_else":
            yield Instruction("if", test=_condition(operation.condition, bits, party))
            for block, closing in zip(operation.blocks, ("else", "end"), strict=False):
                yield from within(block)
                yield Instruction(closing if len(operation.blocks) == 2 else "end")
        elif name in _KEPT:
            yield Instruction(name, qubits, bit=names[0] if names else None)
        elif len(qubits) == 1 and isinstance(operation, optional("qiskit.circuit").Gate):
            yield Instruction("turn", qubits, _matrix(operation, party))
        elif name not in ("delay", "global_phase"):
            if getattr(operation, "definition", None) is None:
                raise InputError(f"{party}'s circuit has {name!r}, which cannot be simulated here.")
            yield from within(operation.definition)


def _matrix(gate: Any, party: str) -> np.ndarray:
    try:
        return optional("qiskit.quantum_info").Operator(gate).data
    except optional("qiskit").QiskitError:
        raise InputError(f"{party}'s gate {gate.name!r} has no definition.") from None


def _condition(
    condition: Any, bits: Mapping[Any, Bit], party: str
) -> Callable[[Lookup], np.ndarray]:
    """A comparison of a bit or a register with a number, or one of Qiskit's expressions."""

    def number(target: Any, lookup: Lookup) -> np.ndarray:
        members = [target] if isinstance(target, optional("qiskit.circuit").Clbit) else target
        return sum((lookup(bits[bit]).astype(np.int64) << k for k, bit in enumerate(members)), 0)  # pyright: ignore[reportReturnType]

    def value(node: Any, lookup: Lookup) -> Any:
        kind, action = type(node).__name__, getattr(getattr(node, "op", None), "name", None)
        if kind == "Value":
            return node.value
        if kind == "Var" and not node.standalone:
            return number(node.var, lookup)
        if kind == "Index":
            return value(node.target, lookup) >> value(node.index, lookup) & 1
        if kind == "Cast":
            operand = value(node.operand, lookup)
            return operand != 0 if type(node.type).__name__ == "Bool" else operand
        if action in _OPERATORS:
            operands = (node.operand,) if kind == "Unary" else (node.left, node.right)
            return _OPERATORS[action](*(value(operand, lookup) for operand in operands))
        raise InputError(f"{party}'s circuit has a condition that is not supported: {node!r:.80}.")

    if isinstance(condition, tuple):
        return lambda lookup: np.asarray(number(condition[0], lookup) == condition[1])
    return lambda lookup: np.asarray(value(condition, lookup) != 0)
