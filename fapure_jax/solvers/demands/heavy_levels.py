"""The best average of a deterministic program on large blocks, solved on their heavy levels.

A *level* is an eigenvector of one case's part of a block. Many copies leave most levels with a
negligible weight. Without them the program is smaller, and has no slowly converging directions.
Its points extend to the whole blocks: their input Q bounds what the light levels can score, so it
is added to Y. The certificate is therefore one of the whole program, and rests on none of this.

A block that its levels fill may instead split by a parity, as for BB84 under damping or dephasing.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from fapure_jax.solvers.channel.accelerated import ascend_apart
from fapure_jax.solvers.threads import in_parallel
from fapure_sdp.arrays import dagger
from fapure_sdp.channel_sdp.case_scores import BlockScores, block_points
from fapure_sdp.channel_sdp.graded import gather, scatter, scatter_factors
from fapure_sdp.tolerances import ROUNDING

# The shares of the gap that the light levels and the solver may take.
_DROPPED, _SOLVER = 0.15, 0.8
_MOST_STEPS = 5000
# Two halves cost a quarter of the whole, and so do heavy levels that span this share of it.
_AS_CHEAP_AS_HALVES = 0.63


class _Reduced(NamedTuple):
    """One block, as the solver gets it.

    Attributes:
        basis: A unitary whose first columns span the inputs that are solved for.
        stack: The performance operator on those, graded as in `channel_sdp.graded`.
        labels: The class of each of those inputs, ascending.
        light: The average input of the levels that were left out.
    """

    basis: np.ndarray
    stack: np.ndarray
    labels: np.ndarray
    light: np.ndarray | float


def solve_on_heavy_levels(
    scores: BlockScores, weights: np.ndarray, tol: float
) -> dict[str, np.ndarray]:
    """Points of the whole blocks whose gap is within `tol`, unless the ascent fell short."""
    outputs, spectra = scores.outputs, in_parallel(np.linalg.eigvalsh, list(scores.states))
    shares = np.sort(np.concatenate([weights[:, None] * values for values in spectra], axis=None))
    cutoff = shares[np.searchsorted(np.cumsum(shares.clip(0)), _DROPPED * tol)]

    def reduced(block: int) -> _Reduced:
        one = BlockScores([scores.states[block]], scores.rewards, False)
        heavy = np.count_nonzero(weights[:, None] * spectra[block] >= cutoff)
        is_full = heavy > _AS_CHEAP_AS_HALVES * spectra[block].shape[1]
        return (is_full and _by_parity(one, weights)) or _heavy_part(one, weights, cutoff)

    blocks = in_parallel(reduced, range(len(spectra)))
    points = ascend_apart([b.stack for b in blocks], _SOLVER * tol, outputs, lambda _: _MOST_STEPS)
    factors, duals = [], []
    for (basis, _, labels, light), (factor, dual, _, _) in zip(blocks, points, strict=True):
        inside, outside = np.hsplit(basis, [len(labels)])
        factor = scatter_factors(factor, labels, outputs)
        lifted = (inside @ factor.reshape(len(labels), -1)).reshape(-1, factor.shape[1])
        # Any other input gets the first output level.
        factors.append(np.hstack([lifted, np.kron(outside, np.eye(outputs, 1))]))
        duals.append(inside @ scatter(dual, labels, 1) @ dagger(inside) + light)
    return block_points(factors, duals)


def _heavy_part(block: BlockScores, weights: np.ndarray, cutoff: float) -> _Reduced:
    """One block on the span of its levels that weigh at least `cutoff`."""
    values, vectors = np.linalg.eigh(block.states[0])
    shares = weights[:, None] * values
    is_heavy = shares >= min(cutoff, shares.max())
    columns = vectors.mT[is_heavy].T
    size = min(columns.shape)
    basis = np.linalg.qr(columns, mode="complete")[0] if size < len(columns) else np.eye(size)
    seen = dagger(basis[:, :size]) @ vectors
    heavy = BlockScores(
        [(seen * (values * is_heavy)[:, None]) @ dagger(seen)], block.rewards, False
    )
    light = (vectors * (shares.clip(0) * ~is_heavy)[:, None]) @ dagger(vectors)
    stack = np.array(heavy.operators(weights, 0 * weights))
    return _Reduced(basis, stack, np.zeros(size, int), light.sum(axis=0))


def _by_parity(block: BlockScores, weights: np.ndarray) -> _Reduced | None:
    """One block in two halves, if flipping its qubit output always changes the half."""
    [operator] = block.operators(weights, 0 * weights)
    count, halves = connected_components(abs(operator) > ROUNDING * abs(operator).max())
    if block.outputs != 2 or count != 2 or (halves[::2] == halves[1::2]).any():
        return None
    order = np.argsort(halves[::2], kind="stable")
    rows, labels = (2 * order[:, None] + np.arange(2)).ravel(), halves[::2][order]
    stack = gather(operator[np.ix_(rows, rows)], labels, 2)
    return _Reduced(np.eye(len(order))[:, order], stack, labels, 0.0)
