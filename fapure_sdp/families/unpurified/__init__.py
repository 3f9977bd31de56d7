"""No purification: keep the first copy."""

from dataclasses import dataclass
from typing import Any

from fapure_sdp.arrays import Tensor
from fapure_sdp.errors import InputError
from fapure_sdp.families.interface import (
    Attained,
    Batch,
    ClosedForm,
    Family,
    Points,
    Program,
    Question,
)
from fapure_sdp.families.maps import KeepFirst, Maps
from fapure_sdp.physics.instance import Instance
from fapure_sdp.physics.setup import Setup


class Unpurified(Family):
    form = "none"

    def programs(self) -> list[type[Program]]:
        return [FirstCopy]

    def fixed(self, question: Question) -> dict[str, Any]:
        setup = question.setup
        if setup.received != setup.dim:
            raise InputError(
                f'"none" compares the noisy states with the targets, but their dimensions are '
                f"{setup.received} and {setup.dim}."
            )
        return super().fixed(question)

    def batch(self, question: Question) -> Batch:
        return Batch(question.setup.received, 256)


@dataclass(frozen=True)
class FirstCopy(ClosedForm):
    def instance(self, setup: Setup) -> Instance:
        return setup.instance(1)

    def solve(self, instance: Instance, success: Tensor) -> Attained:
        return Attained(instance.weights @ instance.unpurified(), {})

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        dim = instance.targets.shape[-1]
        return Maps(instance.unpurified, post=KeepFirst(self.copies, (dim, dim)))
