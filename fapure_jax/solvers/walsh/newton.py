"""The Newton system of a `WalshSet`, whose matrix is never formed in full.

That matrix is H = D + T E T, with D and E diagonal, so conjugate gradients apply it by two fast
transforms. They slow down as the gap closes, because of the *free* variables: those that stay off
their bounds, where D is small. They are about a sixth of all. So their block of H is factorised and
eliminated. Its entries cost little: up to signs, (T E T)_ij depends only on i XOR j.
"""

import itertools
from typing import Any

import numpy as np
from scipy.linalg import get_blas_funcs, get_lapack_funcs

from fapure_jax.solvers.threads import blas_threads
from fapure_sdp.conic.walsh import WalshSet, transform

# Rounding can leave the block indefinite. Its diagonal is raised by these fractions in turn.
_SHIFTS = 2e-15 * 30.0 ** np.arange(6)
_MOST_ITERATIONS = 5000
# The rows of the block that are gathered at once, so that they stay in the cache.
_ROWS = 4
# Called directly, these neither copy nor scan a factor of gigabytes.
_DIVIDE: Any = get_blas_funcs("trsv", dtype=float)
_CHOLESKY: Any = get_lapack_funcs("potrf", dtype=float)


class NewtonSystem:
    """H at one point. With both W and S, each string's variables are sheared to make D diagonal.

    Args:
        weights: Each inequality's multiplier over its slack, the direct ones first.
        free: How many variables to eliminate.

    Attributes:
        iterations: Those of conjugate gradients so far.
        has_stalled: Whether a solve has ended short of its accuracy.

    Raises:
        LinAlgError: The block is not positive.
    """

    def __init__(self, program: WalshSet, weights: np.ndarray, free: int) -> None:
        direct, transposed = np.split(weights, [len(program.direct.offset)])
        self._rows, self._shear = program.transposed.linear, None
        self._diagonal = direct[:1] + direct[1:2]
        if program.probabilistic:
            self._shear = direct[1] / self._diagonal[0]
            self._diagonal = np.stack([self._diagonal[0], direct[2] + direct[0] * self._shear])
        self._blocks = np.einsum("ra,rb,rs->abs", self._rows, self._rows, transposed)
        mean = self._mean(transposed)
        self._diagonal = self._diagonal + _SHIFTS[0] * mean
        self._free = np.sort(np.argsort(self._diagonal / mean, axis=None)[:free])
        if free:
            self._factor = self._factorised(mean)
            # The free variables absorb about as many of the largest weights.
            mean = self._mean(np.minimum(transposed, np.sort(transposed, axis=None)[-free]))
        self._scales = 1 / (self._diagonal + mean)
        self._scales.flat[self._free] = 0
        self.iterations, self.has_stalled = 0, False

    def solve(
        self, slopes: np.ndarray, error: float, start: np.ndarray | None = None
    ) -> np.ndarray:
        """H⁻¹ `slopes`, until no residual squared is above `error` times its entry of D."""
        slopes, u = self._pulled(slopes), np.zeros(slopes.shape) if start is None else start.copy()
        if self._shear is not None:
            u[0] -= self._shear * u[1]
        u = self._completed(u, slopes)
        residual, allowed = slopes - self._times(u), np.sqrt(error * self._diagonal)
        # The factor has settled these as far as rounding lets it.
        allowed.flat[self._free] = np.inf
        direction, before = np.zeros(slopes.shape), 1.0
        for _ in range(_MOST_ITERATIONS):
            if not (abs(residual) > allowed).any():
                break
            self.iterations += 1
            step = self._completed(self._scales * residual, residual)
            size = np.vdot(residual, step)
            direction, before = step + size / before * direction, size
            image = self._times(direction)
            length = size / np.vdot(direction, image)
            u += length * direction
            residual -= length * image
        else:
            self.has_stalled = True
        return self._pushed(u)

    def _pushed(self, u: np.ndarray) -> np.ndarray:
        """W and S, from the sheared variables."""
        return u if self._shear is None else np.stack([u[0] + self._shear * u[1], u[1]])

    def _pulled(self, slopes: np.ndarray) -> np.ndarray:
        """Slopes in the sheared variables, from those in W and S."""
        if self._shear is None:
            return slopes
        return np.stack(np.broadcast_arrays(slopes[0], slopes[1] + self._shear * slopes[0]))

    def _mean(self, weights: np.ndarray) -> np.ndarray:
        """The diagonal of T E T, for these weights of the transposed inequalities."""
        squares = self._pulled(self._rows.T[..., None]) ** 2
        return np.tensordot(weights.mean(axis=1), squares, (0, 1))

    def _times(self, u: np.ndarray) -> np.ndarray:
        image = np.einsum("abs,bs->as", self._blocks, transform(self._pushed(u)))
        return self._diagonal * u + self._pulled(transform(image))

    def _completed(self, u: np.ndarray, residual: np.ndarray) -> np.ndarray:
        """u, with the free variables moved to where H u and the residual agree on them."""
        if self._free.size:
            rest = _DIVIDE(self._factor, (residual - self._times(u)).flat[self._free], lower=1)
            u.flat[self._free] += _DIVIDE(self._factor, rest, lower=1, trans=1)
        return u

    def _factorised(self, mean: np.ndarray) -> np.ndarray:
        operators, size = self._diagonal.shape
        signs = np.sign(transform(np.eye(1, size))[0])
        kernels = transform((self._blocks * signs).reshape(-1, size)) * signs * signs[0] / size**0.5
        kernels = kernels.reshape(operators, operators, size)
        kinds, strings = np.divmod(self._free, size)
        basis = np.eye(operators)[:, kinds] * signs[strings]
        if self._shear is not None:
            basis[0] += self._shear[strings] * basis[1]
        count = len(strings)
        matrix = np.zeros((count, count))
        for shift in _SHIFTS:
            for start in range(0, count, _ROWS):
                rows = slice(start, start + _ROWS)
                differences = strings[rows, None] ^ strings[start:]
                matrix[rows, start:] = sum(
                    kernels[a, b].take(differences) * basis[a, rows, None] * basis[b, start:]
                    for a, b in itertools.product(range(operators), repeat=2)
                )
            matrix.flat[:: count + 1] += (self._diagonal + shift * mean).flat[self._free]
            with blas_threads(count):
                factor, failure = _CHOLESKY(matrix.T, lower=1, clean=0, overwrite_a=1)
            if not failure:
                return factor
        raise np.linalg.LinAlgError("The block of the free variables is not positive.")
