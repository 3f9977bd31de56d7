"""The paper's pre-processing as a set of encoders: the same unitary on each copy."""

import functools

import numpy as np

from fapure_jax.search.seesaw.ascent import Encoders, polar
from fapure_sdp.arrays import kron
from fapure_sdp.families.assisted.network import Network
from fapure_sdp.symmetry.orbits import sorted_words, word_norms


class LocalUnitaries(Encoders):
    """A point is the transpose of a unitary U, of shape (1, d, d), and its encoder is U^⊗n.

    Args:
        basis: The span of the inputs, in Sym^n.
        embedding: The isometry from Sym^n into the levels of all blocks.
    """

    def __init__(
        self, network: Network, copies: int, basis: np.ndarray, embedding: np.ndarray
    ) -> None:
        super().__init__(network)
        self.basis, self.embedding = basis, embedding
        self.splits = [last_copy(network.outputs, count) for count in range(1, copies + 1)]

    def lift(self, points: np.ndarray) -> np.ndarray:
        power = points
        for split in self.splits[1:]:
            power = split.T @ kron(power, points) @ split
        return self.basis.T @ power @ self.embedding.T

    def step(self, points: np.ndarray, encoders: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """A shifted power iteration, on the part of the slope that a turn of one copy sees."""
        here, towards = (
            (rows @ self.embedding @ self.splits[-1].T).reshape(len(rows), 1, -1, points.shape[-1])
            for rows in (encoders, slopes)
        )
        return polar(points + points @ here.conj().mT @ towards)


@functools.lru_cache(maxsize=128)
def last_copy(dim: int, copies: int) -> np.ndarray:
    """The isometry from Sym^n into Sym^(n−1) ⊗ C^d, in the Dicke bases."""
    words = {tuple(word): place for place, word in enumerate(sorted_words(dim, copies).tolist())}
    shorter = sorted_words(dim, copies - 1).tolist()
    places = [words[tuple(sorted([*word, level]))] for word in shorter for level in range(dim)]
    isometry = np.zeros((len(places), len(words)))
    norms = np.repeat(word_norms(dim, copies - 1), dim) / word_norms(dim, copies)[places]
    isometry[np.arange(len(places)), places] = norms
    return isometry
