"""Write any local protocol as a flat Qiskit circuit, for one party or for both.

Barriers mark where the parties exchange bits. Before the first, Alice tosses any shared coins.
After the last, each party applies the rule: in the form for post-selection, only its corrections.
"""

import itertools
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fapure_jax.quantum.local.flat import NAMES, FlatCircuit
from fapure_jax.quantum.local.listing import (
    Action,
    Bit,
    Condition,
    Instruction,
    Listed,
    Listing,
    Read,
    Test,
    are_alike,
    equals,
)
from fapure_jax.quantum.local.rule import as_plan
from fapure_sdp.arguments import as_count, as_flag
from fapure_sdp.circuits.hardware import PERFECT, Nodes
from fapure_sdp.circuits.steps import WORK, CircuitProtocol, Cnot, Load, Turn
from fapure_sdp.errors import InputError, LimitError

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_MOST_QUBITS = 1024


class Form(NamedTuple):
    """Which program to write; see `Party.to_circuit`."""

    post_select: bool = False
    plan: int | None = None
    seed: int | None = None

    def checked(self, protocol: CircuitProtocol) -> "Form":
        if not as_flag(self.post_select, "post_select"):
            if (self.plan, self.seed) != (None, None):
                raise InputError("plan and seed apply only with post_select.")
            return Form()
        seed = None if self.seed is None else as_count(self.seed, "seed", least=0, most=2**63 - 1)
        return Form(True, as_plan(self.plan, protocol.weights), seed)


class _Plan(NamedTuple):
    when: Condition
    stages: list[list[Instruction]]
    circuits: list[Listed]


class Writer:
    """The program of some parties. Faults are written only where `nodes` have them."""

    def __init__(
        self, protocol: CircuitProtocol, sides: Sequence[int], form: Form, nodes: Nodes = PERFECT
    ) -> None:
        if protocol.registers > _MOST_QUBITS:
            raise LimitError(f"A party's circuit takes at most {_MOST_QUBITS:,} pairs.")
        self.protocol, self.sides, self.form = protocol, sides, form.checked(protocol)
        self.listing = Listing(nodes, self.form.post_select, self.form.seed)
        plans = protocol.plans if self.form.plan is None else [protocol.plans[self.form.plan]]
        self.coin = self.listing.register("coin", (len(plans) - 1).bit_length())
        conditions = (equals(self.coin, number) for number in range(len(plans)))
        self.plans = [
            _Plan(when, *self.listing.plan(plan, when))
            for when, plan in zip(conditions, plans, strict=True)
        ]
        self.has_work = not self.form.post_select or self._needs_work()
        self.flat = FlatCircuit(sides, protocol.registers + self.has_work, self.form.post_select)
        self.loaded: list[int] = []

    def _needs_work(self) -> bool:
        """Whether the one plan has an ancilla, a replaced output, or bits to clear."""
        [(_, stages, circuits)] = self.plans
        reads = [step.qubit for step, _ in stages[0] if isinstance(step, Read)]
        actions = (a for circuit in circuits for a in circuit.tests[-1].accepted.values())
        return len(stages) > 1 or WORK in reads or any(action.resets for action in actions)

    def write(self, load: Callable[[int, int], None]) -> "QuantumCircuit":
        """The circuit. If pairs arrive as it runs, `load(copy, register)` writes each arrival."""
        verdicts = [] if self.form.post_select else [f"{NAMES[s]}_accepts" for s in self.sides]
        for name, size in [*((name, 1) for name in verdicts), *self.listing.registers.items()]:
            self.flat.register(name, size)
        self._toss_coins()
        count = max(len(plan.stages) for plan in self.plans)
        if self.form.post_select and count > 1:
            self._clear_bits()
        for stage in range(count):
            self._stage(stage, load)
            self.flat.circuit.barrier()
        for side, verdict in itertools.zip_longest(self.sides, verdicts):
            if verdict is None:
                self._correct(side)
            else:
                self._decide(side, (verdict, 0))
        return self.flat.circuit

    def _toss_coins(self) -> None:
        if not (self.coin or self.listing.twirls):
            return
        if 0 in self.sides:
            weights = np.zeros(2 ** len(self.coin))
            weights[: len(self.plans)] = self.protocol.weights
            for place, bit in enumerate(self.coin):
                halves = enumerate(weights.reshape(2**place, 2, -1).sum(axis=2))
                earlier = self.coin[:place]
                self._toss(bit, [(equals(earlier, k), w[1] / w.sum()) for k, w in halves if w[1]])
            for pauli, (high, low) in self.listing.twirls:
                for bit in pauli:
                    self._toss(bit, [((), 1 / 2)])
                # None, one or both of these two bits are set, each a third of the time.
                self._toss(low, [((), 2 / 3)])
                self._toss(high, [(((low, 1),), 1 / 2)])
        self.flat.circuit.barrier()

    def _toss(self, bit: Bit, chances: Sequence[tuple[Condition, float]]) -> None:
        for when, chance in chances:
            cosine, sine = np.sqrt([1 - chance, chance])
            self.flat.apply(Turn(0, WORK, np.array([[cosine, -sine], [sine, cosine]])), when)
        self.flat.read(0, WORK, bit)

    def _clear_bits(self) -> None:
        """Set the later outcomes to 0, since an adaptive gate tests a whole register."""
        for step, _ in itertools.chain(*self.plans[0].stages[1:]):
            if isinstance(step, Read) and step.side in self.sides:
                self.flat.circuit.measure(
                    self.flat.index(step.side, WORK), self.flat.clbit(step.bit)
                )

    def _stage(self, stage: int, load: Callable[[int, int], None]) -> None:
        """All plans' gates. With a coin, the pairs are measured only after those of every plan."""
        waiting: list[tuple[_Plan, Read]] = []
        for plan in (plan for plan in self.plans if stage < len(plan.stages)):
            for step, when in plan.stages[stage]:
                if isinstance(step, Load):
                    self._load(step.register, load)
                elif step.side not in self.sides:
                    continue
                elif not isinstance(step, Read):
                    self.flat.apply(step, when)
                elif self.coin and step.qubit != WORK:
                    waiting.append((plan, step))
                else:
                    self._read(step, when)
        needed = {place for plan in self.plans for place in _needed(plan, stage)} if waiting else ()
        for plan, step in waiting:
            if (step.side, step.qubit) in needed:
                self.flat.gate("swap", step.side, (step.qubit, WORK), plan.when)
                step = step._replace(qubit=WORK)
            self._read(step, plan.when)

    def _load(self, register: int, load: Callable[[int, int], None]) -> None:
        if self.protocol.reloads:
            for side in self.sides if register in self.loaded else ():
                self.flat.gate("reset", side, [register])
            load(len(self.loaded), register)
            self.loaded.append(register)

    def _read(self, read: Read, when: Condition) -> None:
        for fault in self.listing.misreading(read.side, read.qubit):
            self.flat.apply(fault, when)
        self.flat.read(*read)

    def _correct(self, side: int) -> None:
        """Each circuit's corrections, which do no harm where it is not the one that is kept."""
        for circuit in self.plans[0].circuits:
            bits, table = circuit.tests[-1]
            first = next(iter(table.values()))
            if all(are_alike(first, action) for action in table.values()):
                bits, table = [], {0: first}
            self._act(side, circuit.outputs, [(equals(bits, v), a) for v, a in table.items()])

    def _decide(self, side: int, verdict: Bit) -> None:
        """Set the verdict, and bring the output of the first circuit that passed to the front."""
        earlier: Condition = ()
        for plan in self.plans:
            for circuit in plan.circuits:
                passed: Condition = ()
                for test in circuit.tests[:-1]:
                    [bit] = self.flat.register(f"{NAMES[side]}_passes", 1, numbered=True)
                    self._record(side, bit, [when for when, _ in self._cases(side, test, passed)])
                    passed = ((bit, 1),)
                cases = self._cases(side, circuit.tests[-1], plan.when + earlier + passed)
                self._act(side, circuit.outputs, cases)
                for (when, _), qubits in itertools.product(cases, _swaps(circuit.outputs)):
                    self.flat.gate("swap", side, qubits, when)
                already = [((verdict, 1),)] if earlier else []
                self._record(side, verdict, [when for when, _ in cases] + already)
                earlier = ((verdict, 0),)

    def _cases(self, side: int, test: Test, also: Condition) -> list[tuple[Condition, Action]]:
        """For each way to pass a test while `also` holds, one condition on a new key."""
        groups, table = test.by_parities()
        if len(table) == 2 ** len(groups) and all(are_alike(table[0], a) for a in table.values()):
            groups, table = [], {0: table[0]}
        key = self.flat.key(side, [*groups, *([bit] for bit, _ in also)])
        fixed = tuple(
            (bit, value) for bit, (_, value) in zip(key[len(groups) :], also, strict=True)
        )
        return [(equals(key[: len(groups)], value) + fixed, each) for value, each in table.items()]

    def _record(self, side: int, bit: Bit, conditions: Sequence[Condition]) -> None:
        """Set a bit to whether one of some exclusive conditions holds."""
        for when in conditions:
            self.flat.gate("x", side, [WORK], when)
        self.flat.read(side, WORK, bit)

    def _act(
        self, side: int, outputs: Sequence[int], cases: Sequence[tuple[Condition, Action]]
    ) -> None:
        """Corrections. An output is reset by taking the working qubit in its place."""
        resets = [when for when, action in cases if action.resets]
        for qubit in outputs if resets else ():
            for when in resets:
                self.flat.gate("swap", side, (qubit, WORK), when)
            self.flat.gate("reset", side, [WORK])
        for when, action in cases:
            for step in action.steps:
                if step.side == side:
                    self.flat.apply(step, when)


def _needed(plan: _Plan, stage: int) -> set[tuple[int, int]]:
    """The qubits, with their sides, that a plan still needs after a stage."""
    needed = {(side, qubit) for each in plan.circuits for qubit in each.outputs for side in (0, 1)}
    for step, _ in itertools.chain(*plan.stages[stage + 1 :]):
        if isinstance(step, Turn | Read):
            needed.add((step.side, step.qubit))
        elif isinstance(step, Cnot):
            needed |= {(step.side, step.control), (step.side, step.target)}
    return needed


def _swaps(outputs: Sequence[int]) -> list[tuple[int, int]]:
    """The swaps that bring these qubits to the first places."""
    places, swaps = list(outputs), []
    for index in range(len(places)):
        if (place := places[index]) != index:
            swaps.append((index, place))
            places = [place if other == index else other for other in places]
    return swaps
