"""Write one party's share of a local protocol as a Qiskit circuit with classical control.

It has up to three stages, with a barrier between them where bits are exchanged: Alice tosses the
shared coins, each party measures, and each applies the rule. Importers of OpenQASM 3 cannot assign
to a bit, so the rule sets one by measuring the working qubit.
"""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fapure_jax.quantum.foreign import optional
from fapure_jax.quantum.local.gates import clifford_word, gates_of
from fapure_sdp.errors import LimitError
from fapure_sdp.families.local.instruments import CYCLE, BilocalClifford
from fapure_sdp.families.local.protocol import LocalProtocol, Plan, Round

NAMES = "alice", "bob"
_MOST_QUBITS = 1024


@dataclass
class _Placed:
    """One use of a round.

    Attributes:
        below: The rounds whose outputs it takes.
        outcomes: Alice's and Bob's registers; `None` for a party with just one outcome.
        twirls: For each pair, the registers of its random Pauli operator and rotation.
    """

    round: Round
    qubits: list[int]
    below: list["_Placed"]
    outcomes: list[Any]
    twirls: list[tuple[Any, Any]]


def write_circuit(protocol: LocalProtocol, side: int) -> Any:
    """The circuit of Alice (0) or Bob (1)."""
    if protocol.copies > _MOST_QUBITS:
        raise LimitError(f"A party's circuit takes at most {_MOST_QUBITS:,} pairs.")
    return _Writer(protocol, side).write()


class _Writer:
    def __init__(self, protocol: LocalProtocol, side: int) -> None:
        self.protocol, self.side, self.work = protocol, side, protocol.copies
        self.qiskit = optional("qiskit")
        self.circuit = self.qiskit.QuantumCircuit(protocol.copies + 1, name=NAMES[side])
        self.counts: dict[str, int] = {}

    def write(self) -> Any:
        accepts = self.register(f"{NAMES[self.side]}_accepts", 1)
        coin = self.register("coin", len(self.protocol.plans) - 1)
        plans = [list(self.place_plan(plan)) for plan in self.protocol.plans]
        twirls = [t for plan in plans for root in plan for p in _upwards(root) for t in p.twirls]
        if coin or twirls:
            if self.side == 0:
                self.toss_coins(coin, twirls)
            self.circuit.barrier()
        for number, plan in enumerate(plans):
            with self.given(coin, number):
                for root in plan:
                    for placed in _upwards(root):
                        self.measure(placed)
                        if placed is not root:
                            self.turn(placed.round.corrections[0, self.side], placed.qubits[0])
        self.circuit.barrier()
        for number, plan in enumerate(plans):
            for root in plan:
                passed = [self.judge_lower(placed) for placed in root.below]
                undecided = None if root is plan[0] else accepts
                with self.given(coin, number), self.given(undecided, 0):
                    self.judge(root, passed, accepts, corrects=True)
        self.circuit.metadata = {"qubits": self.describe(bool(coin or twirls))}
        return self.circuit

    def describe(self, has_coins: bool) -> list[str]:
        name, (own, other) = NAMES[self.side], "ab" if self.side == 0 else "ba"
        lines = [
            f"{name.capitalize()}'s half of pair k is q[k], for k < {self.work}. "
            f"q[{self.work}] is a working qubit, and starts in |0>.",
            f"At the last barrier, send the registers {own}0, {own}1, ... and receive "
            f"{other}0, {other}1, ...",
            f"Output: q[0]. Keep it if {name}_accepts is 1.",
        ]
        coins = "At the first barrier, Alice sends Bob the coins that she has tossed."
        return lines[:1] + [coins] * has_coins + lines[1:]

    def register(self, name: str, size: int, numbered: bool = False) -> Any:
        if numbered:
            self.counts[name] = self.counts.get(name, -1) + 1
            name += str(self.counts[name])
        if not size:
            return None
        self.circuit.add_register(register := self.qiskit.ClassicalRegister(size, name))
        return register

    def given(self, register: Any, value: int) -> Any:
        """A block that runs if a register has this value, and always if there is no register."""
        if register is None:
            return contextlib.nullcontext()
        return self.circuit.if_test((register, int(value)))

    def place_plan(self, plan: Plan) -> Iterator[_Placed]:
        first = 0
        for attempt in plan:
            yield self.place(attempt.round, attempt.depth, first)
            first += attempt.pairs

    def place(self, step: Round, depth: int, first: int) -> _Placed:
        instruments = step.instruments
        qubits = [first + k * instruments.pairs ** (depth - 1) for k in range(instruments.pairs)]
        below = [self.place(step, depth - 1, qubit) for qubit in qubits if depth > 1]
        outcomes = [
            self.register(name, len(kraus).bit_length() - 1, numbered=True)
            for name, kraus in zip("ab", instruments.kraus, strict=True)
        ]
        twirls = [
            (self.register("pauli", 2, numbered=True), self.register("cycle", 2, numbered=True))
            for _ in qubits * instruments.twirled
        ]
        return _Placed(step, qubits, below, outcomes, twirls)

    def toss_coins(self, coin: Any, twirls: Sequence[tuple[Any, Any]]) -> None:
        if coin:
            self.toss(self.protocol.weights[1], coin[0])
        for pauli, cycle in twirls:
            for bit in pauli:
                self.toss(1 / 2, bit)
            # None, one or both of these two bits are set, each a third of the time.
            self.toss(2 / 3, cycle[0])
            with self.given(cycle, 1):
                self.toss(1 / 2, cycle[1])

    def toss(self, chance: float, bit: Any) -> None:
        self.circuit.ry(2 * np.arcsin(np.sqrt(chance)), self.work)
        self.read(self.work, bit)

    def read(self, qubit: int, bit: Any) -> None:
        self.circuit.measure(qubit, bit)
        if qubit == self.work:
            self.circuit.reset(qubit)

    def turn(self, unitary: np.ndarray, qubit: int) -> None:
        word = clifford_word(unitary)
        if word is None:
            angles = optional("qiskit.synthesis").OneQubitEulerDecomposer("U3").angles(unitary)
            self.circuit.u(*angles, qubit)
        for name in word or ():
            getattr(self.circuit, name)(qubit)

    def measure(self, placed: _Placed) -> None:
        instruments, qubits = placed.round.instruments, [*placed.qubits, self.work]
        if isinstance(instruments, BilocalClifford):
            for qubit in placed.qubits:
                self.turn(instruments.frames[self.side], qubit)
        for qubit, (pauli, cycle) in zip(placed.qubits, placed.twirls, strict=False):
            for value, name in enumerate("xyz", 1):
                with self.given(pauli, value):
                    getattr(self.circuit, name)(qubit)
            for value, rotation in ((1, CYCLE), (3, CYCLE @ CYCLE)):
                with self.given(cycle, value):
                    self.turn(rotation.conj() if self.side else rotation, qubit)
        for gate, where in gates_of(instruments, self.side):
            if len(where) == 2:
                self.circuit.cx(qubits[where[0]], qubits[where[1]])
            else:
                self.turn(gate, qubits[where[0]])
        for qubit, bit in zip(
            qubits[1:], list(placed.outcomes[self.side] or ())[::-1], strict=False
        ):
            self.read(qubit, bit)

    def judge_lower(self, placed: _Placed) -> Any:
        """The register that says whether a round, and all below it, have passed."""
        passed = [self.judge_lower(lower) for lower in placed.below]
        verdict = self.register(f"{NAMES[self.side]}_passes", 1, numbered=True)
        self.judge(placed, passed, verdict, corrects=False)
        return verdict

    def judge(self, placed: _Placed, passed: Sequence[Any], verdict: Any, corrects: bool) -> None:
        step, (hers, his), output = placed.round, placed.outcomes, placed.qubits[0]
        with contextlib.ExitStack() as conditions:
            for register in passed:
                conditions.enter_context(self.given(register, 1))
            for outcome in np.unique(step.outcomes[:, 0]):
                with self.given(hers, outcome):
                    for row in np.flatnonzero(step.outcomes[:, 0] == outcome):
                        with self.given(his, step.outcomes[row, 1]):
                            self.circuit.x(self.work)
                            if step.resets[row]:
                                self.circuit.reset(output)
                            if corrects:
                                self.turn(step.corrections[row, self.side], output)
            self.read(self.work, verdict[0])
        if corrects and output:
            with self.given(verdict, 1):
                self.circuit.swap(0, output)


def _upwards(placed: _Placed) -> Iterator[_Placed]:
    for lower in placed.below:
        yield from _upwards(lower)
    yield placed
