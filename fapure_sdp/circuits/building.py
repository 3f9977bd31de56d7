"""Write circuits, and rearrange their steps without changing what they do with perfect gates."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from fapure_sdp.circuits.hardware import is_gate
from fapure_sdp.circuits.steps import WORK, Check, Circuit, Cnot, Load, Step, Turn, Twirl

SIDES = 0, 1
HADAMARD = np.array([[1, 1], [1, -1]]) * np.sqrt(0.5)
_NO_CHECK = Check(((), ()), np.zeros((1, 2), int))


def bilateral_turn(register: int, unitary: np.ndarray) -> list[Step]:
    """A unitary for Alice and its complex conjugate for Bob, which together keep Φ+."""
    return [Turn(0, register, unitary), Turn(1, register, unitary.conj())]


def bilateral_cnot(control: int, target: int) -> list[Step]:
    return [Cnot(side, control, target) for side in SIDES]


def coincidence(*registers: int) -> Check:
    """The check that both parties read the same bits."""
    return Check((registers, registers), np.arange(2 ** len(registers))[:, None].repeat(2, axis=1))


def as_circuit(steps: Iterable[Step], *outputs: int) -> Circuit:
    """The circuit of these steps, which corrects nothing."""
    steps = tuple(steps)
    last = steps[-1] if isinstance(steps[-1], Check) else _NO_CHECK
    count = len(last.outcomes)
    identities = np.broadcast_to(np.eye(2), (count, len(outputs), 2, 2, 2))
    steps = steps if last is steps[-1] else (*steps, last)
    return Circuit(steps, outputs, np.zeros(count, bool), identities)


def last_check(circuit: Circuit) -> Check:
    """That of a circuit that does not fork."""
    last = circuit.steps[-1]
    assert isinstance(last, Check)
    return last


def qubits_of(step: Step) -> list[tuple[int, int]]:
    """The side and the number of each qubit that a step acts on."""
    if isinstance(step, Load | Twirl):
        return [(side, step.register) for side in SIDES]
    if isinstance(step, Turn):
        return [(step.side, step.qubit)]
    if isinstance(step, Cnot):
        return [(step.side, step.control), (step.side, step.target)]
    assert isinstance(step, Check)
    return [(side, qubit) for side in SIDES for qubit in step.qubits[side]]


def renamed_step(step: Step, name: Callable[[int], int]) -> Step:
    """A step on other registers. The working qubit stays."""

    def new(qubit: int) -> int:
        return qubit if qubit == WORK else name(qubit)

    if isinstance(step, Load | Twirl):
        return step._replace(register=new(step.register))
    if isinstance(step, Turn):
        return step._replace(qubit=new(step.qubit))
    if isinstance(step, Cnot):
        return Cnot(step.side, new(step.control), new(step.target))
    assert isinstance(step, Check)
    hers, his = (tuple(map(new, qubits)) for qubits in step.qubits)
    return Check((hers, his), step.outcomes)


def renamed(circuit: Circuit, name: Callable[[int], int]) -> Circuit:
    """A circuit on other registers."""
    steps = tuple(renamed_step(step, name) for step in circuit.steps)
    return dataclasses.replace(circuit, steps=steps, outputs=tuple(map(name, circuit.outputs)))


def unrolled(circuit: Circuit, names: Sequence[int]) -> Circuit:
    """The circuit with a register for each pair: the k-th that it loads goes into `names[k]`."""
    coming, current, steps = iter(names), dict[int, int](), []
    for step in circuit.steps:
        if isinstance(step, Load):
            current[step.register] = next(coming)
        steps.append(renamed_step(step, current.__getitem__))
    outputs = tuple(current[register] for register in circuit.outputs)
    return dataclasses.replace(circuit, steps=tuple(steps), outputs=outputs)


def loads(circuit: Circuit) -> list[int]:
    """The registers that a circuit loads, in order."""
    return [step.register for step in circuit.steps if isinstance(step, Load)]


def with_turns_merged(circuit: Circuit, before_waits: bool = False) -> Circuit:
    """The circuit with one gate for each run of one-qubit gates, as late as it can be.

    Args:
        before_waits: Whether no gate may be put off past the making of a pair.
    """
    steps: list[Step] = []
    waiting: dict[tuple[int, int], np.ndarray] = {}
    for step in circuit.steps:
        if isinstance(step, Turn):
            qubit = step.side, step.qubit
            waiting[qubit] = step.unitary @ waiting.get(qubit, np.eye(2))
            continue
        due = qubits_of(step)
        if isinstance(step, Load):
            waiting = {qubit: gate for qubit, gate in waiting.items() if qubit not in due}
            due = list(waiting) if before_waits else []
        turns = [Turn(*qubit, waiting.pop(qubit)) for qubit in due if qubit in waiting]
        steps += [*(turn for turn in turns if is_gate(turn.unitary)), step]
    last = [[waiting.get((side, q), np.eye(2)) for side in SIDES] for q in circuit.outputs]
    resets = circuit.resets[:, None, None, None, None]
    corrections = np.where(resets, circuit.corrections, circuit.corrections @ np.array(last))
    return dataclasses.replace(circuit, steps=tuple(steps), corrections=corrections)


def with_late_loads(circuit: Circuit, in_order: bool) -> Circuit:
    """An `unrolled` circuit in which each pair is made just before its first use, if it has one.

    That is before the one-qubit gates that lead up to this use, unless those came before a `Load`.

    Args:
        in_order: Whether the pairs must still be made in the order of their registers' numbers.
    """
    acts = (step for step in circuit.steps if not isinstance(step, Load))
    used = {qubit for step in acts for _, qubit in qubits_of(step)}
    coming = sorted((used | set(circuit.outputs)) - {WORK})
    steps, place = list[Step](), 0
    for index, step in enumerate(circuit.steps, 1):
        if not isinstance(step, Load):
            needed = [qubit for _, qubit in qubits_of(step)]
            needed += circuit.outputs if index == len(circuit.steps) else []
            latest = max(needed, default=WORK)
            due = [pair for pair in coming if pair in needed or (in_order and pair < latest)]
            coming = [pair for pair in coming if pair not in due]
            steps[place:] = [*map(Load, due), *steps[place:], step]
            place += len(due)
        place = place if isinstance(step, Turn) else len(steps)
    return dataclasses.replace(circuit, steps=tuple(steps))


def with_early_checks(circuit: Circuit) -> Circuit:
    """An `unrolled` circuit in which each check but the last comes right after the gates on its
    qubits, and the turns before it with it, so that these qubits never wait."""
    steps: list[Step] = []
    for step in circuit.steps[:-1]:
        if not isinstance(step, Check):
            steps.append(step)
            continue
        is_own = [not set(qubits_of(step)).isdisjoint(qubits_of(other)) for other in steps]
        done = max(k for k, s in enumerate(steps) if is_own[k] and not isinstance(s, Turn)) + 1
        later = list(zip(steps[done:], is_own[done:], strict=True))
        steps[done:] = [*(s for s, own in later if own), step, *(s for s, own in later if not own)]
    return dataclasses.replace(circuit, steps=(*steps, circuit.steps[-1]))


def with_one_last_check(circuit: Circuit, most: int) -> Circuit:
    """The circuit with the checks after its last `Load` joined into one, on at most `most` qubits
    of a party. That check accepts nothing yet, so a rule must be chosen for it."""
    steps, hers, his = list(circuit.steps), tuple[int, ...](), tuple[int, ...]()
    for index, step in reversed(list(enumerate(circuit.steps))):
        if isinstance(step, Load):
            break
        if isinstance(step, Check):
            joined = step.qubits[0] + hers, step.qubits[1] + his
            if (hers or his) and any(
                len(set(side)) < len(side) or len(side) > most for side in joined
            ):
                break
            hers, his = joined
            del steps[index]
    return as_circuit([*steps, Check((hers, his), np.zeros((0, 2), int))], *circuit.outputs)


def without_last_turns(circuit: Circuit) -> Circuit:
    """The circuit without the one-qubit gates on its outputs that no other gate follows."""
    steps, free = list[Step](), {(side, register) for side in SIDES for register in circuit.outputs}
    for step in reversed(circuit.steps):
        if not (isinstance(step, Turn) and (step.side, step.qubit) in free):
            steps.insert(0, step)
            free -= set(qubits_of(step))
    return dataclasses.replace(circuit, steps=tuple(steps))


def packed(circuit: Circuit) -> Circuit:
    """An `unrolled` circuit on the fewest registers, with its outputs on the first."""
    ends = {q: index for index, step in enumerate(circuit.steps) for _, q in qubits_of(step)}
    ends |= dict.fromkeys(circuit.outputs, len(circuit.steps))
    busy_until: list[int] = []
    places = {}
    for index, step in enumerate(circuit.steps):
        if isinstance(step, Load):
            free = (place for place, end in enumerate(busy_until) if end < index)
            place = places[step.register] = next(free, len(busy_until))
            busy_until[place : place + 1] = [ends[step.register]]
    order = list(dict.fromkeys([*(places[q] for q in circuit.outputs), *range(len(busy_until))]))
    return renamed(circuit, lambda register: order.index(places[register]))
