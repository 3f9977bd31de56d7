"""A local protocol that a search found, simulated in balls with exact instruments.

Locality cannot be read off a Choi matrix, so each party's own operators are repaired.
"""

import dataclasses
import functools

import numpy as np
from flint import acb, arb

from fapure_sdp.arrays import dagger, ket_power, kron, projector
from fapure_sdp.circuits.steps import TWIRL
from fapure_sdp.families.local.instruments import (
    GATES,
    BilocalClifford,
    Exchanges,
    Instruments,
    Isometries,
)
from fapure_sdp.families.local.pairs import Pairs
from fapure_sdp.families.local.protocol import Attempt, LocalProtocol
from fapure_sdp.records.rigorous import balls
from fapure_sdp.records.rigorous.balls import Balls
from fapure_sdp.records.rigorous.enclosure import Unproven
from fapure_sdp.records.rigorous.judging import attained_at_least
from fapure_sdp.records.rigorous.stated import Stated


def local_fidelity(task: Stated, protocol: LocalProtocol) -> arb:
    """What an exact local protocol near this one attains, at the task's success or above."""
    assert task.targets is not None
    coin = balls.reals(np.array(protocol.weights))
    plans = tuple(tuple(map(_exact_attempt, plan)) for plan in protocol.plans)
    exact = LocalProtocol(protocol.copies, plans, tuple(coin / coin.sum()))
    states = np.concatenate([functools.reduce(kron, noise.states or ()) for noise in task.noises])
    outputs = exact.output(Pairs((), states))
    targets = np.tile(projector(ket_power(task.targets, task.outputs)), (len(task.noises), 1, 1))
    chances = np.array([[*map(balls.pairing, targets, outputs)], [*map(balls.trace, outputs)]])
    return attained_at_least(task, lambda weights: tuple(chances @ weights.ravel()))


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
    """A Clifford gate, whose entries that are not 0 all have one size and a phase of i^k."""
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
        (alice, bob), twirl = self.frames, balls.isometries(TWIRL)
        return dagger(alice) @ twirl @ alice, dagger(bob) @ twirl.conj() @ bob
