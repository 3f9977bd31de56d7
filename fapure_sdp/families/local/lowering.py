"""A local protocol gate by gate, as its programs and its simulation under faults need it."""

import functools
from collections.abc import Sequence

import numpy as np

from fapure_sdp.circuits.steps import (
    WORK,
    Check,
    Circuit,
    CircuitProtocol,
    Cnot,
    Fork,
    Load,
    Step,
    Turn,
    Twirl,
)
from fapure_sdp.circuits.synthesis import Gates, instrument_gates, merged, probe_gates
from fapure_sdp.families.local.instruments import (
    GATES,
    BilocalClifford,
    Exchanges,
    Instruments,
    Isometries,
)
from fapure_sdp.families.local.protocol import Attempt, LocalProtocol, Round, placed
from fapure_sdp.families.local.qubits import qubits_of


def as_circuits(protocol: LocalProtocol) -> CircuitProtocol:
    """The same protocol in CNOTs and one-qubit gates, with copy k in register k from the start."""
    plans = tuple(tuple(_circuit(*each) for each in placed(plan)) for plan in protocol.plans)
    return CircuitProtocol(protocol.copies, plans, protocol.weights)


def _circuit(attempt: Attempt, places: tuple[int, ...]) -> Circuit:
    step, instruments = attempt.round, attempt.round.instruments
    if isinstance(instruments, Exchanges):
        rest = _forks(step, instruments, places, 0, 0, [np.eye(2**attempt.pairs)] * 2)
        steps = *map(Load, places), *rest.steps
        return Circuit(steps, rest.outputs, rest.resets, rest.corrections)
    corrections = step.corrections.reshape(len(step.outcomes), -1, 2, 2, 2)
    if isinstance(instruments, Isometries):
        left = [_synthesised(instruments, side)[1][step.outcomes[:, side]] for side in (0, 1)]
        corrections = _with_remainders(corrections, np.stack(left, axis=1)[:, None], step.resets)
    steps = _nested(step, attempt.depth, places)
    return Circuit(tuple(steps), places[: instruments.outputs], step.resets, corrections)


def _with_remainders(corrections: np.ndarray, left: np.ndarray, resets: np.ndarray) -> np.ndarray:
    """Corrections that include what synthesis left over, unless a reset wipes that out."""
    return np.where(resets[:, None, None, None, None], corrections, corrections @ left)


def _nested(step: Round, depth: int, places: tuple[int, ...]) -> list[Step]:
    """The steps of a round, after those of all the rounds that feed it."""
    size, steps = len(places) // step.instruments.pairs, []
    for first in range(0, len(places), size):
        if depth == 1:
            steps.append(Load(places[first]))
        else:
            steps += _nested(step, depth - 1, places[first : first + size])
            steps += [Turn(side, places[first], step.corrections[0, side]) for side in (0, 1)]
    registers = places[::size]
    ancillas = [(WORK,) * (count == 2 ** len(registers)) for count in step.instruments.shape]
    alice, bob = (registers[step.instruments.outputs :] + ancilla for ancilla in ancillas)
    return [*steps, *_gates(step.instruments, registers), Check((alice, bob), step.outcomes)]


def _gates(instruments: Instruments, registers: tuple[int, ...]) -> list[Step]:
    steps: list[Step] = []
    if isinstance(instruments, BilocalClifford):
        for register, frames in zip(registers, instruments.frames_by_pair, strict=True):
            steps += [Turn(side, register, frames[side]) for side in (0, 1)]
            if instruments.twirled:
                steps.append(Twirl(register))
        alice = merged([(GATES[code], qubits) for code, qubits in instruments.gates])
        sides = alice, [(gate.conj(), qubits) for gate, qubits in alice]
    else:
        sides = _synthesised(instruments, 0)[0], _synthesised(instruments, 1)[0]
    return steps + _steps(sides[0], 0, registers) + _steps(sides[1], 1, registers)


@functools.lru_cache(maxsize=16)
def _synthesised(instruments: Isometries, side: int) -> tuple[Gates, np.ndarray]:
    pairs = instruments.pairs
    return instrument_gates(instruments.kraus[side], tuple(range(pairs)), pairs)


def _steps(gates: Gates, side: int, registers: Sequence[int]) -> list[Step]:
    """One party's gates on these registers. The qubit after them is the working one."""
    names = [*registers, WORK]
    return [
        Turn(side, names[where[0]], gate)
        if len(where) == 1
        else Cnot(side, names[where[0]], names[where[1]])
        for gate, where in gates
    ]


def _forks(
    step: Round,
    instruments: Exchanges,
    places: tuple[int, ...],
    index: int,
    history: int,
    left: list[np.ndarray],
) -> Circuit:
    """An adaptive round from one move on. `left` is the unitary that each party still owes."""
    side, pairs = instruments.sides[index], instruments.pairs
    kraus, qubits = instruments.moves[index][history] @ left[side], tuple(range(pairs))
    if instruments.is_last(index):
        (gates, owed), measured = instrument_gates(kraus, qubits, pairs), places[1:]
    else:
        (gates, owed), measured = probe_gates(kraus, qubits, pairs), (WORK,)
    assert len(measured) == qubits_of(len(kraus))
    steps = _steps(gates, side, places)
    after = [[left[0], each] if side else [each, left[1]] for each in owed]
    if index + 1 < len(instruments.moves):
        branches = tuple(
            _forks(step, instruments, places, index + 1, history * len(kraus) + outcome, each)
            for outcome, each in enumerate(after)
        )
        last = Fork(side, measured, branches)
        return Circuit((*steps, last), places[:1], np.zeros(0, bool), np.zeros((0, 1, 2, 2, 2)))
    rows = np.flatnonzero(step.outcomes[:, 0] == history)
    accepted, resets = step.outcomes[rows, 1], step.resets[rows]
    check = Check(((), measured) if side else (measured, ()), np.outer(accepted, [1 - side, side]))
    remainders = np.array(after)[accepted, None]
    corrections = _with_remainders(step.corrections[rows, None], remainders, resets)
    return Circuit((*steps, check), places[:1], resets, corrections)
