"""The levels of many copies of qudit states: the eigenvectors of their blocks, with weights."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import gammaln

from fapure_sdp.families.recovery.blocks import Recovery
from fapure_sdp.families.recovery.spin import Levels
from fapure_sdp.families.recovery.truncation import emphasis
from fapure_sdp.symmetry import spectrum as young
from fapure_sdp.symmetry.weight_vectors import block_columns, pattern_weights
from fapure_sdp.symmetry.young import Partition, multiplicity

# A zero eigenvalue is raised to this, so that it has a logarithm.
_LEAST = 1e-300
# More diagrams or levels than these are not even listed: their blocks would fit nowhere.
_MOST_DIAGRAMS, _MOST_LEVELS = 2e5, 2e7


class Spectra(NamedTuple):
    """The transposed states, each as falling eigenvalues and their eigenvectors.

    Attributes:
        shares: The states' weights for choosing levels.
    """

    values: np.ndarray
    bases: np.ndarray
    shares: np.ndarray

    @classmethod
    def of(cls, recovery: Recovery) -> Self:
        values, bases = np.linalg.eigh(recovery.states.mT)
        values = np.maximum(values[:, ::-1], _LEAST)
        return cls(values / values.sum(axis=1, keepdims=True), bases[..., ::-1], emphasis(recovery))

    def weights(self, diagram: Partition) -> np.ndarray:
        """Each level's eigenvalue times the multiplicity, shape (states, levels)."""
        exponents = np.log(self.values) @ pattern_weights(diagram).T
        return np.exp(exponents + math.log(multiplicity(diagram)))

    def least(self, cutoff: float) -> np.ndarray:
        """The weight that a level of each state must have to be kept."""
        return cutoff / self.shares[:, None]

    def select(self, copies: int, budget: float) -> tuple[float, list[Partition]] | None:
        """A cutoff below which the levels weigh at most `budget`, and the diagrams above it.

        There is none if the levels are too many to list.
        """
        dim, candidates = self.values.shape[1], []
        for values in self.values:
            if young.diagram_count(values, copies) > _MOST_DIAGRAMS:
                return None
            diagrams = young.likely_diagrams(values, copies)
            sizes = young.log_spread(young.hooks(diagrams)) - gammaln(np.arange(1, dim + 1)).sum()
            heaviest = gammaln(copies + 1) - gammaln(diagrams + 1).sum(axis=1)
            heaviest += young.log_multiplicity_share(diagrams) + diagrams @ np.log(values)
            counts = heaviest + sizes > math.log(budget / 10 / len(diagrams))
            if np.exp(np.minimum(sizes[counts], 99)).sum() * len(self.values) > _MOST_LEVELS:
                return None
            candidates += map(tuple, diagrams[counts].tolist())
        stakes = {d: self.weights(d) * self.shares[:, None] for d in sorted(set(candidates))[::-1]}
        ranked = np.sort(np.concatenate([stake.ravel() for stake in stakes.values()]))
        first = ranked[np.searchsorted(np.cumsum(ranked), 0.8 * budget)]
        # Equal weights are common, and rounding must not put some of them below the cutoff.
        cutoff = float(first) * (1 - 1e-6)
        return cutoff, [diagram for diagram, stake in stakes.items() if stake.max() >= cutoff]

    def levels(
        self, diagrams: Sequence[Partition], cutoff: float
    ) -> list[tuple[Levels, np.ndarray, np.ndarray]]:
        """For each diagram, the levels above the cutoff, their weights and their vectors."""
        weights = {diagram: self.weights(diagram) for diagram in diagrams}
        kept = {diagram: weights[diagram] >= self.least(cutoff) for diagram in diagrams}
        vectors = [
            block_columns(basis, {d: np.flatnonzero(kept[d][state]) for d in diagrams})
            for state, basis in enumerate(self.bases)
        ]
        found = []
        for diagram in diagrams:
            owner, level = np.nonzero(kept[diagram])
            columns = np.hstack([each.pop(diagram) for each in vectors])
            levels = Levels(0, owner, level, np.ones(len(owner), bool))
            found.append((levels, weights[diagram][owner, level], columns))
        return found
