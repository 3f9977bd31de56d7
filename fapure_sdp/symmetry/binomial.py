"""Logarithms of binomials that keep their digits up to a million trials, in float64.

log n! reaches 1e7, and differences of it are needed to 1e-12. So each log k! is split into
k log k − k and a small remainder, and the large parts are cancelled on paper.
"""

import functools
import math

import numpy as np

# From here on, Stirling's series is exact to rounding after three terms.
_SERIES = 128
# Keeps a mean of zero out of a denominator.
_LEAST = 1e-300


def log_choose(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """log C(first + second, first), for arrays of counts."""
    total = first + second
    rest = _remainders(int(np.max(total, initial=0)))
    large = first * np.log1p(second / np.maximum(first, 1))
    large += second * np.log1p(first / np.maximum(second, 1))
    return rest[total] - rest[first] - rest[second] + large


def log_binomial(hits: np.ndarray, trials: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """log[C(trials, hits) chance^hits (1 − chance)^(trials − hits)], for a chance of at most 1/2.

    The error is about one rounding of the distance from `hits` to its mean.
    """
    rest = _remainders(int(np.max(trials, initial=0)))
    misses, mean = trials - hits, np.maximum(trials * chance, _LEAST)
    others = np.maximum(trials - mean, _LEAST)
    # A count of zero has no term, and its logarithm is kept finite.
    excess = hits - mean
    large = hits * np.log1p(excess * (hits > 0) / mean)
    large += misses * np.log1p(-excess * (misses > 0) / others)
    return rest[trials] - rest[hits] - rest[misses] - large


def _remainders(count: int) -> np.ndarray:
    """log k! − (k log k − k), for k from 0 to at least `count`."""
    return _table(max(1 << count.bit_length(), _SERIES))


@functools.cache
def _table(size: int) -> np.ndarray:
    exact = [math.log(math.factorial(k) / k**k * math.exp(k)) for k in range(_SERIES)]
    k = np.arange(float(_SERIES), size)
    series = np.log(2 * np.pi * k) / 2 + (1 / 12 - (1 / 360 - 1 / 1260 / k**2) / k**2) / k
    return np.concatenate([exact, series])
