"""The repetition code, which is optimal for a mixture of two Bell states.

Alice and Bob compare the copies with bilateral CNOTs, keep one, and correct it by majority. To
succeed with a lower probability, they accept only the clearest votes.

No PPT protocol does better. Let σ be the equal mixture of the two states. It is separable, so
Tr[W σ^⊗n] ≤ Tr[S σ^⊗n]/2, and the vote is the Neyman-Pearson test under that one constraint. A
random local unitary turns such a mixture into any Bell-diagonal state with the same largest
weight, so its fidelity bounds theirs too.
"""

import functools
from dataclasses import dataclass

import numpy as np

from fapure_sdp.arrays import Tensor, equal, namespace, projector
from fapure_sdp.errors import InputError
from fapure_sdp.families.distillation.ppt_map import PostProcessing
from fapure_sdp.families.distillation.twirl import can_twirl, twirled
from fapure_sdp.families.interface import Attained, Bounds, ClosedForm, Points
from fapure_sdp.physics.bell_gate import BELL_KETS
from fapure_sdp.physics.dual import Dual
from fapure_sdp.physics.instance import Instance
from fapure_sdp.rounding import asymmetry
from fapure_sdp.symmetry.binomial import log_choose

_BELL_STATES = projector(BELL_KETS)


def bell_weights(state: Tensor) -> Tensor:
    """The fidelity of a state with Φ+, Φ−, Ψ+ and Ψ−."""
    return (_BELL_STATES * state).real.sum(axis=(1, 2))


def is_bell_diagonal(instance: Instance) -> bool:
    """Whether a concrete instance asks to distil one Bell-diagonal state."""
    state = instance.noisy[0]
    return can_twirl(instance) and equal(state, np.tensordot(bell_weights(state), _BELL_STATES, 1))


def bell_asymmetry(instance: Instance, weights: np.ndarray, copies: int) -> float:
    """The `asymmetry` of a concrete instance that is taken for this mixture of Bell states."""
    taken, is_computed = np.tensordot(weights, _BELL_STATES, 1), instance.channel is not None
    return asymmetry(instance.noisy[0], taken, copies, is_computed=is_computed)


def bell_operator(eigenvalues: np.ndarray, copies: int) -> np.ndarray:
    """The operator with these eigenvalues on the strings of Bell states, in their natural order."""
    basis = functools.reduce(np.kron, [BELL_KETS] * copies)
    return (basis.T * eigenvalues) @ basis


def bell_strings(copies: int) -> np.ndarray:
    """Every string of Bell states, shape (copies, 4^copies)."""
    return np.indices((4,) * copies).reshape(copies, -1)


def majority_fidelity(state: Tensor, copies: int, success: Tensor) -> Tensor:
    """The fidelity of the code on two Bell states, of which one has this state's largest weight."""
    weight = bell_weights(state).max()
    xp = namespace(weight, success)
    weight = xp.where(weight > 0.5, weight, 0.5)
    odds = xp.exp((copies - 2 * _minorities(copies)) * (_log(1 - weight) - _log(weight)))
    accepted = _accepted(_votes(weight, copies), success)
    return accepted @ (1 / (1 + odds)) / accepted.sum()


def separable_dual(
    instance: Instance, separable: np.ndarray, marginal: np.ndarray, multiplier: float
) -> Dual:
    """A dual point from one fact: `separable` yields a fidelity of at most 1/2."""
    witness = np.eye(4) / 2 - projector(instance.targets[0])
    return Dual(marginal, multiplier, np.kron(separable, witness))


@dataclass(frozen=True)
class Repetition(PostProcessing, ClosedForm):
    """The optimum in closed form. Its point is the probability of accepting each minority."""

    name = "repetition"
    description = "The repetition code"

    def holds(self, instance: Instance) -> bool:
        lightest = np.sort(bell_weights(instance.noisy[0]))[:2]
        return self.outputs == 1 and is_bell_diagonal(instance) and equal(lightest, 0)

    def uncertainty(self, instance: Instance) -> float:
        weights = bell_weights(instance.noisy[0])
        weights[np.argsort(weights)[:2]] = 0
        return bell_asymmetry(instance, weights, self.copies)

    def solve(self, instance: Instance, success: Tensor) -> Attained:
        state = instance.noisy[0]
        votes = _votes(bell_weights(state).max(), self.copies)
        shares = _accepted(votes, success) / namespace(votes).where(votes > 0, votes, 1.0)
        primal = np.ones(votes.shape) if success is None else shares
        return Attained(majority_fidelity(state, self.copies, success), {"primal": primal})

    def bounds(self, instance: Instance, points: Points, success: float | None) -> Bounds:
        value, best = self.solve(instance, success)[:2]
        given, primal = np.asarray(points.get("primal", ())), best["primal"]
        votes = _votes(bell_weights(instance.noisy[0]).max(), self.copies)
        if given.shape != primal.shape or not votes @ abs(given - primal) <= 1e-9 * (success or 1):
            raise InputError("The primal point is not the repetition code for this state.")
        return self.around(instance, value, success)

    def _branches(self, primal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By the number of flips: the chance of accepting a right vote, and that of accepting."""
        flips = np.arange(self.copies + 1)
        accepted = primal[np.minimum(flips, self.copies - flips)]
        return accepted * (1 + np.sign(self.copies - 2 * flips)) / 2, accepted

    def choi(self, instance: Instance, primal: np.ndarray) -> np.ndarray:
        ranks = np.argsort(_by_weight(instance))[bell_strings(self.copies)]
        # The two Bell states that never occur are errors of the other kind, which add up.
        flips, is_clean = (ranks % 2).sum(axis=0), (ranks // 2).sum(axis=0) % 2 == 0
        right, accepted = self._branches(primal)
        eigenvalues = right[flips] * is_clean, accepted[flips]
        recovered, accepted = (bell_operator(each, self.copies) for each in eigenvalues)
        return twirled(instance, recovered, accepted)

    def dual(self, instance: Instance, points: Points, success: float | None) -> Dual:
        weight, copies = min(bell_weights(instance.noisy[0]).max(), 1.0), self.copies
        flips = np.arange(copies + 1)
        chances = weight ** (copies - flips) * (1 - weight) ** flips
        # The test tells a string from its complement by a level between their probabilities.
        multiplier, level = 0.0, np.sqrt(chances[0] * chances[-1]) / 2
        if success is not None:
            last = np.flatnonzero(_accepted(_votes(weight, copies), success))[-1]
            multiplier = chances[last] / max(chances[last] + chances[copies - last], 1e-300)
            level = multiplier * chances[copies - last]
        earned = np.maximum(chances - level, level) - multiplier * chances
        ranks = np.argsort(_by_weight(instance))[bell_strings(copies)]
        occurs = (ranks < 2).all(axis=0)
        marginal = bell_operator(earned.clip(0)[(ranks % 2).sum(axis=0)] * occurs, copies)
        separable = bell_operator(2 * level * occurs, copies)
        return separable_dual(instance, separable, marginal, multiplier)

    def output(self, instance: Instance, primal: np.ndarray, resource: np.ndarray) -> np.ndarray:
        clean, other = bell_weights(resource)[_by_weight(instance)].reshape(2, 2).clip(0)
        kept, flipped = (clean - other) / np.maximum(clean + other, 1e-300)
        flips = np.arange(self.copies + 1)
        is_clean = (1 + kept ** (self.copies - flips) * flipped**flips) / 2
        chances = _binomial(clean[0] + other[0], self.copies)
        right, accepted = self._branches(primal)
        return twirled(instance, chances @ (right * is_clean), chances @ accepted)


def _by_weight(instance: Instance) -> np.ndarray:
    return np.argsort(-bell_weights(instance.noisy[0]).round(12), stable=True)


def _minorities(copies: int) -> np.ndarray:
    return np.arange(copies // 2 + 1)


def _log(probability: Tensor) -> Tensor:
    # The shift, of the size of rounding, gives a probability of 0 its right one-sided derivative.
    xp, shifted = namespace(probability), probability + 1e-15
    return xp.log(xp.where(shifted > 0, shifted, 1e-15))


def _binomial(weight: Tensor, copies: int) -> Tensor:
    """The probability of each number of flips, where `weight` is that of none on one copy."""
    flips = np.arange(copies + 1)
    counts = log_choose(flips, copies - flips)
    logarithms = counts + flips * _log(1 - weight) + (copies - flips) * _log(weight)
    chances = namespace(weight).exp(logarithms)
    return chances / chances.sum()


def _votes(weight: Tensor, copies: int) -> Tensor:
    """The probability of each size of the minority."""
    chances, minorities = _binomial(weight, copies), _minorities(copies)
    return chances[minorities] + chances[copies - minorities] * (2 * minorities < copies)


def _accepted(votes: Tensor, success: Tensor) -> Tensor:
    """How much of each vote is accepted, the clearest first, to reach `success`."""
    if success is None:
        return votes
    xp = namespace(votes, success)
    left = success - (xp.cumsum(votes) - votes)
    return xp.where(left > votes, votes, xp.where(left > 0, left, 0.0))
