"""Bounds on how fast n copies of the noisy states change, all over a box of angles."""

from typing import NamedTuple, Protocol

import numpy as np

from fapure_sdp.arrays import dagger

# The entries that one pass over boxes may hold.
_ENTRIES = 1e6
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

    def rates(self, centres: np.ndarray, radii: np.ndarray) -> Rates:
        """The bounds on boxes with these centres and half widths, of shape (boxes, angles)."""
        ...


class AnyStates(NamedTuple):
    """Bernstein's inequality: a probability of degree n has derivatives within n/2 and n²/2."""

    copies: int

    def rates(self, centres: np.ndarray, radii: np.ndarray) -> Rates:
        absolute = np.multiply.outer([self.copies / 2, self.copies**2 / 2], np.ones(radii.shape))
        return Rates(absolute, np.full(absolute.shape, UNBOUNDED))


class Series:
    """States as a trigonometric polynomial ρ(θ) = Σ C_m exp(i m·θ), from samples on a grid."""

    def __init__(self, samples: np.ndarray, weights: np.ndarray, copies: int) -> None:
        grid, self.shape = samples.shape[:-3], samples.shape[-3:]
        terms = np.fft.fftn(samples, axes=range(len(grid)), norm="forward").reshape(-1, *self.shape)
        orders = np.meshgrid(*(np.fft.fftfreq(count, 1 / count) for count in grid), indexing="ij")
        self.orders = np.reshape(orders, (len(grid), -1))
        self.terms, self.weights, self.copies = terms.reshape(len(terms), -1), weights, copies
        values = np.linalg.svd(terms, compute_uv=False)
        # In the trace norm and the operator norm: bounds at all angles on ∂ᵢᵏρ, and on ∂ⱼ∂ᵢᵏρ.
        norms = np.array([values.sum(axis=-1), values[..., 0]])
        powers = np.array([abs(self.orders), self.orders**2])
        self.everywhere = np.einsum("kim,nms->nkis", powers, norms)
        self.drift = np.einsum("jm,kim,nms->njkis", powers[0], powers, norms)

    def rates(self, centres: np.ndarray, radii: np.ndarray) -> Rates:
        step = max(int(_ENTRIES / (7 * max(self.terms.shape))), 1)
        parts = [
            self._rates(centres[k : k + step], radii[k : k + step])
            for k in range(0, len(centres), step)
        ]
        return Rates(*(np.concatenate(part, axis=1) for part in zip(*parts, strict=True)))

    def _rates(self, centres: np.ndarray, radii: np.ndarray) -> Rates:
        waves, n = np.exp(1j * centres @ self.orders), self.copies
        states = (waves @ self.terms).reshape(-1, *self.shape)
        factors = np.array([1j * self.orders, -(self.orders**2)])
        # Indexed by the order of the derivative, the box, the angle and the state.
        slopes = (factors[:, None] * waves[:, None]) @ self.terms
        slopes = slopes.reshape(2, *radii.shape, *self.shape)
        trace_drift, drift = np.einsum("bj,njkis->nkbis", radii, self.drift)

        norms = abs(_eigenvalues(slopes)).sum(axis=-1) + trace_drift
        first, second = np.minimum(norms, self.everywhere[0, :, None])
        absolute = np.array([n * first, n * second + n * (n - 1) * first**2]) @ self.weights / 2

        values, vectors = np.linalg.eigh(states)
        is_invertible, values = values[..., 0] > 1e-12, np.maximum(values, 1e-12)
        whitening = (vectors / np.sqrt(values)[..., None, :])[:, None]
        norms = abs(_eigenvalues(dagger(whitening) @ slopes @ whitening)).max(axis=-1)
        first, second = norms + drift / values[:, None, :, 0]
        # On the box, ρ lies between 1 − η and 1 + η times its value at the centre.
        eta = np.einsum("bi,bis->bs", radii, first)
        is_bounded, eta = is_invertible & (eta < 0.99), np.minimum(eta, 0.99)
        exponent = (n - 1) * np.log1p(eta) - n * np.log1p(-eta)
        growth = np.exp(np.minimum(exponent, 100))[:, None]
        relative = growth * np.array([n * first, n * second + n * (n - 1) * first**2])
        is_bounded &= exponent < 100
        return Rates(absolute, np.where(is_bounded[:, None], relative, UNBOUNDED).max(axis=-1))


def _eigenvalues(matrices: np.ndarray) -> np.ndarray:
    """Those of Hermitian matrices. For a qubit, the closed form is many times faster."""
    if matrices.shape[-1] != 2:
        return np.linalg.eigvalsh(matrices)
    top, bottom = matrices[..., 0, 0].real, matrices[..., 1, 1].real
    spread = np.hypot((top - bottom) / 2, abs(matrices[..., 0, 1]))
    return ((top + bottom) / 2)[..., None] + spread[..., None] * np.array([-1, 1])
