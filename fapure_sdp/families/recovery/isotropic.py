"""Haar states of any dimension under depolarising noise, which commutes with every unitary.

For a diagram λ, Ξ is a number on each irreducible piece of λ* ⊗ C^d. The best decoder takes one
box off the highest row that it can, and outputs it (Li, Fu, Isogawa, Silva and Chuang, "Optimal
Quantum Purity Amplification"). Let the noisy states have eigenvalues (a, b, …, b), and x = a/b.
With G the divided difference of x^l over the hooks l, divided by (x − 1) for each order,

    chance = multiplicity · dim λ · bⁿ (d − 1)! G(l),      fidelity = x G(l, lᵢ − 1) / G(l).

A divided difference of x^l moves with each node as x^l does. So that row is best for a > b, and
the last row for a < b. A protocol that may fail accepts the diagrams with the best fidelities.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fapure_sdp.arrays import dagger, kron, projector
from fapure_sdp.families.interface import Bounds, Points, Question
from fapure_sdp.families.maps import MapOnCopies, Maps
from fapure_sdp.families.recovery.certificate import expect, fitting
from fapure_sdp.families.recovery.covariant import Covariant, Solved, frames_of, spread_dual
from fapure_sdp.families.recovery.last_box import last_box_choi, last_box_populations
from fapure_sdp.families.recovery.maps import SchurMap, no_states
from fapure_sdp.limits import require_memory
from fapure_sdp.physics.dual import Dual
from fapure_sdp.physics.instance import Instance
from fapure_sdp.symmetry import spectrum as young
from fapure_sdp.symmetry.covariance import (
    depolarised_survival,
    depolarising,
    depolarising_frames,
    in_frames,
    out_of_frames,
)
from fapure_sdp.symmetry.young import dimension, partitions

# Diagrams whose fidelities are this close are accepted alike, whatever the rounding.
_TIE = 1e-12
# An eigenvalue or a rate of zero is raised to this, so that it has a logarithm.
_LEAST = 1e-30
_CHUNK = 2**14


class Pieces(NamedTuple):
    """Each diagram's chance and best fidelity, and their derivatives in the survival."""

    chances: np.ndarray
    fidelities: np.ndarray
    chance_slopes: np.ndarray
    fidelity_slopes: np.ndarray


class Rule(NamedTuple):
    """Accept the diagrams above a fidelity, and those at it with a chance."""

    threshold: float
    chance: float

    def accepts(self, fidelities: np.ndarray) -> np.ndarray:
        is_tied = abs(fidelities - self.threshold) <= _TIE
        return np.where(is_tied, self.chance, fidelities > self.threshold)


@dataclass(frozen=True)
class BestPieces(Covariant):
    """The best piece of each diagram. Its dual point is the `multiplier` of the success."""

    name = "unitary"

    def solve(self, instance: Instance, success: float | None) -> Solved:
        """The optimum, in closed form."""
        dim = instance.targets.shape[-1]
        frames = depolarising_frames(instance.channel, dim)
        assert frames is not None
        pieces = self._pieces(instance, frames)
        multiplier = _threshold(pieces, success)
        lower, upper, rule = _prove(pieces, multiplier, success)

        def slope() -> np.ndarray:
            offset = lower if success is None else multiplier
            gains = pieces.chance_slopes * (pieces.fidelities - offset)
            gains += pieces.chances * pieces.fidelity_slopes
            total = rule.accepts(pieces.fidelities) @ gains / (success or 1.0)
            # The survival of the channel's average over all unitaries is linear in the channel.
            survival = (projector(np.eye(dim).ravel()) - np.eye(dim * dim) / dim) / (dim * dim - 1)
            return out_of_frames(total * survival, frames)

        bounds = self._of_channel((lower, upper), instance, frames, success)
        return Solved(*bounds, {"frames": frames, "multiplier": np.array(multiplier)}, slope)

    def _of_channel(
        self, found: Bounds, instance: Instance, frames: np.ndarray, success: float | None
    ) -> Bounds:
        taken = depolarising(_survival(instance, frames), frames.shape[-1])
        return self.with_asymmetry(found, in_frames(instance.channel, frames), taken, success)

    def _pieces(self, instance: Instance, frames: np.ndarray) -> Pieces:
        survival, dim = _survival(instance, frames), instance.targets.shape[-1]
        return pieces_of(_diagrams(_spectrum(survival, dim), self.copies), survival)

    def _prove(
        self, instance: Instance, points: Points, success: float | None
    ) -> tuple[float, float, Rule]:
        with fitting():
            pieces = self._pieces(instance, frames_of(instance, points))
            multiplier = float(points["multiplier"])
            # It is a fidelity. A huge one would cancel against the gain, and leave only rounding.
            expect(0 <= multiplier <= 2, "the multiplier")
            return _prove(pieces, multiplier, success)

    def bounds(self, instance: Instance, points: Points, success: float | None) -> Bounds:
        found = self._prove(instance, points, success)[:2]
        return self._of_channel(found, instance, frames_of(instance, points), success)

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        rule, frames = self._prove(instance, points, success)[2], points["frames"]
        parts = frames[0] @ dagger(frames[1]), _survival(instance, frames), rule
        return Maps(no_states, post=LastBoxMap(self.copies, frames.shape[1:], *parts))

    def dual(self, instance: Instance, points: Points, success: float | None) -> Dual:
        frames, multiplier = frames_of(instance, points), float(points["multiplier"])
        diagrams = list(partitions(len(frames[1]), self.copies))
        chances, fidelities, *_ = pieces_of(np.array(diagrams), _survival(instance, frames))
        gains = chances * np.maximum(fidelities - multiplier, 0) / list(map(dimension, diagrams))
        return spread_dual(
            dict(zip(diagrams, gains, strict=True)), frames[1], self.copies, multiplier
        )

    def seconds(self, question: Question) -> float:
        return 0.05


def _survival(instance: Instance, frames: np.ndarray) -> float:
    survival = depolarised_survival(in_frames(instance.channel, frames), frames.shape[-1])
    expect(survival is not None, "the symmetry")
    return min(survival or 0.0, 1.0)


def _spectrum(survival: float, dim: int) -> np.ndarray:
    other = max((1 - survival) / dim, _LEAST)
    return np.array([survival + other] + [other] * (dim - 1))


def _diagrams(spectrum: np.ndarray, copies: int) -> np.ndarray:
    dim = len(spectrum)
    count = functools.partial(young.diagram_count, spectrum)
    what = f"The Haar ensemble of dimension {dim}"
    require_memory(what, copies, lambda n: (100 + 16 * dim) * count(n))
    return young.likely_diagrams(spectrum, copies)


def best_rows(diagrams: np.ndarray, survival: float) -> np.ndarray:
    """The row of each diagram that loses a box. The last may lose one that it does not have."""
    if survival < 0:
        return np.full(len(diagrams), diagrams.shape[1] - 1)
    return (diagrams == diagrams[:, :1]).sum(axis=1) - 1


def pieces_of(diagrams: np.ndarray, survival: float) -> Pieces:
    """The pieces of these diagrams, under depolarising noise."""
    chunks = (diagrams[k : k + _CHUNK] for k in range(0, len(diagrams), _CHUNK))
    return Pieces(*np.concatenate([_pieces(chunk, survival) for chunk in chunks], axis=1))


def _pieces(diagrams: np.ndarray, survival: float) -> np.ndarray:
    """Nodes are counted from the hook of the row that a belongs to, where x^l is largest."""
    dim, is_inverted = diagrams.shape[1], survival < 0
    spectrum, hooks = _spectrum(survival, dim), young.hooks(diagrams)
    own, other = spectrum[:2]
    rate = max(abs(math.log1p(survival / other)), _LEAST)
    rate_slope = (-1 if is_inverted else 1) / (dim * own * other)
    shortened = np.take_along_axis(hooks, best_rows(diagrams, survival)[:, None], 1) - 1
    nodes = np.column_stack([hooks, shortened])
    nodes = nodes - nodes[:, -1:] if is_inverted else nodes[:, :1] - nodes
    below, below_slope = young.log_decay_difference(nodes[:, :-1] - is_inverted, rate)
    above, above_slope = young.log_decay_difference(nodes, rate)
    fidelities = np.exp(above - below)

    rows = diagrams[:, ::-1] if is_inverted else diagrams
    dimension = young.log_spread(hooks) - sum(math.lgamma(k) for k in range(1, dim))
    multiplicity = young.log_multinomial(rows, spectrum) + young.log_multiplicity_share(diagrams)
    chances = np.exp(multiplicity + dimension + below)
    drift = (rows[:, 0] * (dim - 1) / own - rows[:, 1:].sum(axis=1) / other) / dim
    chance_slopes = chances * (drift + below_slope * rate_slope)
    fidelity_slopes = fidelities * (above_slope - below_slope) * rate_slope
    return np.array([chances, fidelities, chance_slopes, fidelity_slopes])


def _threshold(pieces: Pieces, success: float | None) -> float:
    """The least fidelity that must be accepted."""
    if success is None:
        return 0.0
    order = np.argsort(-pieces.fidelities)
    reached = np.cumsum(pieces.chances[order])
    return float(pieces.fidelities[order[np.searchsorted(reached, min(success, reached[-1]))]])


def _prove(pieces: Pieces, multiplier: float, success: float | None) -> tuple[float, float, Rule]:
    chances, fidelities, *_ = pieces
    rule = Rule(-1.0, 1.0)
    if success is not None:
        threshold = _threshold(pieces, success)
        above, with_ties = (Rule(threshold, k).accepts(fidelities) @ chances for k in (0.0, 1.0))
        rule = Rule(threshold, float(np.clip((success - above) / (with_ties - above), 0, 1)))
    probability = success or 1.0
    lower = (rule.accepts(fidelities) * chances) @ fidelities / probability
    gain = chances @ np.maximum(fidelities - multiplier, 0)
    gain += young.DIAGRAM_TAIL * max(1 - multiplier, 0)
    return float(lower), float(multiplier + gain / probability), rule


@dataclass(frozen=True, eq=False, repr=False)
class LastBoxMap(MapOnCopies):
    """Measure the Young diagram and, if `rule` accepts it, give its best box turned by `turn`."""

    turn: np.ndarray
    survival: float
    rule: Rule

    def _choices(self, diagrams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each diagram's best row, and its chance of being accepted."""
        fidelities = pieces_of(diagrams, self.survival).fidelities
        return best_rows(diagrams, self.survival), self.rule.accepts(fidelities)

    def on_copies(self, state: np.ndarray) -> np.ndarray:
        spectrum, basis = np.linalg.eigh(state)
        spectrum = np.maximum(spectrum, _LEAST)
        diagrams = _diagrams(spectrum, self.copies)
        rows, accepted = self._choices(diagrams)
        populations = last_box_populations(spectrum, diagrams, rows)
        basis = self.turn @ basis
        return (basis * (accepted @ populations / populations.sum())) @ dagger(basis)

    def _choi(self) -> np.ndarray:
        diagrams, blocks = list(partitions(self.copy_dims[0], self.copies)), []
        for diagram, row, chance in zip(diagrams, *self._choices(np.array(diagrams)), strict=True):
            block = chance * last_box_choi(diagram, row)
            turn = kron(np.eye(len(block) // len(self.turn)), self.turn)
            blocks.append(turn @ block @ dagger(turn))
        return SchurMap(self.copies, self.copy_dims, tuple(blocks), self.copies, False).choi()
