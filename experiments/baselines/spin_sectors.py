"""Post-processing of thousands of qubit copies, by eigenvectors of the spin and cvxpy."""

import math

import numpy as np
from scipy.linalg import eigh_tridiagonal

from experiments.baselines.postp import best_channel

# Levels below this weight are dropped, and so are directions with this much of their sector's.
_LIGHT, _FAINT = 1e-13, 1e-16
# SCS is quick up to this many copies.
_FEW = 6


def sector_postp(noisy: np.ndarray, targets: np.ndarray, weights: np.ndarray, copies: int) -> float:
    """The best fidelity on copies of qubit states, to about 1e-8, with no certificate.

    In the sector of spin j, σ^⊗n has the eigenvectors of the spin along σ's Bloch vector, with
    the eigenvalues a^(n/2 + m) b^(n/2 − m). Each sector is solved on the span of the heavy ones.
    """
    logarithms, total = np.log(np.linalg.eigvalsh(noisy).clip(1e-300)), 0.0
    # Clarabel stalls near 1e-8 on complex states, by an amount that depends on rounding.
    solver = "scs" if copies <= _FEW else "clarabel"
    for pairs in range(copies // 2 + 1):
        degree = copies - 2 * pairs
        repeats = math.log(math.comb(copies, pairs) * (degree + 1) // (copies - pairs + 1))
        minority = pairs + np.arange(degree + 1)
        shares = weights[:, None] * np.exp(repeats + logarithms @ [minority, copies - minority])
        owners, ranks = np.nonzero(shares > _LIGHT)
        if not owners.size:
            continue
        counts = np.bincount(owners, minlength=len(noisy))
        levels = [_levels(s.T, degree, k) for s, k in zip(noisy, counts, strict=True) if k]
        weight = shares[owners, ranks].sum()
        columns = np.hstack(levels) * np.sqrt(shares[owners, ranks] / weight)
        _, values, right = np.linalg.svd(columns, full_matrices=False)
        within = (values[:, None] * right)[values**2 > _FAINT]
        kets = (within[:, None] * targets[owners].T).reshape(-1, len(owners))
        accuracy = min(1e-11 / weight, 1e-3)
        total += weight * best_channel(kets @ kets.conj().T, 2, solver, accuracy)[0]
    return total


def _levels(state: np.ndarray, degree: int, count: int) -> np.ndarray:
    """The top eigenvectors of Σ_copies σ on the Dicke states of `degree` qubits, as columns."""
    ones, coherence = np.arange(degree + 1), state[1, 0]
    diagonal = ((degree - ones) * state[0, 0] + ones * state[1, 1]).real
    hopping = abs(coherence) * np.sqrt(ones[1:] * ones[:0:-1])
    _, vectors = eigh_tridiagonal(-diagonal, -hopping, select="i", select_range=(0, count - 1))
    return (coherence / abs(coherence) if coherence else 1.0) ** ones[:, None] * vectors
