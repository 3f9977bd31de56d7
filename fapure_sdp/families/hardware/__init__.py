"""Local protocols that are kept gate by gate, and judged on the hardware that runs them."""

from typing import Any

from fapure_sdp.errors import InputError
from fapure_sdp.families.interface import Batch, Program, Question
from fapure_sdp.families.local import FixedLocal, Locc
from fapure_sdp.families.options import Settings


def _nodes(settings: Settings) -> dict[str, Any]:
    from fapure_sdp.circuits.hardware import PERFECT

    return {"nodes": settings.hardware or PERFECT}


class NamedCircuits(FixedLocal):
    """A named local protocol, simulated gate by gate."""

    form = "circuit"
    definition = "local"
    options = FixedLocal.options | {"hardware"}

    def __init__(self, fewest_copies: int = 1) -> None:
        self.fewest_copies = fewest_copies

    def programs(self) -> list[type[Program]]:
        from fapure_sdp.families.hardware.named import NamedCircuit

        return [NamedCircuit]

    def fixed(self, question: Question) -> dict[str, Any]:
        settings = question.settings
        return {"copies": settings.copies, "protocol": settings.protocol} | _nodes(settings)

    def traceable(self, settings: Settings) -> bool:
        """Its gates follow the target, which a batch may trace."""
        return False

    def batch(self, question: Question) -> Batch:
        return Batch()


class SearchedCircuits(Locc):
    """The best circuits that a search finds for some hardware, or for a target fidelity."""

    form = "circuits"
    options = Locc.options | {"hardware", "target_fidelity"}

    def programs(self) -> list[type[Program]]:
        from fapure_sdp.families.hardware.program import FoundCircuits

        return [FoundCircuits]

    def fixed(self, question: Question) -> dict[str, Any]:
        settings = question.settings
        if settings.no_harm:
            raise InputError("The search under hardware or target_fidelity does not take no_harm.")
        return super().fixed(question) | _nodes(settings) | {"target": settings.target_fidelity}

    def choose(self, question: Question) -> Program:
        [kind] = self.programs()
        return kind(**self.fixed(question))
