"""The best recovery after a given code that is too long for one block, but has syndromes."""

from dataclasses import dataclass

import numpy as np

from fapure_sdp.arrays import Tensor, ket_power
from fapure_sdp.errors import LimitError
from fapure_sdp.families.assisted.block_recovery import BlockRecovery
from fapure_sdp.families.assisted.network import ensemble_operator, maps_of
from fapure_sdp.families.assisted.reach import MOST_CODE_LEVELS, MOST_LEVELS, dense_levels
from fapure_sdp.families.decoding.after_encoder import given_encoder
from fapure_sdp.families.interface import Bounds, Points, Program, Question
from fapure_sdp.families.layouts import Fixed
from fapure_sdp.families.maps import Maps
from fapure_sdp.physics.instance import Instance
from fapure_sdp.physics.setup import Setup


@dataclass(frozen=True)
class AfterLongCode(Program):
    """Its points are those of a `BlockRecovery`, whose encoder takes `inputs` clean copies."""

    inputs: Fixed[int]

    name = "after-long-code"
    method = "after encoder"

    def instance(self, setup: Setup) -> Instance:
        inputs = float(setup.dim) ** min(self.inputs, 50)
        if dense_levels(setup, self.copies) > MOST_CODE_LEVELS or inputs > MOST_LEVELS:
            raise LimitError(
                f"The recovery after a given encoder takes at most {MOST_LEVELS} levels into the "
                f"encoder, and {MOST_CODE_LEVELS}, which is 11 qubits, on each side of the noise."
            )
        return setup.instance(self.inputs)

    def ensemble(self, instance: Instance) -> Tensor:
        """`Network.ensemble`, on NumPy arrays or differentiably on JAX arrays."""
        kets = ket_power(instance.sources, self.inputs)
        return ensemble_operator(kets, instance.targets, instance.weights)

    def bounds(self, instance: Instance, points: Points, success: float | None) -> Bounds:
        return self._recovery(instance, points, success).certified(points)[:2]

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        recovery = self._recovery(instance, points, success)
        chois = recovery.chois(points)

        def whole() -> np.ndarray:
            return recovery.syndromes.slopes(recovery.encoded, chois(), in_noise=False).ensemble

        return maps_of(whole, ket_power(instance.sources, self.inputs), instance.targets)._replace(
            encoder=given_encoder(recovery.encoded.kraus, self.copies),
            post=recovery.decoder(chois, self.copies),
        )

    def seconds(self, question: Question) -> float:
        return 1e-6 * (question.setup.dim * dense_levels(question.setup, self.copies)) ** 2

    def _recovery(self, instance: Instance, points: Points, success: float | None) -> BlockRecovery:
        return BlockRecovery.stored(self.ensemble(instance), instance, self.copies, points, success)
