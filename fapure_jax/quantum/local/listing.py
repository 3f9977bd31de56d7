"""A circuit of a local protocol as a flat list of instructions, with named bits and its tests.

A branch of an adaptive circuit becomes a condition on each of its gates. Measurements have none,
since all branches measure alike.
"""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from fapure_sdp.circuits.hardware import Hardware, Nodes, is_gate
from fapure_sdp.circuits.steps import CYCLE, TWIRL, Check, Circuit, Cnot, Fork, Load, Turn, Twirl
from fapure_sdp.errors import InputError

# A register's name, and a place in it from the least significant.
Bit: TypeAlias = tuple[str, int]
Condition: TypeAlias = tuple[tuple[Bit, int], ...]
# For each party's qubit that holds something, whether a run of one-qubit gates has begun on it.
_Held: TypeAlias = dict[tuple[int, int], bool]


class Read(NamedTuple):
    """A party measures a qubit along Z."""

    side: int
    qubit: int
    bit: Bit


class Fault(NamedTuple):
    """A channel on some of a party's qubits, by its Kraus operators."""

    side: int
    qubits: tuple[int, ...]
    kraus: np.ndarray


class Instruction(NamedTuple):
    """A step, which acts if some bits have these values. Those of a `Read` say only its plan."""

    step: Load | Turn | Cnot | Read | Fault
    when: Condition = ()


class Action(NamedTuple):
    """What follows an accepted outcome: perhaps a reset of the outputs, and then some steps."""

    resets: bool = False
    steps: tuple[Turn | Fault, ...] = ()


class Test(NamedTuple):
    """The values of some bits that pass, with the first bit the highest."""

    bits: Sequence[Bit]
    accepted: Mapping[int, Action]

    def by_parities(self) -> tuple[list[tuple[Bit, ...]], Mapping[int, Action]]:
        """Groups of bits, and the table for their parities.

        If only the differences between the two halves of the bits matter, the groups are those.
        """
        bits, half, reduced = self.bits, len(self.bits) // 2, {}
        is_enough = all(
            are_alike(reduced.setdefault((value >> half ^ value) % 2**half, action), action)
            for value, action in self.accepted.items()
        )
        if is_enough and len(bits) == 2 * half and len(self.accepted) == len(reduced) << half:
            return list(zip(bits[:half], bits[half:], strict=True)), reduced
        return [(bit,) for bit in bits], self.accepted


class Listed(NamedTuple):
    """One circuit. It succeeds if all its tests pass, and only the last of them has actions."""

    tests: list[Test]
    outputs: tuple[int, ...]


def equals(bits: Sequence[Bit], value: int) -> Condition:
    """The condition that these bits, the first the highest, read a value."""
    return tuple((bit, int(value) >> place & 1) for place, bit in enumerate(reversed(bits)))


class Listing:
    """Both parties' instructions in some plans.

    Attributes:
        registers: The size of each register of outcomes or of random choices.
        twirls: For each twirl, the bits that choose its Pauli operator, and its rotation.
    """

    def __init__(self, nodes: Nodes, post_select: bool, seed: int | None) -> None:
        self.nodes, self.post_select = nodes, post_select
        self.rng = None if seed is None else np.random.default_rng(seed)
        self.registers: dict[str, int] = {}
        self.twirls: list[tuple[list[Bit], list[Bit]]] = []
        self._numbers = itertools.count()
        self._stages: list[list[Instruction]] = []

    def plan(
        self, plan: Sequence[Circuit], when: Condition
    ) -> tuple[list[list[Instruction]], list[Listed]]:
        """A plan's instructions between exchanges of bits, and its circuits' tests."""
        self._stages, listed, kept = [[]], [], {}
        for index, circuit in enumerate(plan):
            tests, held = [], dict(kept)
            for step in circuit.steps[:-1]:
                if isinstance(step, Check):
                    [bits] = self._bits([step.qubits])
                    self._read(step.qubits, bits, when)
                    _release(step.qubits, held)
                    tests.append(Test(bits, dict.fromkeys(_values(step), Action())))
                else:
                    self._follow(step, when, held)
            waits = index + 1 < len(plan)
            tests.append(self._last(circuit, when, held, waits))
            listed.append(Listed(tests, circuit.outputs))
            kept |= dict.fromkeys(itertools.product((0, 1), circuit.outputs), False)
        return self._stages, listed

    def register(self, name: str, size: int) -> list[Bit]:
        """The bits of a new register, the highest first."""
        if size:
            self.registers[name] = size
        return [(name, place) for place in reversed(range(size))]

    def _bits(self, levels: Sequence[Sequence[Sequence[int]]]) -> list[list[Bit]]:
        """For measurements that are judged together, the bits of each: Alice's, and then Bob's."""
        sizes = [[len(qubits) for qubits in level] for level in levels]
        if self.post_select:
            bits = iter(self.register(f"m{next(self._numbers)}", int(np.sum(sizes))))
            return [list(itertools.islice(bits, sum(level))) for level in sizes]
        numbered = zip(sizes, self._numbers, strict=False)
        return [self.register(f"a{k}", a) + self.register(f"b{k}", b) for (a, b), k in numbered]

    def _read(self, qubits: Sequence[Sequence[int]], bits: Sequence[Bit], when: Condition) -> None:
        places = [(side, qubit) for side in (0, 1) for qubit in qubits[side]]
        reads = (Read(*place, bit) for place, bit in zip(places, bits, strict=True))
        self._stages[-1] += [Instruction(read, when) for read in reads]

    def misreading(self, side: int, qubit: int) -> list[Fault]:
        """The fault that comes just before a measurement, if the node has one."""
        return self._fault("readout", side, qubit)

    def _last(self, circuit: Circuit, when: Condition, held: _Held, waits: bool) -> Test:
        """List the forks that end a circuit, level by level, and its last check."""
        levels, first = [_measured(circuit.steps[-1])], circuit
        while isinstance(fork := first.steps[-1], Fork):
            first = fork.branches[0]
            levels.append(_measured(first.steps[-1]))
        branches, history, names = [(circuit, held)], [], self._bits(levels)
        for qubits, bits in zip(levels, names, strict=True):
            if history:
                self._stages.append([])
                branches = [(b, dict(h)) for c, h in branches for b in c.steps[-1].branches]  # pyright: ignore[reportAttributeAccessIssue]
                for value, (branch, holds) in enumerate(branches):
                    for step in branch.steps[:-1]:
                        self._follow(step, when + equals(history, value), holds)
            self._read(qubits, bits, when)
            for _, holds in branches:
                _release(qubits, holds)
            history += bits
        actions = {}
        for value, (branch, holds) in enumerate(branches):
            check = branch.steps[-1]
            assert isinstance(check, Check)
            for row, outcome in enumerate(_values(check)):
                actions[value << len(names[-1]) | outcome] = self._action(branch, row, holds, waits)
        return Test(history, actions)

    def _action(self, circuit: Circuit, row: int, held: _Held, waits: bool) -> Action:
        resets, steps = bool(circuit.resets[row]), []
        for qubit, unitaries in zip(circuit.outputs, circuit.corrections[row], strict=True):
            for side, unitary in enumerate(unitaries):
                is_new = resets or (waits and self.nodes[side].idle is not None)
                steps += self._turn(Turn(side, qubit, unitary), held[side, qubit] and not is_new)
        return Action(resets, tuple(steps))

    def _follow(self, step: object, when: Condition, held: _Held) -> None:
        steps: list[Load | Turn | Cnot | Fault] = []
        match step:
            case Load(register):
                for side, qubit in held:
                    steps += self._fault("idle", side, qubit)
                    held[side, qubit] &= self.nodes[side].idle is None
                steps.append(step)
                held |= {(0, register): False, (1, register): False}
            case Turn(side, qubit, _):
                steps = [*self._turn(step, held.get((side, qubit), False))]
                held[side, qubit] = held.get((side, qubit), False) or bool(steps)
            case Cnot(side, control, target):
                steps = [step, *self._fault("gate", side, control, target)]
                held |= {(side, control): False, (side, target): False}
            case Twirl(register):
                self._twirl(register, when, held)
        self._stages[-1] += [Instruction(each, when) for each in steps]

    def _turn(self, turn: Turn, is_turning: bool) -> list[Turn | Fault]:
        if not is_gate(turn.unitary):
            return []
        return [turn] if is_turning else [turn, *self._fault("one_qubit", turn.side, turn.qubit)]

    def _fault(
        self, kind: Literal["gate", "one_qubit", "readout", "idle"], side: int, *qubits: int
    ) -> list[Fault]:
        kraus = _kraus(self.nodes[side], kind)
        return [] if kraus is None else [Fault(side, qubits, kraus)]

    def _twirl(self, register: int, when: Condition, held: _Held) -> None:
        if self.post_select:
            if self.rng is None:
                raise InputError(
                    "This protocol twirls its pairs at random. For post-selection, give both "
                    "parties the same seed, and a new one for each run."
                )
            member = self.rng.choice(TWIRL)
            for side, unitary in enumerate((member, member.conj())):
                self._follow(Turn(side, register, unitary), when, held)
            return
        pauli, cycle = (
            self.register(f"{name}{len(self.twirls)}", 2) for name in ("pauli", "cycle")
        )
        self.twirls.append((pauli, cycle))
        choices = [(equals(pauli, value), TWIRL[value]) for value in (1, 2, 3)]
        choices += [(equals(cycle, 1), CYCLE), (equals(cycle, 3), CYCLE @ CYCLE)]
        for side, (index, (chosen, unitary)) in itertools.product((0, 1), enumerate(choices)):
            turn = Turn(side, register, unitary.conj() if side else unitary)
            self._stages[-1].append(Instruction(turn, when + chosen))
            # A rotation begins a run of gates only after no Pauli operator.
            begins = chosen + (equals(pauli, 0) if index >= 3 else ())
            faults = self._turn(turn, held[side, register])[1:]
            self._stages[-1] += [Instruction(fault, when + begins) for fault in faults]
        held |= {(0, register): True, (1, register): True}


_kraus = functools.lru_cache(maxsize=16)(Hardware.kraus)


def _release(qubits: Sequence[Sequence[int]], held: _Held) -> None:
    for side in (0, 1):
        for qubit in qubits[side]:
            held.pop((side, qubit), None)


def _measured(last: object) -> tuple[tuple[int, ...], tuple[int, ...]]:
    if isinstance(last, Fork):
        return ((), last.qubits) if last.side else (last.qubits, ())
    assert isinstance(last, Check)
    return last.qubits


def _values(check: Check) -> list[int]:
    """The accepted outcomes as numbers, with Alice's bits above Bob's."""
    return (check.outcomes @ [2 ** len(check.qubits[1]), 1]).tolist()


def are_alike(first: Action, second: Action) -> bool:
    """Whether two actions differ only by phases and rounding."""
    if first.resets != second.resets or len(first.steps) != len(second.steps):
        return False
    for one, other in zip(first.steps, second.steps, strict=True):
        if one[:2] != other[:2]:
            return False
        if isinstance(one, Turn):
            product = one.unitary @ other[2].conj().T
            if abs(product - product[0, 0] * np.eye(2)).max() > 1e-12:
                return False
    return True
