"""What a channel on truncated spin sectors does to each state, and how that moves with it."""

from collections.abc import Sequence

import numpy as np

from fapure_sdp.arrays import dagger, inner
from fapure_sdp.families.recovery.spin import TensorPowers
from fapure_sdp.families.recovery.truncation import Projection


def output_states(
    count: int, projections: Sequence[Projection], chois: Sequence[np.ndarray], outputs: int
) -> np.ndarray:
    """The output for each of `count` states, from the levels that were kept."""
    total = np.zeros((count, outputs, outputs), np.result_type(*chois, projections[0].coordinates))
    for projection, choi in zip(projections, chois, strict=True):
        levels, coordinates = projection.levels, projection.coordinates
        images = np.einsum("ic,iabc->cab", coordinates.conj(), _act(choi, coordinates))
        np.add.at(total, levels.owner, (projection.weights * levels.kept)[:, None, None] * images)
    return total


def state_slopes(
    powers: TensorPowers,
    projections: Sequence[Projection],
    chois: Sequence[np.ndarray],
    rewards: np.ndarray,
    images: np.ndarray,
) -> np.ndarray:
    """For each state, the G with d Tr[reward · output] = Tr[G d state], the channel held fixed.

    In the state's eigenbasis a diagonal change moves the weights of the levels, and an
    off-diagonal one mixes each level with the next. Neither divides by a − b, so the slope is
    finite for pure and for maximally mixed states.
    """
    n, minor = powers.copies, powers.minor
    scores = inner(rewards, images)
    slopes = np.zeros((len(rewards), 2, 2), np.result_type(images, rewards))
    for (levels, weights, coordinates, *_), choi in zip(projections, chois, strict=True):
        pairs, owner, level, kept = levels
        # Weight only moves between levels, so scores count from the state's mean. That credits
        # the mean to weight that moves to a level which was left out.
        scored = np.einsum("iabc,cba->ic", _act(choi, coordinates), rewards[owner])
        scored -= scores[owner] * coordinates
        own = (coordinates.conj() * scored).sum(axis=0).real
        onward = (coordinates.conj() * np.roll(scored, -1, axis=1)).sum(axis=0)
        major_rate, turned = weights / (1 - minor[owner]), pairs + level
        ladder = np.sqrt((level + 1.0) * (n - 2 * pairs - level)) * kept
        np.add.at(slopes[:, 0, 0], owner, own * (n - turned) * major_rate)
        np.add.at(slopes[:, 1, 1], owner, own * turned * (weights / minor[owner]))
        np.add.at(slopes[:, 0, 1], owner, onward * ladder * major_rate)
    slopes[:, 1, 0] = slopes[:, 0, 1].conj()
    bases = powers.eigenbases()
    return (bases @ slopes @ dagger(bases)).mT


def _act(choi: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """Σ_j J[i a, j b] · coordinates[j, c], with axes (i, a, b, c)."""
    size = len(coordinates)
    outputs = len(choi) // size
    return choi.reshape(size, outputs, size, outputs).swapaxes(2, 3) @ coordinates
