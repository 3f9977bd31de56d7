"""The best average of a deterministic program on large blocks, solved on their heavy levels.

A *level* is an eigenvector of one case's part of a block. Many copies leave most levels with a
negligible weight. Without them the program is smaller, and has no slowly converging directions.
Its points extend to the whole blocks: their input Q bounds what the light levels can score, so it
is added to Y. The certificate is therefore one of the whole program, and rests on none of this.
"""

from typing import NamedTuple

import numpy as np

from fapure_jax.solvers.channel.best_channels import best_channels
from fapure_jax.solvers.threads import in_parallel
from fapure_sdp.arrays import dagger
from fapure_sdp.channel_sdp.case_scores import BlockScores, block_points
from fapure_sdp.channel_sdp.program import ChannelProgram

# The shares of the gap that the light levels and the solver may take.
_DROPPED, _SOLVER = 0.25, 0.65


class _Split(NamedTuple):
    """One block, divided into its heavy levels and the rest.

    Attributes:
        basis: A unitary whose first columns span the heavy levels.
        heavy: Each case's heavy levels, on those columns.
        light: The average input of the others.
    """

    basis: np.ndarray
    heavy: np.ndarray
    light: np.ndarray


def solve_on_heavy_levels(
    scores: BlockScores, weights: np.ndarray, tol: float, solver: str
) -> dict[str, np.ndarray]:
    """Points of the whole blocks whose gap is within `tol`, unless the solver fell short."""
    spectra = in_parallel(np.linalg.eigh, list(scores.states))
    shares = np.sort(
        np.concatenate([weights[:, None] * values for values, _ in spectra], axis=None)
    )
    cutoff = shares[np.searchsorted(np.cumsum(shares.clip(0)), _DROPPED * tol)]
    splits = in_parallel(lambda spectrum: _split(*spectrum, weights, cutoff), spectra)
    heavy = BlockScores([split.heavy for split in splits], scores.rewards, False)
    program = ChannelProgram(heavy.operators(weights, 0 * weights))
    _, points = best_channels(program, scores.outputs, _SOLVER * tol, solver)
    factors, duals = [], []
    for (basis, kept, light), factor, dual in zip(splits, *points[:2], strict=True):
        inside, outside = np.hsplit(basis, [kept.shape[-1]])
        lifted = (inside @ factor.reshape(kept.shape[-1], -1)).reshape(-1, factor.shape[1])
        # Any other input gets the first output level.
        factors.append(np.hstack([lifted, np.kron(outside, np.eye(scores.outputs, 1))]))
        duals.append(inside @ dual @ dagger(inside) + light)
    return block_points(factors, duals)


def _split(values: np.ndarray, vectors: np.ndarray, weights: np.ndarray, cutoff: float) -> _Split:
    shares = weights[:, None] * values
    is_heavy = shares >= min(cutoff, shares.max())
    columns = vectors.mT[is_heavy].T
    size = min(columns.shape)
    basis = np.linalg.qr(columns, mode="complete")[0] if size < len(columns) else np.eye(size)
    seen = dagger(basis[:, :size]) @ vectors
    heavy = (seen * (values * is_heavy)[:, None]) @ dagger(seen)
    light = (vectors * (shares.clip(0) * ~is_heavy)[:, None]) @ dagger(vectors)
    return _Split(basis, heavy, light.sum(axis=0))
