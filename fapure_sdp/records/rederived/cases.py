"""From a protocol's score in each case to its fidelity, and from prices to a bound on all."""

from typing import NamedTuple

import numpy as np

from fapure_sdp.errors import InputError
from fapure_sdp.records.unreduced.claim import Claim
from fapure_sdp.tolerances import BOUND_RESOLUTION, FLOOR_TOLERANCE

EPSILON = float(np.finfo(float).eps)


class Found(NamedTuple):
    """A fidelity that is attained, and a bound on the class; `None` if it has none to check."""

    lower: float
    upper: float | None


class Lagrangian(NamedTuple):
    """Weights on each case's chances r, of success with the target, and a, of success.

    A protocol that meets the demands has a fidelity of at most
    `constant` + (`on_recovered` · r + `on_accepted` · a) / success.
    """

    on_recovered: np.ndarray
    on_accepted: np.ndarray
    constant: float

    @staticmethod
    def of(claim: Claim, prices: np.ndarray | None, multiplier: float) -> "Lagrangian":
        """From the rows w, λ and μ of `prices`, or else from the multiplier of the success."""
        weights = claim.weights.ravel()
        on_floors, on_success = 0 * weights, multiplier * weights
        if prices is not None and claim.worst:
            weights, on_success = prices[0].clip(0), prices[2]
        elif prices is not None:
            on_success = prices[2].sum() * weights
        charged = 0 * weights
        if prices is not None and claim.floors is not None:
            on_floors = prices[1].clip(0)
            charged = on_floors * claim.floors.ravel()
        total = weights.sum()
        on_recovered = (weights + on_floors) / total
        if claim.success == 1:
            return Lagrangian(on_recovered, 0 * weights, -charged.sum() / total)
        return Lagrangian(on_recovered, -(charged + on_success) / total, on_success.sum() / total)

    @property
    def size(self) -> float:
        """The most by which it moves if every probability moves by 1."""
        return float(abs(self.on_recovered).sum() + abs(self.on_accepted).sum())

    def bound(self, most: float, success: float) -> float:
        """The bound on the fidelity, if no protocol's weighted chances exceed `most`."""
        return float(self.constant + (most + EPSILON * self.size) / success)


def states_at(claim: Claim, place: int) -> np.ndarray:
    """One copy's state in each case. A claim that lists a single copy has them all alike."""
    lists = [noise.states or () for noise in claim.noises]
    return np.concatenate([states[place % len(states)] for states in lists])


def group_states(claim: Claim, groups: list[list[int]]) -> list[np.ndarray]:
    """The state that the copies of each group have, in each case."""
    for places in groups:
        first = states_at(claim, places[0])
        if not all(abs(states_at(claim, place) - first).max() < 1e-14 for place in places):
            raise InputError("Its certificate groups copies that are not alike.")
    if sorted(place for places in groups for place in places) != [*range(sum(map(len, groups)))]:
        raise InputError("Its certificate's groups are not the first copies, each once.")
    return [states_at(claim, places[0]) for places in groups]


def fidelity(claim: Claim, recovered: np.ndarray, accepted: np.ndarray) -> float:
    """That of a protocol with these chances in each case, which must meet the demands."""
    weights, success = claim.weights.ravel(), claim.success
    spare = 2 * FLOOR_TOLERANCE + BOUND_RESOLUTION / success
    # An average success that is too high can be thrown away at random.
    misses = abs(accepted / success - 1) if claim.worst else 1 - weights @ accepted / success
    if not np.max(misses) <= spare:
        raise InputError(
            f"In the second implementation, its success is off by a share of {np.max(misses):.3g}."
        )
    if claim.floors is not None:
        harm = ((claim.floors.ravel() * accepted - recovered) / accepted.clip(success)).max()
        if not harm <= spare:
            raise InputError(f"In the second implementation, it harms a state, by {harm:.3g}.")
    if claim.worst:
        return float((recovered / accepted).min())
    return float(weights @ recovered / (weights @ accepted))


def made_up(
    claim: Claim, recovered: np.ndarray, accepted: np.ndarray, guess: float
) -> tuple[np.ndarray, np.ndarray]:
    """The chances once a success that is too low is made up by guesses of this fidelity."""
    reached = claim.weights.ravel() @ accepted
    if reached >= claim.success:
        return recovered * claim.success / reached, accepted * claim.success / reached
    guessed = (claim.success - reached) / (1 - reached) * (1 - accepted)
    if claim.success == 1:
        guessed = 1 - accepted
    return recovered + guess * guessed, accepted + guessed
