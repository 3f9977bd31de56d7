"""Choi matrices of the named channels, from their parameters, in NumPy or JAX."""

import math

import numpy as np

from fapure_sdp.arrays import Tensor, namespace, projector, root

# The Choi matrices of conjugation by 1, X, Y and Z, all real.
PAULI_CHOIS = projector(np.array([[1.0, 0, 0, 1], [0, 1, 1, 0], [0, 1, -1, 0], [1, 0, 0, -1]]))


def pauli_choi(rates: Tensor) -> Tensor:
    """X, Y and Z errors with these three probabilities."""
    errors = PAULI_CHOIS[1:] - PAULI_CHOIS[0]
    return PAULI_CHOIS[0] + namespace(rates).tensordot(rates, errors, 1)


def relaxation_choi(decay: Tensor, excitation: Tensor, coherence: Tensor) -> Tensor:
    """|1⟩ → |0⟩ and |0⟩ → |1⟩ with these probabilities, and ⟨0|ρ|1⟩ scaled by `coherence`."""
    return (
        np.diag([1.0, 0, 0, 1])
        + decay * np.diag([0.0, 0, 1, -1])
        + excitation * np.diag([-1.0, 1, 0, 0])
        + coherence * np.fliplr(np.diag([1.0, 0, 0, 1]))
    )


def damping_choi(survival: Tensor) -> Tensor:
    """Amplitude damping."""
    return relaxation_choi(1 - survival, 0.0, root(survival))


def depolarizing_choi(survival: Tensor, dim: int) -> Tensor:
    """ρ ↦ survival · ρ + (1 − survival) · 1/dim."""
    return survival * unitary_choi(np.eye(dim)) + (1 - survival) * np.eye(dim * dim) / dim


def flip_choi(survival: Tensor, pauli: int) -> Tensor:
    """One kind of error: X, Y or Z for `pauli` = 1, 2 or 3."""
    return survival * PAULI_CHOIS[0] + (1 - survival) * PAULI_CHOIS[pauli]


def unitary_choi(matrix: Tensor) -> Tensor:
    """ρ ↦ UρU†."""
    return projector(matrix.T.reshape(-1))


def rotation_y(angle: Tensor) -> Tensor:
    """The matrix exp(−i · angle · Y/2)."""
    xp = namespace(angle)
    return xp.cos(angle / 2) * np.eye(2) + xp.sin(angle / 2) * np.array([[0.0, -1], [1, 0]])


def gell_mann(dim: int) -> np.ndarray:
    """The generalised Gell-Mann matrices, which are X, Y and Z for a qubit."""
    unit = np.eye(dim * dim).reshape(dim, dim, dim, dim)
    generators = []
    for k in range(1, dim):
        for j in range(k):
            generators += [unit[j, k] + unit[k, j], 1j * (unit[k, j] - unit[j, k])]
        diagonal = sum(unit[j, j] for j in range(k)) - k * unit[k, k]
        generators.append(diagonal * math.sqrt(2 / (k * (k + 1))))
    return np.array(generators)
