"""Hermitian matrices that are trigonometric polynomials in some angles."""

import numpy as np

from fapure_sdp.proofs.boxes import vertices


def grid(counts: tuple[int, ...]) -> np.ndarray:
    """Equally spaced values of each angle, shape (Π counts, angles). 2k + 1 fix the degree k."""
    return np.indices(counts).reshape(len(counts), -1).T * (2 * np.pi / np.array(counts))


class Series:
    """X(θ) = Σ C_m exp(i m·θ) for each state, from its samples on a `grid`.

    Derivatives, and bounds on them, are indexed by their order (the first or the second), the
    point or the box, the angle, and the state.
    """

    def __init__(self, samples: np.ndarray) -> None:
        self.counts, self.shape = samples.shape[:-3], samples.shape[-3:]
        terms = np.fft.fftn(samples, axes=range(len(self.counts)), norm="forward")
        terms = terms.reshape(-1, *self.shape)
        orders = np.meshgrid(*(np.fft.fftfreq(k, 1 / k) for k in self.counts), indexing="ij")
        self.orders = np.reshape(orders, (len(self.counts), -1))
        self.terms = terms.reshape(len(terms), -1)
        values = np.linalg.svd(terms, compute_uv=False)
        powers = np.array([abs(self.orders), self.orders**2])
        # At all angles: the trace norms of ∂ᵢᵏX and of ∂ⱼ²∂ᵢᵏX, and the operator norm of ∂ⱼ∂ᵢᵏX.
        self.everywhere = powers @ values.sum(axis=-1)
        self._bend = np.einsum("jm,kim,ms->jkis", powers[1], powers, values.sum(axis=-1))
        self._drift = np.einsum("jm,kim,ms->jkis", powers[0], powers, values[..., 0])

    def values(self, points: np.ndarray) -> np.ndarray:
        return (np.exp(1j * points @ self.orders) @ self.terms).reshape(-1, *self.shape)

    def slopes(self, points: np.ndarray) -> np.ndarray:
        factors = np.array([1j * self.orders, -(self.orders**2)])
        waves = factors[:, None] * np.exp(1j * points @ self.orders)[:, None]
        flat = waves.reshape(-1, len(self.terms)) @ self.terms
        return flat.reshape(2, *points.shape, *self.shape)

    def drift(self, radii: np.ndarray) -> np.ndarray:
        """How far the derivatives can move from the centre of a box, in the operator norm."""
        return np.einsum("bj,jkis->kbis", radii, self._drift)

    def trace_norms(self, boxes: np.ndarray) -> np.ndarray:
        """Bounds on those of the derivatives on each box.

        A norm is convex, so on the multilinear interpolant it is largest at a corner.
        """
        corners, seen = vertices(boxes), {}
        which = [[seen.setdefault(tuple(c), len(seen)) for c in box] for box in corners.tolist()]
        norms = abs(eigenvalues(self.slopes(np.array(list(seen))))).sum(axis=-1)
        rest = np.einsum("bj,jkis->kbis", (boxes[:, 1] - boxes[:, 0]) ** 2 / 8, self._bend)
        return np.minimum(norms[:, which].max(axis=2) + rest, self.everywhere[:, None])


def eigenvalues(matrices: np.ndarray) -> np.ndarray:
    """Those of Hermitian matrices. For a qubit, the closed form is many times faster."""
    if matrices.shape[-1] != 2:
        return np.linalg.eigvalsh(matrices)
    top, bottom = np.real(matrices[..., 0, 0]), np.real(matrices[..., 1, 1])
    spread = np.hypot((top - bottom) / 2, abs(matrices[..., 0, 1]))
    return ((top + bottom) / 2)[..., None] + spread[..., None] * np.array([-1, 1])
