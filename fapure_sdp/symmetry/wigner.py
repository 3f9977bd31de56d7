"""Entries of Wigner's rotation matrices, at a cost that does not grow with the spin.

Level r of spin k/2 is the Dicke state of k qubits with r ones.
"""

import functools

import numpy as np
from scipy.special import eval_jacobi, xlog1py, xlogy

# The weight that a rotated level may have outside its window.
WINDOW_TAIL = 1e-30


def log_factorials(count: int) -> np.ndarray:
    """log 0!, log 1!, ... up to at least `count`, in extended precision where there is one.

    Differences of these are needed to 1e-12 while they themselves reach 1e7.
    """
    return _log_factorials(1 << int(count).bit_length())


@functools.lru_cache(maxsize=4)
def _log_factorials(size: int) -> np.ndarray:
    return np.cumsum(np.log(np.maximum(np.arange(size, dtype=np.longdouble), 1)))


def wigner_small(degree: int, rows: np.ndarray, levels: np.ndarray, tilt: np.ndarray) -> np.ndarray:
    """⟨row| R_y(θ) |level⟩ in spin `degree`/2, with one tilt sin²(θ/2) for each level."""
    # Past a quarter turn, measure from the other pole, where the polynomial is accurate.
    far = tilt > 0.5
    tilt = np.where(far, 1 - tilt, tilt)
    seen = np.where(far, degree - rows[:, None], rows[:, None])
    order: np.ndarray = np.minimum(np.minimum(seen, levels), degree - np.maximum(seen, levels))
    sines, cosines = np.abs([seen - levels, degree - seen - levels])
    table = log_factorials(degree)
    ratio = table[degree - order] - table[order + cosines] + table[order] - table[order + sines]
    exponent = ratio.astype(float) + xlogy(sines, tilt) + xlog1py(cosines, -tilt)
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
