"""The diagonal and the first off-diagonal of every spin block of σ^⊗n, for qubit states σ.

For σ = [[a, b], [b̄, d]], the diagonal D and the off-diagonal bQ of Sym^k(σ), the second taken
on monomials and not on unit vectors, follow from those of Sym^(k−1)(σ):

    D[r] ← a D[r] + |b|² Q[r],        Q[r] ← D[r − 1] + d Q[r − 1].

No term is negative, so every entry keeps its relative precision. Each state lives on about √k
levels, and the recursion follows just those.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fapure_sdp.symmetry.binomial import log_binomial

# Levels and sectors lighter than this are not followed.
_TAIL = 1e-32
# A pure state's zero eigenvalue is raised to this, so that it has a logarithm.
_LEAST = 1e-100
_STEPS_PER_TRIM = 8


class Band(NamedTuple):
    """One sector's block times its multiplicity, with one column for each state.

    The arrays are overwritten when the next band is made.

    Attributes:
        pairs: The sector's number of singlet pairs.
        levels: The Dicke states, by their number of ones, that the rows stand for.
        weights: The factor that each column of the next two arrays still lacks.
        diagonal: The entries [r, r].
        before: The entries [r − 1, r], divided by b and by `ladder`.
    """

    pairs: int
    levels: slice
    weights: np.ndarray
    diagonal: np.ndarray
    before: np.ndarray
    ladder: np.ndarray


def bands(excited: np.ndarray, coherence: np.ndarray, copies: int) -> Iterator[Band]:
    """The bands of the states with these entries d and |b|², in the sectors that carry weight.

    A tiny imaginary part of the entries is carried along to first order, as a derivative.
    """
    determinant = excited * (1 - excited) - coherence
    major = 0.5 + np.sqrt((np.real(excited) - 0.5) ** 2 + np.real(coherence))
    weights, is_heavy = _sector_weights(determinant, major, copies)
    ground, excited, coherence = (1 - excited) / major, excited / major, coherence / major**2
    diagonal, before = np.zeros((2, copies + 2, len(major)), determinant.dtype)
    diagonal[0], first, stop = 1, 0, 1
    for degree in range(copies - 2 * int(is_heavy.argmax()) + 1):
        if degree:
            old = slice(first, stop)
            onward = diagonal[old] + excited * before[old]
            if stop == degree:
                diagonal[stop] = excited * diagonal[stop - 1]
            diagonal[old] *= ground
            diagonal[old] += coherence * before[old]
            before[first], before[first + 1 : stop + 1] = 0, onward
            stop += 1
        if degree % _STEPS_PER_TRIM == 0:
            sizes = np.real(diagonal[first:stop] + before[first:stop]).max(axis=1)
            present = first + np.flatnonzero(sizes > _TAIL)
            diagonal[present[-1] + 1 : stop] = 0
            first, stop = int(present[0]), int(present[-1]) + 1
        pairs, is_odd = divmod(copies - degree, 2)
        if not is_odd and is_heavy[pairs]:
            levels, ones = slice(first, stop), np.arange(first, stop)
            ladder = np.sqrt((degree - ones + 1) / np.maximum(ones, 1))
            yield Band(
                pairs, levels, weights[pairs], diagonal[levels], before[levels] / major, ladder
            )


def _sector_weights(
    determinant: np.ndarray, major: np.ndarray, copies: int
) -> tuple[np.ndarray, np.ndarray]:
    """multiplicity · det^m · major^(n − 2m), and the sectors where it or its slope counts."""
    pairs = np.arange(copies // 2 + 1)[:, None]
    minor = np.maximum(np.real(determinant) / major, _LEAST)
    share = np.log((copies - 2 * pairs + 1) / (copies - pairs + 1))
    logarithms = log_binomial(pairs, np.asarray(copies), minor) + share
    weights, rates = np.exp(logarithms), pairs * np.exp(logarithms - np.log(minor * major))
    is_heavy = np.maximum(weights, rates).max(axis=1) > _TAIL
    if np.iscomplexobj(determinant):
        return weights + 1j * rates * np.imag(determinant), is_heavy
    return weights, is_heavy
