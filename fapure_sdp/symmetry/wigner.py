"""Entries of Wigner's rotation matrices, at a cost that does not grow with the spin.

Level r of spin k/2 is the Dicke state of k qubits with r ones.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import eval_jacobi

from fapure_sdp.symmetry.binomial import log_binomial, log_choose

# The weight that a rotated level may have outside its window.
WINDOW_TAIL = 1e-30
# Within this many rows of a pole the logarithms are small, and can be added as they are.
_NEAR_POLE = 1000


def log_prefactor(
    degree: int, order: np.ndarray, sines: np.ndarray, cosines: np.ndarray, tilt: np.ndarray
) -> np.ndarray:
    """log of the square of what multiplies the Jacobi polynomial. With k = 2o + s + c, it is

    t^s (1 − t)^c · C(k, o + s) / C(k, o).
    """
    reach = order + sines
    if (most := reach.max(initial=0)) <= _NEAR_POLE:
        counts = np.arange(most + 1)
        ways = log_choose(counts, degree - counts)
        powers = sines * np.log(np.maximum(tilt, 1e-300)) + cosines * np.log1p(-tilt)
        return ways[reach] - ways[order] + powers
    chance = log_binomial(sines, degree - order, tilt)
    return chance - order * np.log1p(-tilt) - log_choose(order, sines)


def wigner_small(
    degree: int,
    rows: np.ndarray,
    levels: np.ndarray,
    tilt: np.ndarray,
    prefactor: Callable[..., np.ndarray] = log_prefactor,
) -> np.ndarray:
    """⟨row| R_y(θ) |level⟩ in spin `degree`/2, with one tilt sin²(θ/2) for each level."""
    # Past a quarter turn, measure from the other pole, where the polynomial is accurate.
    far = tilt > 0.5
    tilt = np.where(far, 1 - tilt, tilt)
    seen = np.where(far, degree - rows[:, None], rows[:, None])
    order: np.ndarray = np.minimum(np.minimum(seen, levels), degree - np.maximum(seen, levels))
    sines, cosines = np.abs([seen - levels, degree - seen - levels])
    exponent = prefactor(degree, order, sines, cosines, tilt)
    flips = np.maximum(levels - seen, 0) + far * levels
    polynomial = eval_jacobi(order, sines, cosines, 1 - 2 * tilt)
    # Far out in the tail the prefactor is below the least float, and the polynomial may overflow.
    amplitude = np.exp(exponent / 2)
    return (1 - 2 * (flips % 2)) * amplitude * np.where(amplitude > 0, polynomial, 0.0)


def window(degree: int, levels: np.ndarray, tilt: np.ndarray) -> np.ndarray:
    """The rows outside which each rotated level has a weight below `WINDOW_TAIL`.

    Level r is at most k + 1 times the even mixture of the product states at its latitude. After
    the rotation, the ones of each such state are binomial, with a mean between those of the two
    that end up nearest the poles. Bernstein's inequality bounds the tails of these two.
    """
    latitude, turn = np.arcsin(np.sqrt(levels / max(degree, 1))), np.arcsin(np.sqrt(tilt))
    ones = np.sin([turn - latitude, turn + latitude]) ** 2
    rarity = np.log(2 * (degree + 1) / WINDOW_TAIL)
    spread = rarity / 3 + np.sqrt(rarity**2 / 9 + 2 * rarity * degree * ones * (1 - ones))
    first = np.clip(np.ceil(degree * ones - spread).min(axis=0), 0, degree).astype(int)
    last = np.clip(np.floor(degree * ones + spread).max(axis=0), 0, degree).astype(int)
    size = last.max() + 2
    opened = np.bincount(first, minlength=size) - np.bincount(last + 1, minlength=size)
    return np.flatnonzero(np.cumsum(opened))
