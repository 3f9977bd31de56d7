"""The pairs that a search has at hand, and the sets of them that it tries rounds on."""

import functools
import itertools
from typing import TypeAlias

import numpy as np

from fapure_jax.search.local.frames import diagonal_frames
from fapure_jax.search.local.rule import Scores
from fapure_sdp.families.local.heisenberg import in_frames, stabiliser_table
from fapure_sdp.families.local.pairs import Pairs
from fapure_sdp.families.local.qubits import correlations
from fapure_sdp.families.local.stored import CLIFFORD_PAIRS, GENERAL_PAIRS
from fapure_sdp.families.local.textbook import has_bell_target, has_one_target, turn_of
from fapure_sdp.physics.instance import Instance

# The copies that a round takes, in order. Where all are alike, they are the first ones.
Places: TypeAlias = tuple[int, ...]
IDLE = np.array([np.eye(2)] * 2)


class Supply:
    """The noisy pairs of a concrete instance.

    Attributes:
        retries: Whether a failed attempt says nothing about the pairs that are left, so that the
            best next attempt does not depend on it.
    """

    def __init__(self, instance: Instance, copies: int) -> None:
        self.instance, self.copies = instance, copies
        self.pairs, self.scores = Pairs.of(instance, copies), Scores.of(instance)
        self.are_alike = self.pairs.are_alike
        self.has_one_target = bool(has_one_target(instance))
        self.has_bell_target = bool(has_bell_target(instance))
        self.retries = len(instance.targets) == 1 and self.pairs.joint is None
        self.mean = functools.cache(self._mean)
        self.frames = functools.cache(self._frames)

    @functools.cached_property
    def are_diagonal(self) -> bool:
        """Whether the pairs are independent, and Bell-diagonal in some local bases."""
        values = np.array([correlations(pair[0]) for pair in self.pairs.each])
        marginals = np.r_[values[:, 0, 1:], values[:, 1:, 0]]
        return self.has_bell_target and self.retries and abs(marginals).max() < 1e-12

    def _mean(self, place: int) -> np.ndarray:
        return np.tensordot(self.instance.weights, self.pairs.each[place], 1)

    def _frames(self, place: int) -> np.ndarray:
        """The local bases in which a copy is nearest to Bell-diagonal, if there is one target."""
        plain = IDLE
        if self.has_bell_target:
            plain = np.array([turn_of(self.instance).conj().T, np.eye(2)])
        return diagonal_frames(self.mean(place), plain)[0] if self.has_one_target else plain

    def frames_at(self, places: Places) -> np.ndarray:
        """The `frames` of a Clifford round on these copies."""
        if self.are_alike:
            return self.frames(0)
        return np.stack([self.frames(place) for place in places], axis=1)

    def table(self, places: Places) -> np.ndarray:
        """The mean `stabiliser_table` of these copies, in their frames."""
        pairs = in_frames(self.pairs.at(places), [self.frames(place) for place in places])
        return self.instance.weights @ stabiliser_table(pairs)

    @functools.cached_property
    def _ranked(self) -> list[int]:
        """The best copies, which a search on unlike pairs keeps to, the best first."""
        values = np.array([correlations(self.mean(place)) for place in range(self.copies)])
        strengths = np.linalg.svd(values[:, 1:, 1:], compute_uv=False).sum(axis=1)
        if not self.has_one_target:
            own = (self.instance._replace(noisy=pair).unpurified() for pair in self.pairs.each)
            strengths = np.array([self.instance.weights @ each for each in own])
        return np.argsort(-strengths.round(12), kind="stable")[:CLIFFORD_PAIRS].tolist()

    def subsets(self, size: int) -> list[Places]:
        """The sets of copies for a round: all of a few, and of more, those of similar quality."""
        if self.are_alike:
            return [tuple(range(size))]
        ranked = self._ranked
        if len(ranked) <= GENERAL_PAIRS + (self.pairs.joint is not None):
            return list(itertools.combinations(ranked, size))
        windows = [tuple(ranked[k : k + size]) for k in range(len(ranked) - size + 1)]
        return windows if size <= GENERAL_PAIRS else windows[:1]
