"""The best channel to a qubit that commutes with phase rotations, and its certificate.

Its Kraus operators are √x[k] |0⟩⟨k| + √y[k + 1] |1⟩⟨k + 1|, on a chain of input levels k.

    maximise  Σ x[k] ground[k] + y[k] excited[k] + 2 √(x[k] y[k + 1]) link[k]   with x + y = 1
    minimise  Σ Y[k]   with (Y[k] − ground[k]) (Y[k + 1] − excited[k + 1]) ≥ link[k]²

A probabilistic protocol has x + y ≤ 1 and Y ≥ 0. The multiplier λ of its success probability
takes λ · mass off `ground` and `excited`.
"""

from typing import NamedTuple

import numpy as np

from fapure_sdp.rounding import rounding


class Chain(NamedTuple):
    """Entries of Ξ, none negative. Several blocks follow each other, each ending in a zero link."""

    ground: np.ndarray
    excited: np.ndarray
    link: np.ndarray

    @property
    def mass(self) -> np.ndarray:
        """The probability of each level."""
        return self.ground + self.excited

    def score(self, shares: np.ndarray) -> np.ndarray:
        """Tr[J Ξ] for the shares (x, y)."""
        return shares[0] @ self.ground + shares[1] @ self.excited + 2 * joint(shares) @ self.link


class ChainPoints(NamedTuple):
    """The shares (x, y) and a dual point, which need not be feasible."""

    shares: np.ndarray
    duals: np.ndarray
    multiplier: np.ndarray


class ChainBounds(NamedTuple):
    """Bounds on the optimum, given success, and the protocol that attains the lower one.

    Attributes:
        guessed: The chance that it gives the maximally mixed state where the shares give nothing.
        duals: The dual point, made feasible.
    """

    lower: float
    upper: float
    shares: np.ndarray
    guessed: float
    duals: np.ndarray


def joint(shares: np.ndarray) -> np.ndarray:
    """√(x[k] y[k + 1])."""
    return np.sqrt(shares[0] * np.roll(shares[1], -1))


def certify(chain: Chain, points: ChainPoints, success: float | None, rest: float) -> ChainBounds:
    """The bounds that any points prove, where levels off the chain could score at most `rest`."""
    shares, mass = np.maximum(points.shares, 1e-300), chain.mass
    used, probability = shares.sum(axis=0), success or 1.0
    shares = shares / (used if success is None else np.maximum(used, 1))
    # Too much success is thrown away at random; too little is made up with a blind guess.
    reached = float(shares.sum(axis=0) @ mass)
    missing = max(probability - reached, 0.0)
    guessed = 1.0 if success is None else missing / max(1 - reached, 1e-300)
    shares = shares * (1.0 if success is None else success / max(reached, success))
    lower = (chain.score(shares) + missing / 2) / probability

    multiplier = 0.0 if success is None else float(points.multiplier)
    duals = np.maximum(points.duals, 0)
    first = duals + multiplier * mass - chain.ground
    second = np.roll(duals + multiplier * mass - chain.excited, -1)
    # Each 2 × 2 slack is made positive by raising both of its levels.
    sizes = duals + (1 + abs(multiplier)) * mass
    lack = np.hypot((first - second) / 2, chain.link) - (first + second) / 2
    lack = np.maximum(lack + rounding(sizes + np.roll(sizes, -1)) / 2, 0)
    duals = duals + np.maximum(lack, np.roll(lack, 1))
    if multiplier < 0:
        # It rewards success, so the mass that rounding lost counts like the mass off the chain.
        rest = max(rest, 1 - mass.sum() + rounding(1.0, len(mass)))
    upper = (duals.sum() + rest * max(1, 1 - multiplier)) / probability + multiplier
    return ChainBounds(float(lower), float(upper), shares, guessed, duals)
