"""The class "prep", scored apart for each case.

The encoder's input lies in the symmetric subspace of the clean copies. Where the uses of the noise
are independent, only its output to the copy that is kept matters. Under a joint noise all do.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fapure_sdp.arrays import Tensor, namespace, projector
from fapure_sdp.families.groups.on_blocks import ChannelByCase
from fapure_sdp.families.interface import Points, Question
from fapure_sdp.families.layouts import Fixed
from fapure_sdp.families.maps import KeepFirst, LazyMap, Maps
from fapure_sdp.physics.full_states import (
    before_channels,
    on_one_copy,
    require_channels,
)
from fapure_sdp.physics.instance import Instance
from fapure_sdp.physics.setup import Setup
from fapure_sdp.symmetry.orbits import dicke_states, symmetric_power
from fapure_sdp.symmetry.young import symmetric_dimension


@dataclass(frozen=True)
class CaseEncoder(ChannelByCase):
    """One channel from the symmetric subspace of `inputs` clean copies."""

    inputs: Fixed[int]

    def instance(self, setup: Setup) -> Instance:
        return require_channels(setup.instance(self.inputs))

    def states(self, instance: Instance, constants: Points) -> Sequence[Tensor]:
        return [projector(symmetric_power(instance.sources, self.inputs)).mT]

    def rewards(self, instance: Instance) -> Tensor:
        """The target on the copy that is kept, taken back through the noise."""
        targets, best = projector(instance.targets), instance.best_group()
        xp = namespace(targets, best)
        if instance.joint is None:
            channels = xp.stack([group.channels for group in instance.grouped(self.copies)])
            return before_channels(channels[best], targets)
        each = xp.stack([on_one_copy(targets, place, self.copies) for place in range(self.copies)])
        return before_channels(instance.joint.channels, each[best])

    def embeddings(self, instance: Instance, constants: Points) -> list[np.ndarray]:
        return [dicke_states(instance.targets.shape[-1], self.inputs)[None]]

    def sizes(self, question: Question) -> tuple[list[int], int]:
        setup = question.setup
        outputs = setup.dim ** (self.copies if "jointly" in setup.forms else 1)
        return [symmetric_dimension(setup.dim, self.inputs)], outputs

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        [choi] = self.case_scores(instance, points, False).protocol(points, instance.weights, None)
        dim = instance.targets.shape[-1]
        kept = instance.grouped(1)[int(instance.best_group())].places[0]

        def expand() -> np.ndarray:
            """Off the symmetric subspace, and on the copies that are not kept, it sends |0⟩."""
            [[dicke]] = self.embeddings(instance, points)
            sent = np.eye(dim**self.copies)
            if instance.joint is None:
                sent = sent[:, np.arange(dim) * dim ** (self.copies - kept - 1)]
            lift = np.kron(dicke, sent)
            rest = np.kron(np.eye(len(dicke)) - dicke @ dicke.T, projector(sent[:, 0]))
            return lift @ choi @ lift.T + rest

        return Maps(
            encoder=LazyMap(expand, (dim**self.inputs, dim**self.copies)),
            post=KeepFirst(self.copies, (dim, dim), kept),
            **self.case_maps(instance, points, success),
        )
