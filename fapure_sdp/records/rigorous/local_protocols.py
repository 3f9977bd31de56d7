"""A local protocol, found or named, simulated in balls with exact instruments.

Locality cannot be read off a Choi matrix, so each party's own operators are repaired.
"""

import dataclasses
import functools

import numpy as np
from flint import acb, arb

from fapure_sdp.arrays import dagger, ket_power, kron, projector
from fapure_sdp.circuits.steps import TWIRL
from fapure_sdp.families.local.instruments import (
    CX,
    GATES,
    BilocalClifford,
    Exchanges,
    Instruments,
    Isometries,
)
from fapure_sdp.families.local.pairs import Pairs
from fapure_sdp.families.local.protocol import Attempt, LocalProtocol, Round
from fapure_sdp.families.local.textbook import ROUNDS
from fapure_sdp.records.rigorous import balls
from fapure_sdp.records.rigorous.balls import Balls
from fapure_sdp.records.rigorous.enclosure import Unproven
from fapure_sdp.records.rigorous.judging import Run, attained_at_least, given_success
from fapure_sdp.records.rigorous.stated import Stated


def local_fidelity(task: Stated, protocol: LocalProtocol) -> arb:
    """What an exact local protocol near this one attains, at the task's success or above."""
    coin = balls.reals(np.array(protocol.weights))
    plans = tuple(tuple(map(_exact_attempt, plan)) for plan in protocol.plans)
    exact = LocalProtocol(protocol.copies, plans, tuple(coin / coin.sum()))
    states = np.concatenate([functools.reduce(kron, noise.states or ()) for noise in task.noises])
    return attained_at_least(task, _run(task, exact.output(Pairs((), states))))


def named_fidelity(task: Stated, keeps_floors: bool) -> arb:
    """That of the task's nested textbook round, for the unitary nearest to its target's."""
    assert task.targets is not None
    rotation, is_twirled, outcomes = ROUNDS[task.protocol]
    rotation, turn = _exact_gate(rotation), task.targets[0].reshape(2, 2) * arb(2).sqrt()
    turn = balls.isometries(turn)
    frames = np.stack([rotation @ dagger(turn), rotation.conj()])
    corrections = np.array([[turn, balls.exact(np.eye(2))]] * len(outcomes))
    circuits = _ExactClifford(2, frames, ((CX, (0, 1)),), is_twirled)
    step = Round(circuits, np.array(outcomes), np.zeros(len(outcomes), bool), corrections)
    outputs = []
    for noise in task.noises:
        states = list(noise.states or ())
        if len(states) < task.copies:
            outputs.append(Attempt(step, task.copies.bit_length() - 1).on_last(states[0]))
            continue
        # The outputs are not normalised, so they keep the chance that every round has passed.
        while len(states) > 1:
            rounds = [*zip(states[::2], states[1::2], strict=True)]
            distinct = {tuple(map(id, pairs)): pairs for pairs in rounds}
            passed = {key: step.output(Pairs(pairs)) for key, pairs in distinct.items()}
            states = [passed[tuple(map(id, pairs))] for pairs in rounds]
        outputs.append(states[0])
    return given_success(task, _run(task, np.concatenate(outputs)), keeps_floors)


def _run(task: Stated, outputs: Balls) -> Run:
    """That of a protocol with this accepted output in each case."""
    assert task.targets is not None
    targets = np.tile(projector(ket_power(task.targets, task.outputs)), (len(task.noises), 1, 1))
    chances = np.array([[*map(balls.pairing, targets, outputs)], [*map(balls.trace, outputs)]])
    return lambda weights: tuple(chances @ weights.ravel())


def _exact_attempt(attempt: Attempt) -> Attempt:
    instruments = _exact_instruments(attempt.round.instruments)
    corrections = balls.isometries(attempt.round.corrections)
    step = dataclasses.replace(attempt.round, instruments=instruments, corrections=corrections)
    return dataclasses.replace(attempt, round=step)


def _exact_instruments(instruments: Instruments) -> Instruments:
    def exact(kraus: np.ndarray) -> Balls:
        stacked = kraus.reshape(*kraus.shape[:-3], -1, kraus.shape[-1])
        return balls.isometries(stacked).reshape(kraus.shape)

    if isinstance(instruments, Isometries):
        return Isometries((exact(instruments.kraus[0]), exact(instruments.kraus[1])))
    if isinstance(instruments, Exchanges):
        return Exchanges(instruments.sides, tuple(map(exact, instruments.moves)))
    if not isinstance(instruments, BilocalClifford):
        raise Unproven("its instruments are known only in floating point")
    fields = instruments.gates, instruments.twirled, instruments.outputs
    return _ExactClifford(instruments.pairs, balls.isometries(instruments.frames), *fields)


def _exact_gate(gate: np.ndarray) -> Balls:
    """A Clifford gate from its floats. It is a multiple of a matrix of 0, i^k or i^k (1 + i)."""
    whole = (gate / abs(gate).max()).round()
    return balls.exact(whole) / acb(float((abs(whole[0]) ** 2).sum())).sqrt()


class _ExactClifford(BilocalClifford):
    """A `BilocalClifford` whose frames are balls, with exact gates."""

    @functools.cached_property
    def kraus(self) -> tuple[Balls, Balls]:
        unitary = balls.exact(np.eye(2**self.pairs)).reshape(*(2,) * self.pairs, -1)
        for code, qubits in self.gates:
            gate, own = _exact_gate(GATES[code]), range(len(qubits))
            moved = np.moveaxis(unitary, qubits, own)
            moved = (gate @ moved.reshape(len(gate), -1)).reshape(moved.shape)
            unitary = np.moveaxis(moved, own, qubits)
        rows = unitary.reshape(2**self.outputs, -1, 2**self.pairs).swapaxes(0, 1)
        alice, bob = functools.reduce(kron, self.frames_by_pair)
        return rows @ alice, rows.conj() @ bob

    def rotations(self) -> tuple[Balls, Balls]:
        (alice, bob), twirl = self.frames, np.array([*map(_exact_gate, TWIRL)])
        return dagger(alice) @ twirl @ alice, dagger(bob) @ twirl.conj() @ bob
