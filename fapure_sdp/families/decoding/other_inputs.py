"""The class "prep", where the clean copies are not as many as the uses of the noise."""

from dataclasses import dataclass
from typing import Any

from fapure_sdp.families.assisted.maps import OnFirstCopies
from fapure_sdp.families.interface import Bounds, Points, Program, Question
from fapure_sdp.families.maps import KeepFirst, Maps
from fapure_sdp.families.recovery.maps import IntoFirstCopy
from fapure_sdp.physics.dual import Dual
from fapure_sdp.physics.instance import Instance
from fapure_sdp.physics.setup import Setup


@dataclass(frozen=True)
class OtherInputs(Program):
    """The program for as many uses as inputs, with another number of idle uses."""

    equal: Program

    method = "other inputs"

    def layout(self) -> dict[str, Any]:
        return self.equal.layout()

    def instance(self, setup: Setup) -> Instance:
        return self.equal.instance(setup)

    def holds(self, instance: Instance) -> bool:
        return self.equal.holds(instance)

    def bounds(self, instance: Instance, points: Points, success: float | None) -> Bounds:
        return self.equal.bounds(instance, points, success)

    def dual(self, instance: Instance, points: Points, success: float | None) -> Dual | None:
        return self.equal.dual(instance, points, success)

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        maps = self.equal.maps(instance, points, success)
        assert isinstance(maps.encoder, IntoFirstCopy)
        first = maps.encoder.first
        dim = first.copy_dims[1]
        systems = (first.dims[0], 1, 1), (dim, dim ** (self.copies - 1), 1)
        encoder = OnFirstCopies(first.choi, *systems, self.copies)
        return maps._replace(encoder=encoder, post=KeepFirst(self.copies, first.copy_dims))

    def seconds(self, question: Question) -> float:
        return self.equal.seconds(question)
