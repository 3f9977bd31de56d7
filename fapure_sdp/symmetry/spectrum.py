"""The Young diagrams that n copies of a state are likely to show, as rows of an array.

A diagram has at most (n + 1)^(d(d−1)/2) times the multinomial chance of its rows under the state's
eigenvalues, so each row lies within about √n of its mean.
"""

import math

import numpy as np
from scipy.special import gammaln

from fapure_sdp.symmetry.binomial import log_binomial

# The chance of all the diagrams that are left out.
DIAGRAM_TAIL = 1e-30
# A sum of terms of both signs is trusted if it is at least this share of their sizes.
_CANCELLATION = 1e-3
# Past this exponent the series of positive terms would overflow.
_LARGEST_EXPONENT = 600


def _windows(spectrum: np.ndarray, copies: int) -> np.ndarray:
    """The least and the most that each row is likely to be, by Bernstein's inequality."""
    dim, chances = len(spectrum), np.sort(spectrum)[::-1]
    rarity = math.log(2 * dim / DIAGRAM_TAIL) + dim * (dim - 1) / 2 * math.log(copies + 1)
    variances = copies * np.maximum(chances * (1 - chances), 0)
    spread = rarity / 3 + np.sqrt(rarity**2 / 9 + 2 * rarity * variances)
    return np.clip([copies * chances - spread, copies * chances + spread], 0, copies).astype(int)


def diagram_count(spectrum: np.ndarray, copies: int) -> float:
    """About the most rows that `likely_diagrams` gives, found without listing them."""
    ways = np.ones(copies + 1)
    for rows in range(2, len(spectrum) + 1):
        ways = np.pad(ways, (0, -len(ways) % rows)).reshape(-1, rows).cumsum(axis=0).ravel()
    # Rows with one window are a multiset from it. The first row follows from the others.
    windows, repeats = np.unique(_windows(spectrum, copies).T[1:], axis=0, return_counts=True)
    widths = windows[:, 1] - windows[:, 0] + 1
    within = (gammaln(widths + repeats) - gammaln(widths) - gammaln(repeats + 1)).sum()
    return min(float(ways[copies]), math.exp(min(within, 700)))


def likely_diagrams(spectrum: np.ndarray, copies: int) -> np.ndarray:
    """All diagrams but some of total chance `DIAGRAM_TAIL`, shape (diagrams, d)."""
    least, most = _windows(spectrum, copies)
    diagrams, left = np.zeros((1, 0), np.int32), np.array([copies])
    for row in range(len(spectrum) - 1, 0, -1):
        shortest = np.maximum(diagrams[:, :1].max(axis=1, initial=0), least[row])
        counts = np.maximum(np.minimum(left // (row + 1), most[row]) - shortest + 1, 0)
        owner = np.repeat(np.arange(len(left)), counts)
        lengths = np.arange(len(owner)) + (shortest - np.cumsum(counts) + counts)[owner]
        diagrams = np.column_stack([lengths.astype(np.int32), diagrams[owner]])
        left = left[owner] - lengths
    diagrams = np.column_stack([left.astype(np.int32), diagrams])
    return diagrams[(left >= least[0]) & (left <= most[0])]


def hooks(diagrams: np.ndarray) -> np.ndarray:
    """The distinct numbers lₖ = λₖ + d − 1 − k."""
    return diagrams + np.arange(diagrams.shape[1])[::-1]


def log_spread(nodes: np.ndarray) -> np.ndarray:
    """log Π |lⱼ − lₖ| over the pairs in each row."""
    gaps = (nodes[:, k, None] - nodes[:, k + 1 :] for k in range(nodes.shape[1]))
    return np.sum([np.log(abs(gap)).sum(axis=1) for gap in gaps], axis=0)


def log_multinomial(counts: np.ndarray, chances: np.ndarray) -> np.ndarray:
    """The logarithm of the multinomial chance of each row of counts."""
    total, left = np.zeros(len(counts)), counts.sum(axis=1)
    for k in range(len(chances) - 1):
        here, later = chances[k], chances[k + 1 :].sum()
        hits = counts[:, k] if here <= later else left - counts[:, k]
        total += log_binomial(hits, left, np.asarray(min(here, later) / (here + later)))
        left = left - counts[:, k]
    return total


def log_multiplicity_share(diagrams: np.ndarray) -> np.ndarray:
    """log of a diagram's multiplicity over the multinomial coefficient of its rows."""
    dim = diagrams.shape[1]
    rising = sum(np.log(diagrams[:, : dim - k] + k).sum(axis=1) for k in range(1, dim))
    return log_spread(hooks(diagrams)) - rising


def log_decay_difference(nodes: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """log of [z₀, …, zᵣ] e^(−tz) / (e^(−t) − 1)^r, and its derivative in the rate t > 0.

    The brackets are a divided difference, over each row of distinct nodes z ≥ 0. Lagrange's form
    cancels where t is small, and there a series of positive terms takes over.
    """
    order, nodes = nodes.shape[1] - 1, nodes.astype(float)
    lowest, highest = nodes.min(axis=1), nodes.max(axis=1)
    terms = np.exp(-rate * (nodes - lowest[:, None]))
    for k in range(order + 1):
        gaps = nodes[:, k, None] - nodes
        gaps[:, k] = 1
        terms /= gaps
    total = terms.sum(axis=1)
    cancels = ~(total > _CANCELLATION * abs(terms).sum(axis=1))
    cancels &= rate * (highest - lowest) < _LARGEST_EXPONENT
    total[cancels] = 1
    values = np.log(total) - rate * lowest - order * np.log(-np.expm1(-rate))
    slopes = -(terms * nodes).sum(axis=1) / total - order / np.expm1(rate)
    if cancels.any():
        top = highest[cancels]
        series, slope = _positive_series(top[:, None] - nodes[cancels], rate)
        values[cancels] = series - rate * top + order * np.log(-rate / np.expm1(-rate))
        bend = 0.5 - rate / 12 if rate < 1e-3 else 1 / rate - 1 / np.expm1(rate)
        slopes[cancels] = slope - top + order * bend
    return values, slopes


def _positive_series(nodes: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """log Σ tᵏ hₖ(nodes) / (r + k)!, with h the complete symmetric polynomials, and its slope."""
    order, reach = nodes.shape[1] - 1, rate * nodes.max()
    scaled, partial = rate * nodes.T, np.ones(nodes.T.shape)
    total, slope = np.ones(len(nodes)), np.zeros(len(nodes))
    for k in range(1, int(reach + 9 * math.sqrt(reach)) + 20):
        partial = np.cumsum(scaled * partial, axis=0) / (order + k)
        total += partial[-1]
        slope += k * partial[-1]
    return np.log(total) - math.lgamma(order + 1), slope / total / rate
