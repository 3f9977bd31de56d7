"""Post-processing to m outputs, judged against ψ^⊗m. That lies in Sym^m, and so may the output."""

from dataclasses import dataclass

import numpy as np

from fapure_sdp.arrays import projector
from fapure_sdp.errors import LimitError
from fapure_sdp.families.interface import Points, Question
from fapure_sdp.families.layouts import Fixed
from fapure_sdp.families.maps import MapOnCopies, Maps, require_output_room
from fapure_sdp.families.recovery.blocks import Recovery
from fapure_sdp.families.recovery.program import SchurBlocks
from fapure_sdp.limits import require_memory
from fapure_sdp.physics.instance import Instance
from fapure_sdp.physics.setup import Setup
from fapure_sdp.symmetry.orbits import dicke_states, symmetric_power
from fapure_sdp.symmetry.young import symmetric_dimension

_MOST_LEVELS = 256


@dataclass(frozen=True)
class SeveralOutputs(SchurBlocks):
    """The Schur-Weyl blocks, with the rewards ψ^⊗m in the Dicke basis."""

    outputs: Fixed[int]

    name = "outputs"

    def instance(self, setup: Setup) -> Instance:
        levels = symmetric_dimension(setup.dim, self.outputs)
        if levels > _MOST_LEVELS:
            raise LimitError(
                f"{self.outputs} outputs of dimension {setup.dim} span {levels:,} levels, and the "
                f"limit is {_MOST_LEVELS}."
            )
        instance = setup.instance(self.copies + self.outputs - 1)
        rewards = 64.0 * len(instance.weights) * levels**2
        require_memory(f"'postp' to {self.outputs} outputs", self.copies, lambda _: rewards)
        return instance

    def recovery(self, instance: Instance) -> Recovery:
        rewards = projector(symmetric_power(instance.targets, self.outputs))
        return super().recovery(instance)._replace(rewards=rewards)

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        maps, dim = super().maps(instance, points, success), instance.targets.shape[-1]
        assert isinstance(maps.post, MapOnCopies)
        dims = maps.post.copy_dims[0], dim**self.outputs
        return maps._replace(post=IntoCopies(self.copies, dims, maps.post, dim, self.outputs))

    def seconds(self, question: Question) -> float:
        levels = symmetric_dimension(question.setup.dim, self.outputs)
        return super().seconds(question) * min(levels / question.setup.dim, _MOST_LEVELS) ** 2


@dataclass(frozen=True, eq=False, repr=False)
class IntoCopies(MapOnCopies):
    """A map into Sym^m, and then that subspace as part of `outputs` systems of dimension `dim`."""

    symmetric: MapOnCopies
    dim: int
    outputs: int

    def _choi(self) -> np.ndarray:
        dicke, inputs = dicke_states(self.dim, self.outputs), self.dims[0]
        tensor = self.symmetric.choi().reshape(self.symmetric.dims * 2)
        full = np.einsum("iajb,xa,yb->ixjy", tensor, dicke, dicke, optimize=True)
        return full.reshape(inputs * len(dicke), -1)

    def on_copies(self, state: np.ndarray) -> np.ndarray:
        require_output_room(self.dim, self.outputs)
        dicke = dicke_states(self.dim, self.outputs)
        return dicke @ self.symmetric.on_copies(state) @ dicke.T
