"""Run the classical part of two programs, for all their measurement outcomes at once.

A *history* is a value for each measurement. Arrays have an axis for each, of length 1 where they
do not depend on it. What happens to the pairs is only recorded, with the histories that it is in.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fapure_jax.quantum.given.program import Bit, Instruction, Program
from fapure_sdp.errors import InputError, LimitError

MOST_BITS = 24
_ALWAYS, _ZERO = np.array(True), np.array([1.0 + 0j, 0])
_VERDICTS = "alice_accepts", "bob_accepts"


class Event(NamedTuple):
    """An instruction on qubits that hold pairs or meet them.

    Attributes:
        when: The histories in which it runs.
        outcome: For a measurement, what it reads in each.
    """

    instruction: Instruction
    when: np.ndarray
    outcome: np.ndarray | None = None


class Histories:
    """Both programs, run.

    Attributes:
        copies: How many pairs they take.
        holders: The qubits that hold pairs.
        weights: The probability that coins give each history.
        events: Alice's and Bob's.
        verdicts: The values of the registers of `_VERDICTS`, in the parties that write theirs.
    """

    def __init__(self, programs: Sequence[Program], copies: int | None) -> None:
        marks = [[i.qubits[0] for i in p.instructions if i.name == "load"] for p in programs]
        if marks[0] != marks[1]:
            raise InputError("Both circuits must load the same qubits, in the same order.")
        most = min(program.width for program in programs)
        self.copies = len(marks[0]) or copies or min(map(_pair_qubits, programs))
        self.holders = set(marks[0] or range(self.copies))
        if not self.copies or max(self.holders) >= most or copies not in (None, self.copies):
            taken = len(marks[0]) or most
            raise InputError(f"The circuits take {taken} pairs, but copies is {copies or 1}.")
        self.weights, self.axes = np.array(1.0), 0
        parties = [_Party(program, self) for program in programs]
        has_barriers = any(i.name == "barrier" for p in programs for i in p.instructions)
        for party, other in zip(parties, programs[::-1], strict=True):
            party.awaited = set() if has_barriers else {i.bit for i in other.instructions if i.bit}
        for _ in itertools.zip_longest(*(party.stages() for party in parties)):
            for party, other in zip(parties, parties[::-1], strict=True):
                party.received = dict(other.bits)
        self.events = [party.events for party in parties]
        self.verdicts = [
            value
            for party in parties
            for (name, _), value in party.bits.items()
            if name in _VERDICTS
        ]

    def new_bit(self) -> np.ndarray:
        """The values of a further measurement. Its axis comes first."""
        self.axes += 1
        if self.axes > MOST_BITS:
            raise LimitError(f"The two circuits may measure at most {MOST_BITS} bits in all.")
        return np.array([False, True]).reshape(2, *[1] * (self.axes - 1))


class _Party:
    """One program as it runs. A working qubit that meets no other is a coin or a piece of logic,
    and is followed here, without faults."""

    def __init__(self, program: Program, histories: Histories) -> None:
        self.program, self.histories = program, histories
        self.bits: dict[Bit, np.ndarray] = {}
        self.received: dict[Bit, np.ndarray] = {}
        self.awaited: set[Bit] = set()
        self.events: list[Event] = []
        self.kets: dict[int, np.ndarray] = {}

    def lookup(self, bit: Bit) -> np.ndarray:
        if bit not in self.bits and bit in self.awaited:
            raise InputError(
                f"{self.program.party} tests {bit[0]}[{bit[1]}], which the other party measures. "
                "Put a barrier in both circuits where such bits are sent."
            )
        return self.bits.get(bit, self.received.get(bit, ~_ALWAYS))

    def stages(self) -> Iterator[None]:
        """Run, and pause at each barrier."""
        guards, tests = [_ALWAYS], list[np.ndarray]()
        alone = _alone(self.program.instructions, self.histories.holders)
        for index, instruction in enumerate(self.program.instructions):
            name, when = instruction.name, guards[-1]
            if instruction.test is not None:
                tests.append(instruction.test(self.lookup))
                guards.append(when & tests[-1])
            elif name == "else":
                guards[-1] = guards[-2] & ~tests[-1]
            elif name == "end":
                del guards[-1], tests[-1]
            elif name in ("barrier", "load") and tests:
                raise InputError(f"{self.program.party}'s circuit has a {name} inside an if.")
            elif name == "barrier":
                yield
            elif index in alone:
                self.follow(instruction, when)
            else:
                self.record(instruction, when)
        yield

    def write(self, bit: Bit | None, value: np.ndarray, when: np.ndarray) -> None:
        assert bit is not None
        self.bits[bit] = np.where(when, value, self.bits.get(bit, ~_ALWAYS))

    def record(self, instruction: Instruction, when: np.ndarray) -> None:
        outcome = None
        if instruction.name == "measure":
            outcome = self.histories.new_bit()
            self.histories.weights = self.histories.weights * (when | ~outcome)
            self.write(instruction.bit, outcome, when)
        self.events.append(Event(instruction, when, outcome))

    def follow(self, instruction: Instruction, when: np.ndarray) -> None:
        [qubit] = instruction.qubits
        ket = after = self.kets.get(qubit, _ZERO)
        if instruction.unitary is not None:
            after = ket @ instruction.unitary.T
        elif instruction.name == "reset":
            after = _ZERO
        else:
            chance = np.where(when, abs(ket[..., 1]) ** 2, 0)
            outcome = chance > 0.5
            if abs(chance - outcome).max() > 1e-15:
                outcome = self.histories.new_bit()
                self.histories.weights = self.histories.weights * np.where(
                    outcome, chance, 1 - chance
                )
            self.write(instruction.bit, outcome, when)
            after = np.eye(2)[1 * outcome]
        self.kets[qubit] = after if when.all() else np.where(when[..., None], after, ket)


def _alone(instructions: Sequence[Instruction], holders: set[int]) -> set[int]:
    """The places of the instructions on working qubits that meet no other between two resets."""
    lives: dict[int, list[list[int]]] = {}
    for index, instruction in enumerate(instructions):
        for qubit in set(instruction.qubits) - holders if instruction.name != "barrier" else ():
            lives.setdefault(qubit, [[]])[-1].append(index)
            lives[qubit] += [[]] if instruction.name == "reset" else []
    spans = itertools.chain(*lives.values())
    lone = (span for span in spans if all(len(instructions[k].qubits) == 1 for k in span))
    return set(itertools.chain(*lone))


def _pair_qubits(program: Program) -> int:
    """All qubits, or all but the last if that one works out the verdict."""
    last, instructions = program.width - 1, program.instructions
    alone = (instructions[index] for index in _alone(instructions, set(range(last))))
    return program.width - any(each.bit and each.bit[0] in _VERDICTS for each in alone)
