"""The Haar ensemble, as a finite weighted ensemble with the same moments."""

import functools
import itertools
import re

import numpy as np
from scipy.special import roots_jacobi

from fapure_sdp.arguments import as_count
from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.limits import MAX_DIMENSION, MAX_STATES, count_copies, what_fits

# Up to this dimension the product design of one copy is small too.
_LARGEST_PRODUCT_DESIGN = 4


def logical_dimension(name: str) -> int | None:
    """The K of the name "haar:K"; `None` for any other name."""
    kind, colon, dim = name.partition(":")
    if kind != "haar" or not colon:
        return None
    if not re.fullmatch("[0-9]{1,9}", dim.strip()):
        raise InputError(f'"haar:K" needs a whole number K, such as "haar:4", got {name!r:.60}.')
    return as_count(int(dim), 'K in "haar:K"', least=2, most=MAX_DIMENSION)


def haar_ensemble(dim: int, copies: int) -> tuple[np.ndarray, np.ndarray]:
    """Kets and weights that stand for all pure states, exactly for up to `copies` copies."""
    if copies == 1 and dim > _LARGEST_PRODUCT_DESIGN:
        return pair_design(dim)
    if _nodes(dim, copies + 1) > MAX_STATES:
        fits = next(n for n in itertools.count(1) if _nodes(dim, n + 2) > MAX_STATES)
        raise LimitError(
            f"The Haar ensemble of dimension {dim} with {count_copies(copies)} needs more than "
            f"the limit of {MAX_STATES:,} quadrature states. {what_fits(fits)}"
        )
    return haar_design(dim, copies + 1)


def _nodes(dim: int, degree: int) -> int:
    return ((degree // 2 + 1) * (degree + 1)) ** (dim - 1)


@functools.lru_cache(maxsize=8)
def pair_design(dim: int) -> tuple[np.ndarray, np.ndarray]:
    """About d² kets and weights whose average of |ψ⟩⟨ψ|^⊗2 is the Haar average.

    They are the basis states, and for a prime p ≥ d the kets with the phases 2π (s k² + t k) / p.
    The sum and the sum of squares of two levels tell the pair, so the unbalanced terms cancel.
    """
    prime = next(p for p in itertools.count(max(dim, 3)) if all(p % k for k in range(2, p)))
    (squares, slopes), levels = np.divmod(np.arange(prime**2)[:, None], prime), np.arange(dim)
    phases = (squares * levels**2 + slopes * levels) % prime
    kets = np.vstack([np.eye(dim), np.exp(2j * np.pi * phases / prime) / np.sqrt(dim)])
    return kets, np.repeat([1 / dim, dim / prime**2], [dim, prime**2]) / (dim + 1)


@functools.lru_cache(maxsize=8)
def haar_design(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Kets and weights whose average of |ψ⟩⟨ψ|^⊗degree is the Haar average.

    A Haar ket has uniform phases, and populations uniform on the simplex. Equally spaced phases
    cancel every unbalanced monomial. What is left is a polynomial in the populations, which
    Gauss-Jacobi nodes integrate one level at a time.
    """
    phases = np.exp(2j * np.pi * np.arange(degree + 1) / (degree + 1))
    kets, weights = np.ones((1, 1), complex), np.ones(1)
    for level in range(1, dim):
        nodes, node_weights = roots_jacobi(degree // 2 + 1, level - 1, 0)
        population = np.repeat((1 + nodes) / 2, len(phases))
        amplitudes = np.sqrt(population) * np.tile(phases, len(nodes))
        earlier = np.kron(kets, np.sqrt(1 - population)[:, None])
        kets = np.column_stack([earlier, np.tile(amplitudes, len(kets))])
        weights = np.kron(weights, np.repeat(node_weights, len(phases)))
    return kets, weights / weights.sum()
