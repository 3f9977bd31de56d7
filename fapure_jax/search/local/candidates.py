"""Instruments with the worth of each outcome, and the best way to combine them.

Put a price μ on success. A plan is then worth P (F − μ), an attempt accepts the outcomes whose
fidelity is above a threshold, and the best plan for n pairs follows from those for fewer. The
best protocol at a given success is a mixture of two plans that are both best at one price.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fapure_jax.search.local.rule import Scores, best_actions, yields
from fapure_sdp.families.local import heisenberg
from fapure_sdp.families.local.instruments import CX, BilocalClifford, Instruments
from fapure_sdp.families.local.protocol import Attempt, LocalProtocol, Round
from fapure_sdp.families.local.qubits import correlations
from fapure_sdp.physics.instance import Instance

# At this price every outcome is accepted.
FREE = -1.0
# So that the simpler circuit wins a tie, fidelities are lowered by this much: for each CNOT of a
# Clifford circuit, and for each qubit of any other.
_CNOT_COST, _QUBIT_COST = 1e-12, 1e-10


class Candidate:
    """An attempt whose threshold is still open.

    Attributes:
        price: The multiplier of the success probability to which it was tuned, if it was.
    """

    price: float | None = None

    def __init__(self, pairs: int, recovered: np.ndarray, chances: np.ndarray, cost: float) -> None:
        self.pairs, chances = pairs, chances.clip(0)
        fidelities = np.clip(recovered / np.where(chances > 1e-15, chances, np.inf), 0, 1) - cost
        self.order = np.argsort(-fidelities, kind="stable")
        self._rising = -fidelities[self.order]
        self.success = np.r_[0, chances[self.order].cumsum()]
        self.recovered = np.r_[0, (fidelities * chances)[self.order].cumsum()]

    def count(self, threshold: float) -> int:
        """How many outcomes are above a threshold."""
        return int(self._rising.searchsorted(-threshold - 1e-14))

    def worth(self, threshold: float) -> float:
        count = self.count(threshold)
        return self.recovered[count] - threshold * self.success[count]

    def fidelity(self, success: float) -> float:
        """What it attains alone at this success."""
        return float(np.interp(success, self.success, self.recovered)) / success

    def attempt(self, count: int) -> Attempt:
        """The attempt that accepts this many of the best outcomes."""
        raise NotImplementedError


class Given(Candidate):
    """An attempt with its own rule."""

    def __init__(self, attempt: Attempt, instance: Instance) -> None:
        both = LocalProtocol(attempt.pairs, ((attempt,),)).averages(instance)
        recovered, chances = np.array(both)[:, None]
        super().__init__(attempt.pairs, recovered, chances, 2 * _CNOT_COST * attempt.pairs)
        self._attempt = attempt

    def attempt(self, count: int) -> Attempt:
        return self._attempt


class Measured(Candidate):
    """Two instruments, with the best action on each pair of outcomes."""

    def __init__(self, instruments: Instruments, instance: Instance, scores: Scores) -> None:
        if isinstance(instruments, BilocalClifford):
            found = heisenberg.clifford_correlations(instruments, instance.noisy)
            cost = _CNOT_COST * sum(code == CX for code, _ in instruments.gates)
        else:
            alice, bob = map(heisenberg.effect_coefficients, instruments.kraus)
            found = heisenberg.joint_moments(alice, bob, correlations(instance.noisy))
            found = found.reshape(len(found), -1, 4, len(instruments.kraus[1]), 4).swapaxes(2, 3)
            cost = _QUBIT_COST * sum(len(kraus).bit_length() for kraus in instruments.kraus)
        self.instruments, self._shape = instruments, found.shape[1:3]
        found = found.reshape(len(found), -1, 16)
        self._actions = best_actions(found, scores, squarings=16)
        chances, kept, replaced = yields(found, scores, self._actions)
        self._resets = replaced > kept + 1e-13 * chances
        super().__init__(instruments.pairs, np.maximum(kept, replaced), chances, cost)

    def attempt(self, count: int) -> Attempt:
        rows = np.sort(self.order[:count])
        outcomes, resets = np.stack(np.unravel_index(rows, self._shape), axis=1), self._resets[rows]
        corrections = self._actions.corrections(rows, resets)
        return Attempt(Round(self.instruments, outcomes, resets, corrections))


class Draft(NamedTuple):
    """A plan, as each attempt's candidate and the number of outcomes that it accepts."""

    attempts: tuple[tuple[Candidate, int], ...] = ()
    recovered: float = 0.0
    success: float = 0.0

    def worth(self, price: float) -> float:
        return self.recovered - price * self.success


@dataclass(frozen=True)
class Mixture:
    """One draft or two, with the price at which success trades against fidelity."""

    drafts: tuple[Draft, ...]
    weights: tuple[float, ...]
    price: float

    @property
    def fidelity(self) -> float:
        recovered, success = np.array(self.weights) @ [draft[1:] for draft in self.drafts]
        return recovered / success

    def protocol(self, copies: int) -> LocalProtocol:
        build = functools.cache(lambda candidate, count: candidate.attempt(count))
        plans = tuple(tuple(build(*each) for each in draft.attempts) for draft in self.drafts)
        return LocalProtocol(copies, plans, self.weights)


def best_drafts(
    candidates: Sequence[Candidate], copies: int, price: float, retries: bool
) -> list[Draft]:
    """The best plan for each number of pairs from 0. Without `retries` it has one attempt.

    A failed attempt changes the odds among several targets, so only one target allows retries.
    """
    drafts = [Draft()]
    for pairs in range(1, copies + 1):
        best = drafts[-1]
        for candidate in (each for each in candidates if each.pairs <= pairs):
            rest = drafts[pairs - candidate.pairs if retries else 0]
            count = candidate.count(price + rest.worth(price))
            recovered, success = candidate.recovered[count], candidate.success[count]
            if success > 1 - 1e-13:
                rest = Draft()
            draft = Draft(
                ((candidate, count), *rest.attempts),
                recovered + (1 - success) * rest.recovered,
                success + (1 - success) * rest.success,
            )
            if count and draft.worth(price) > best.worth(price) + 1e-13 * draft.success:
                best = draft
        drafts.append(best)
    return drafts


def best_mixture(
    candidates: Sequence[Candidate], copies: int, success: float, retries: bool
) -> Mixture:
    """The highest fidelity at a success of at least `success`, by cutting chords off the curve."""
    rare, often = Draft(), best_drafts(candidates, copies, FREE, retries)[-1]
    if success == 1:
        return Mixture((often,), (1.0,), FREE)
    while True:
        price = (often.recovered - rare.recovered) / (often.success - rare.success)
        draft = best_drafts(candidates, copies, price, retries)[-1]
        is_between = rare.success < draft.success < often.success
        if not is_between or draft.worth(price) <= often.worth(price) + 1e-12 * draft.success:
            break
        rare, often = (rare, draft) if draft.success >= success * (1 - 1e-13) else (draft, often)
    share = (often.success - success) / (often.success - rare.success)
    both = Mixture((often, rare), (1 - share, share), price)
    if share > 0 and rare.attempts and both.fidelity > often.recovered / often.success + 1e-9:
        return both
    tuned = often.attempts[0][0].price if len(often.attempts) == 1 else None
    is_tuned = tuned is not None and math.isclose(often.success, success, rel_tol=1e-6)
    return Mixture((often,), (1.0,), tuned if is_tuned and tuned is not None else price)
