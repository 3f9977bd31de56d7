"""No purification: keep one copy, the best where they differ."""

from dataclasses import dataclass
from typing import Any

from fapure_sdp.arrays import Tensor, namespace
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
from fapure_sdp.physics.setup import OWN_PROBLEMS, Setup
from fapure_sdp.tolerances import BOUND_RESOLUTION


class Unpurified(Family):
    """The class "none", for every kind of task."""

    form = "none"
    definition = "one copy"
    forms = OWN_PROBLEMS | {"qudits"}
    is_local = True

    def programs(self) -> list[type[Program]]:
        return [BestCopy]

    def fixed(self, question: Question) -> dict[str, Any]:
        setup = question.setup
        setup.require_listed_states()
        if setup.parties.received != setup.parties.sent:
            raise InputError(
                f'"none" compares the noisy states with the targets, but their dimensions are '
                f"{setup.received} and {setup.dim}."
            )
        return super().fixed(question)

    def batch(self, question: Question) -> Batch:
        return Batch() if question.setup.forms else Batch(question.setup.received, 256)


@dataclass(frozen=True)
class BestCopy(ClosedForm):
    """Keep the copy that scores highest, of those that meet the floors. Ties go to the first."""

    def instance(self, setup: Setup) -> Instance:
        return setup.instance(1)

    def solve(self, instance: Instance, success: Tensor) -> Attained:
        if not instance.groups and instance.floors is None:
            return Attained(instance.score(instance.unpurified())[0], {})
        fidelities = instance.unpurified_by_group()
        kept = fidelities[self._best(instance)]
        return Attained(instance.score(kept)[0], {}, shortfalls=instance.shortfalls(kept))

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        dim, best = instance.targets.shape[-1], int(self._best(instance))
        kept = instance.unpurified_by_group()[best]
        post = KeepFirst(self.copies, (dim, dim), instance.grouped(1)[best].places[0])
        return Maps(lambda: kept, post=post)

    def _best(self, instance: Instance) -> Tensor:
        fidelities = instance.unpurified_by_group()
        scores = [instance.score(row)[0] - 2 * instance.is_harmed(row) for row in fidelities]
        scores = namespace(*scores).asarray(scores)
        return (scores >= scores.max() - BOUND_RESOLUTION).argmax()
