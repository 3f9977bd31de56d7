"""What the programs share whose ensemble is Haar's, and whose noise commutes with a group."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fapure_sdp.arrays import dagger
from fapure_sdp.families.interface import Bounds, Points, Program
from fapure_sdp.families.layouts import Fixed
from fapure_sdp.families.recovery.certificate import checked_frames, expect
from fapure_sdp.physics.dual import Dual
from fapure_sdp.physics.instance import Instance, global_instance
from fapure_sdp.physics.setup import Setup
from fapure_sdp.rounding import asymmetry
from fapure_sdp.symmetry.schur import schur_isometries
from fapure_sdp.symmetry.young import Partition


class Solved(NamedTuple):
    """Bounds on the optimum, and the points that prove them.

    Attributes:
        slope: Gives the G for which the optimum changes by Re Tr[G† dC] with the Choi matrix C of
            the channel. It has the symmetry of the channel.
    """

    lower: float
    upper: float
    points: dict[str, np.ndarray]
    slope: Callable[[], np.ndarray]


@dataclass(frozen=True)
class Covariant(Program):
    """Post-processing on all pure states. Its points hold the `frames` of `symmetry.covariance`."""

    form: Fixed[str]

    method = "covariant"

    def instance(self, setup: Setup) -> Instance:
        """Only the channel is read, so the basis states stand for the ensemble."""
        expect(setup.is_haar and setup.received == setup.dim, "the ensemble")
        weights = np.full(setup.dim, 1 / setup.dim)
        return global_instance(
            np.eye(setup.dim), weights, setup.noise[0], setup.pre and setup.pre[0]
        )

    def with_asymmetry(
        self, found: Bounds, channel: np.ndarray, symmetric: np.ndarray, success: float | None
    ) -> Bounds:
        """The bounds for a channel, from those `found` for the one that it was taken for."""
        shift = asymmetry(channel, symmetric, self.copies, is_computed=True)
        # It moves the score by this much, and the success, which is worth no more than the score.
        margin = shift if success is None else 2 * shift / success
        return found[0] - margin, found[1] + margin


def spread_dual(
    blocks: Mapping[Partition, np.ndarray], frame: np.ndarray, copies: int, multiplier: float
) -> Dual:
    """The dual point on the full copies, from the diagonal of each block of it in the frame."""
    turn, marginal = functools.reduce(np.kron, [frame.conj()] * copies), np.zeros(())
    for diagram, isometries in schur_isometries(len(frame), copies).items():
        weighted = isometries * blocks.get(diagram, 0) / len(isometries)
        marginal = marginal + np.tensordot(weighted, isometries, ((0, 2), (0, 2)))
    return Dual(turn @ marginal @ dagger(turn), multiplier)


def frames_of(instance: Instance, points: Points) -> np.ndarray:
    """The frames of a certificate, which must be two unitaries."""
    dim = instance.targets.shape[-1]
    return checked_frames(np.asarray(points["frames"]), (2, dim, dim))
