"""Bounds on how fast n copies of the noisy states change, all over a box of angles."""

from typing import NamedTuple, Protocol

import numpy as np

from fapure_sdp.arrays import dagger
from fapure_sdp.proofs.series import Series, eigenvalues, grid
from fapure_sdp.symmetry.schur import irreducible_blocks
from fapure_sdp.symmetry.young import dimension, multiplicity, partitions

# The entries that one pass over boxes may hold.
_ENTRIES = 1e6
# σ gets a series of its own up to these copies, this size of its blocks, and these terms.
_MOST_COPIES, _LARGEST, _MOST_TERMS = 8, 25, 350
# A state with a smaller eigenvalue is not inverted.
_SINGULAR = 1e-12
# Stands for a rate that has no bound. It stays finite under the products that follow.
UNBOUNDED = 1e100


class Rates(NamedTuple):
    """Bounds on the first and second derivatives of σ = ρ^⊗n along each angle.

    Each has the shape (2, boxes, angles).

    Attributes:
        absolute: On half the trace norm, averaged over the states.
        relative: The κ in ±∂σ(θ′) ⪯ κ σ(θ), for every state and any two points of the box.
    """

    absolute: np.ndarray
    relative: np.ndarray


class Frame(Protocol):
    """One way to write the states, up to unitaries that the class can undo."""

    def rates(self, boxes: np.ndarray) -> Rates:
        """The bounds on boxes, which are in radians."""
        ...


class AnyStates(NamedTuple):
    """Bernstein's inequality: a probability of degree n has derivatives within n/2 and n²/2."""

    copies: int

    def rates(self, boxes: np.ndarray) -> Rates:
        each = np.ones(boxes[:, 0].shape)
        absolute = np.multiply.outer([self.copies / 2, self.copies**2 / 2], each)
        return Rates(absolute, np.full(absolute.shape, UNBOUNDED))


class KnownStates:
    """States whose one copy is a series of this degree in each angle."""

    def __init__(self, single: Series, degree: int, weights: np.ndarray, copies: int) -> None:
        self.single, self.weights, self.copies = single, weights, copies
        self.power = _power(single, degree, copies)

    def rates(self, boxes: np.ndarray) -> Rates:
        entries = 2 ** (boxes.shape[-1] + 2) * max((self.power or self.single).terms.shape)
        parts = np.array_split(boxes, min(int(len(boxes) * entries / _ENTRIES) + 1, len(boxes)))
        absolute = np.concatenate([self._absolute(part) for part in parts], axis=1)
        return Rates(absolute, np.concatenate([self._relative(part) for part in parts], axis=1))

    def _absolute(self, boxes: np.ndarray) -> np.ndarray:
        if self.power:
            return self.power.trace_norms(boxes) @ self.weights / 2
        return self._of_copies(*self.single.trace_norms(boxes)) @ self.weights / 2

    def _relative(self, boxes: np.ndarray) -> np.ndarray:
        centres, radii, n = boxes.mean(axis=1), (boxes[:, 1] - boxes[:, 0]) / 2, self.copies
        values, vectors = np.linalg.eigh(self.single.values(centres))
        is_invertible, values = values[..., 0] > _SINGULAR, np.maximum(values, _SINGULAR)
        whitening = (vectors / np.sqrt(values)[..., None, :])[:, None]
        norms = abs(eigenvalues(dagger(whitening) @ self.single.slopes(centres) @ whitening))
        first, second = norms.max(axis=-1) + self.single.drift(radii) / values[:, None, :, 0]
        # On the box, ρ lies between 1 − η and 1 + η times its value at the centre.
        eta = np.einsum("bi,bis->bs", radii, first)
        is_bounded, eta = is_invertible & (eta < 0.99), np.minimum(eta, 0.99)
        exponent = (n - 1) * np.log1p(eta) - n * np.log1p(-eta)
        relative = np.exp(np.minimum(exponent, 100))[:, None] * self._of_copies(first, second)
        return np.where((is_bounded & (exponent < 100))[:, None], relative, UNBOUNDED).max(axis=-1)

    def _of_copies(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The product rule, for bounds on the derivatives of one copy."""
        n = self.copies
        return np.array([n * first, n * second + n * (n - 1) * first**2])


def _power(single: Series, degree: int, copies: int) -> Series | None:
    """The series of σ, where that is small. Its blocks, each times its multiplicity, have the
    same trace norms. The product rule overstates them, by a factor that grows with n."""
    states, dim, _ = single.shape
    if not 1 < copies <= _MOST_COPIES or dim > 4:
        return None
    counts = tuple(1 if count == 1 else 2 * degree * copies + 1 for count in single.counts)
    size, terms = sum(map(dimension, partitions(dim, copies))), np.prod(counts)
    if size > _LARGEST or terms > _MOST_TERMS or terms * states * size**2 > _ENTRIES:
        return None
    samples, start = np.zeros((terms * states, size, size), complex), 0
    copy = single.values(grid(counts)).reshape(-1, dim, dim)
    for diagram, blocks in irreducible_blocks(copy, copies).items():
        part = slice(start, start := start + blocks.shape[-1])
        samples[:, part, part] = multiplicity(diagram) * blocks
    return Series(samples.reshape(*counts, states, size, size))
