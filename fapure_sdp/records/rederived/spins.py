"""Many copies of qubit states in their spin sectors, from the definition of a spin.

With m singlet pairs, n qubits have the spin n/2 − m, in C(n, m) − C(n, m − 1) ways. A state's
tensor power is diagonal in the eigenbasis of the spin along its Bloch vector. That basis is found
by exponentiating the spin operator: no Clebsch-Gordan coefficient or Wigner function is used.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

# All levels that are lighter than this are together below rounding.
_NEGLIGIBLE = 1e-21


class Levels(NamedTuple):
    """The heaviest eigenvectors of one block of each case's state.

    Attributes:
        weights: Their eigenvalues, times the block's multiplicity: (cases, levels).
        vectors: Shape (cases, rows, levels).
    """

    weights: np.ndarray
    vectors: np.ndarray

    def times(self, other: "Levels") -> "Levels":
        """Those of a tensor product."""
        weights = np.einsum("sl,sm->slm", self.weights, other.weights)
        vectors = np.einsum("sil,sjm->sijlm", self.vectors, other.vectors)
        cases, rows = len(weights), self.vectors.shape[1] * other.vectors.shape[1]
        return Levels(weights.reshape(cases, -1), vectors.reshape(cases, rows, -1))


def bloch_coordinates(states: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each state's smaller eigenvalue, and the polar angle and the azimuth of its Bloch vector."""
    side, height = 2 * states[:, 1, 0], np.real(states[:, 0, 0] - states[:, 1, 1])
    smaller = np.linalg.eigvalsh(states)[:, 0].clip(1e-300, 0.5)
    return smaller, np.arctan2(abs(side), height), np.angle(side)


def level_weights(smaller: np.ndarray, copies: int, pairs: int) -> np.ndarray:
    """A sector's eigenvalues times its multiplicity, down to the last that any state needs."""
    ways = math.comb(copies, pairs) - (math.comb(copies, pairs - 1) if pairs else 0)
    flips = np.arange(pairs, copies - pairs + 1)
    logarithms = np.outer(np.log(smaller), flips) + np.outer(np.log1p(-smaller), copies - flips)
    weights = np.exp(math.log(ways) + logarithms)
    return weights[:, : max(int((weights > _NEGLIGIBLE).sum(axis=1).max()), 1)]


def ladder(degree: int) -> np.ndarray:
    """The entries ⟨k|J₊|k + 1⟩ of the spin degree/2, where k counts the ones."""
    ones = np.arange(1, degree + 1)
    return np.sqrt(ones * (degree + 1.0 - ones))


def spin_levels(states: np.ndarray, copies: int, pairs: int) -> Levels:
    """The levels of the states' tensor powers in one sector, on its Dicke states."""
    smaller, polar, azimuth = bloch_coordinates(states)
    weights, degree = level_weights(smaller, copies, pairs), copies - 2 * pairs
    axes, ones = _eigenvectors_of_x(degree), np.arange(degree + 1)
    turned = np.exp(-1j * np.outer(ones - degree / 2, polar))[..., None]
    turned = np.multiply(turned, axes.T[:, None, : weights.shape[1]], order="C")
    # The eigenvectors are real, so they can act on the real and imaginary parts side by side.
    vectors = (axes @ turned.reshape(degree + 1, -1).view(float)).view(complex)
    phases = np.exp(1j * np.outer(azimuth + np.pi / 2, ones))[..., None]
    return Levels(weights, phases * vectors.reshape(turned.shape).swapaxes(0, 1))


@functools.lru_cache(maxsize=16)
def _eigenvectors_of_x(degree: int) -> np.ndarray:
    """Those of the spin along x, whose eigenvalues rise in steps of 1 from −degree/2."""
    return np.linalg.eigh(np.diag(ladder(degree) / 2, -1))[1]
