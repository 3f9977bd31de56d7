"""A saved task in balls: its kets and weights normalised, and its channels exact."""

import copy
import dataclasses
import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from flint import arb

from fapure_sdp.arrays import projector
from fapure_sdp.families.options import Settings
from fapure_sdp.physics.arrangement import AnyOf, forms_of, map_parts, nodes
from fapure_sdp.physics.bell_gate import QUBITS, preparation, target_kets
from fapure_sdp.physics.instance import Dims, Instance
from fapure_sdp.physics.setup import Setup
from fapure_sdp.records.claims import Side, claim_of
from fapure_sdp.records.fields import Record
from fapure_sdp.records.rigorous import balls
from fapure_sdp.records.rigorous.balls import Balls
from fapure_sdp.records.rigorous.channels import Exact, repaired, saved_channel
from fapure_sdp.records.rigorous.enclosure import Unproven
from fapure_sdp.records.task import arranged
from fapure_sdp.records.unreduced.claim import Claim, Noise
from fapure_sdp.records.unreduced.matrices import haar_moment, through_each, transposed
from fapure_sdp.tolerances import BOUND_RESOLUTION

_INEXACT_GATE = "it acts before the gate of a target that is not a named state of two qubits"


@dataclass(frozen=True, eq=False)
class Stated(Claim):
    """A `Claim` whose arrays are balls around those of a valid task.

    Attributes:
        drift: The most by which any probability of any protocol differs in another valid task that
            the stored numbers may stand for.
    """

    drift: arb = field(default_factory=arb)

    def moment(self, inputs: int, weights: np.ndarray) -> Balls:
        if self.targets is not None:
            return super().moment(inputs, weights)
        # Each entry is 0, or 1 over a whole number.
        rounded = haar_moment(self.dim, inputs + self.outputs)
        divisors = (1 / np.where(rounded > 0, rounded, 1)).round()
        moment = balls.exact(rounded > 0) / divisors * weights[0]
        return transposed(moment, [self.dim**inputs, self.returned], [0])

    def alternatives(self, weights: np.ndarray) -> Iterator[tuple[Noise, np.ndarray]]:
        # Every ball is true, so those that are exactly 0 are made plain zeros, to be skipped.
        is_zero = np.array([arb(weight).is_zero() for weight in weights.flat])
        return super().alternatives(np.where(is_zero.reshape(weights.shape), 0, weights))

    @property
    def is_independent(self) -> bool:
        """Whether no alternative of the noise correlates the copies."""
        return all(len(noise.states or noise.uses or ()) == self.copies for noise in self.noises)

    def unpurified(self, weights: np.ndarray) -> Balls:
        if not self.is_independent:
            return balls.reals(super().unpurified(weights))
        wire = balls.exact(np.outer(np.eye(self.dim), np.eye(self.dim)))
        found: dict[tuple[int, ...], arb] = {}
        keys = []
        for place in range(self.copies):
            noises = [Noise(*(each and [each[place]] for each in noise)) for noise in self.noises]
            keys.append(tuple(id(each[0]) for noise in noises for each in noise if each))
            if keys[-1] not in found:
                one = dataclasses.replace(self, noises=noises, copies=1, outputs=1, encoder=None)
                found[keys[-1]] = balls.pairing(wire, one.after_noise(weights))
        return np.array([found[key] for key in keys], object)

    def best_copy(self) -> int:
        averages = self.unpurified(self.weights).astype(float)
        return int((averages >= averages.max() - BOUND_RESOLUTION).argmax())

    def unlikeness(self, groups: Sequence[Sequence[int]]) -> arb:
        """The most by which a probability moves if each copy is taken for its group's first."""
        if not self.is_independent:
            raise Unproven("its certificate takes correlated copies for independent ones")
        total = arb(0)
        for noise in self.noises:
            stacks = noise.states or noise.uses or ()
            for first, other in ((stacks[g[0]], stacks[place]) for g in groups for place in g):
                if other is not first and noise.states:
                    total += balls.greatest(map(balls.trace_distance, first, other))
                elif other is not first:
                    rows = (first.shape[0] * first.shape[1], -1)
                    total += balls.trace_distance(first.reshape(rows), other.reshape(rows))
        return total

    def with_drift(self, more: arb) -> "Stated":
        """This task, where a further change of so much in each probability is allowed for."""
        return dataclasses.replace(self, drift=self.drift + more)


def uses_of(noise: Noise) -> Sequence[Balls]:
    """The channels that an encoder's output goes through."""
    if noise.uses is None:
        raise Unproven(_INEXACT_GATE)
    return noise.uses


def stated_task(record: Record, setup: Setup, settings: Settings, success: float) -> Stated:
    """The task of a record that `setup_of` has accepted."""
    task, sides = record["task"], len(record["task"]["noise"] or ())
    saved = [*(task["noise"] or ()), *(record["pre"] or ())]
    parts = [arranged(side, saved_channel) for side in saved]
    parts.append(arranged(task["measured"], _measured))
    drifts = ([node.drift for node in nodes([side]) if isinstance(node, Exact)] for side in parts)
    drift = settings.copies * sum(map(balls.greatest, drifts), arb(0))
    *channels, measured = _with_weights([map_parts(lambda part: part.choi, s) for s in parts])

    # A new `Setup` would merge the parts of an arrangement whose midpoints round alike.
    enclosed = copy.copy(setup)
    vars(enclosed).update(
        noise=tuple(channels[:sides]), pre=tuple(channels[sides:]) or None, measured=measured
    )
    if not setup.is_haar:
        kets = _kets(setup.states, setup.shares)
        vars(enclosed).update(states=kets, weights=_normalised(setup.weights, len(kets)))
    claim = _claim(enclosed, setup.states, settings, success, drift)
    if not settings.no_harm:
        return claim
    vars(enclosed).update(pre=None)
    bare = _claim(enclosed, setup.states, dataclasses.replace(settings, outputs=1), 1.0, drift)
    kept = bare.best_copy()
    floors = [balls.widened(bare.unpurified(case)[kept], drift) for case in bare.each_case()]
    return dataclasses.replace(claim, floors=np.array(floors).reshape(claim.weights.shape))


def _claim(
    setup: Setup, targets: str | np.ndarray, settings: Settings, success: float, drift: arb
) -> Stated:
    """`claim_of` with no floors. Copies that are all alike are built once."""
    are_alike = not forms_of(setup.arranged) & {"per_copy", "jointly"}
    built = 1 if are_alike else settings.copies
    plain = dataclasses.replace(settings, no_harm=False, copies=built)
    claim = claim_of(setup, plain, success, functools.partial(_pair, targets))
    repeats = settings.copies // built
    noises = [Noise(*(each and [*each] * repeats for each in noise)) for noise in claim.noises]
    changes = {"noises": noises, "weights": balls.reals(claim.weights), "copies": settings.copies}
    changes["inputs"] = settings.asked().get("inputs", settings.copies)
    return Stated(**vars(claim) | changes, drift=drift)


def _measured(states: np.ndarray | None) -> Exact | None:
    if states is None:
        return None
    each = [repaired(balls.exact(state), len(state)) for state in states]
    return Exact(np.array([part.choi for part in each]), balls.greatest(p.drift for p in each))


def _normalised(weights: np.ndarray | None, count: int) -> Balls:
    enclosed = balls.reals(np.ones(count) if weights is None else weights)
    return enclosed / enclosed.sum()


def _with_weights(sides: Sequence[Side]) -> list[Side]:
    """The sides, with the exact probabilities of the alternatives on each that lists any."""
    lists = [side for side in sides if isinstance(side, AnyOf)]
    given = next((each.weights for each in lists if each.weights is not None), None)
    return [
        AnyOf(side.parts, _normalised(given, len(side.parts))) if isinstance(side, AnyOf) else side
        for side in sides
    ]


def _kets(states: str | np.ndarray, shares: Dims) -> Balls:
    # The amplitudes of a named state are equal but for their signs.
    kets = balls.exact(np.sign(target_kets(states, shares)) if isinstance(states, str) else states)
    return np.array([ket / (ket.conj() @ ket).real.sqrt() for ket in kets])


def _pair(
    targets: str | np.ndarray,
    kets: Balls,
    weights: Balls,
    noise: Sequence[Balls],
    pre: Sequence[Balls | None],
    placement: str | None,
    dims: Dims,
) -> Instance:
    """`distributed_instance` in balls. Only the named ensembles of qubits have an exact gate."""

    def on_each_side(chois: Sequence[Balls | None], matrix: Balls, before: int = 1) -> Balls:
        for choi, dim in zip(chois, dims, strict=True):
            if choi is not None:
                matrix = through_each(matrix, [choi.reshape((dim, len(choi) // dim) * 2)], before)
            before *= dim if choi is None else len(choi) // dim
        return matrix

    before, after = (pre, [None] * 2) if placement == "before-gate" else ([None] * 2, pre)
    if not (isinstance(targets, str) and dims == QUBITS):
        if any(side is not None for side in before):
            raise Unproven(_INEXACT_GATE)
        noisy = [on_each_side(noise, on_each_side(after, state)) for state in projector(kets)]
        return Instance(kets, weights, np.array(noisy))

    def circuit(gate: np.ndarray, matrix: Balls, reference: int = 1) -> Balls:
        # Every entry of these gates is 0 or ±√½.
        choi = balls.exact(projector(np.sign(gate).T.ravel()) / 2).reshape((4,) * 4)
        matrix = through_each(on_each_side(before, matrix, reference), [choi], reference)
        return on_each_side(noise, on_each_side(after, matrix, reference), reference)

    inputs, gates = preparation(targets)
    gates = np.broadcast_to(gates, (len(inputs), 4, 4))
    noisy = np.array([*map(circuit, gates, balls.exact(projector(inputs)))])
    whole = circuit(gates[0], balls.exact(projector(np.eye(4).ravel())), 4)
    return Instance(kets, weights, noisy, inputs, whole if len(kets) == 1 else None)
