"""Protocols that two laboratories can run: local operations and classical communication."""

from collections.abc import Mapping
from typing import Any

from fapure_sdp.errors import InputError
from fapure_sdp.families.extension import LOCAL_LEVEL_2
from fapure_sdp.families.interface import Batch, Family, Program, Question
from fapure_sdp.families.local.bound import PptBound
from fapure_sdp.physics.setup import FORMS

_ON_QUBITS = frozenset(FORMS) - {"qudits"}
_MOST_OUTPUTS = 4


class FixedLocal(Family):
    """A class of one local protocol.

    Attributes:
        block: The size of its largest matrix.
    """

    options = frozenset({"success"})
    forms = _ON_QUBITS
    sets_success = True
    is_local = True
    trains_pre = True
    block: int

    def batch(self, question: Question) -> Batch:
        is_plain = not (question.probabilistic or question.setup.forms)
        return Batch(self.block, 256) if is_plain else Batch()


class Textbook(FixedLocal):
    """A named round on two pairs, which is nested for 4, 8 and more."""

    form = "textbook"
    definition = "local"
    fewest_copies = 2
    block = 16

    def programs(self) -> list[type[Program]]:
        from fapure_sdp.families.local.textbook import NestedRounds

        return [NestedRounds]

    def fixed(self, question: Question) -> dict[str, Any]:
        return {"copies": question.settings.copies, "protocol": question.settings.protocol}


class Locc(Family):
    """The best local protocol that a search finds, under the bound of the PPT maps."""

    form = "local"
    definition = "local"
    options = frozenset({"success", "clifford_only", "outputs", "level"})
    forms = _ON_QUBITS
    enclosures = PptBound(), LOCAL_LEVEL_2
    convex = False
    trains_pre = True
    is_local = True
    sets_success = True

    def programs(self) -> list[type[Program]]:
        from fapure_sdp.families.local.program import FoundProtocol

        return [FoundProtocol]

    def fixed(self, question: Question) -> dict[str, Any]:
        settings = question.settings
        if settings.outputs > 1:
            _require_outputs(question)
        return {
            "copies": settings.copies,
            "outputs": settings.outputs,
            "enclosures": self.enclosures,
            "bound": None,
        }

    def choose(self, question: Question) -> Program:
        from fapure_sdp.families.local.program import FoundProtocol

        return FoundProtocol(**self.fixed(question))

    def restore(self, question: Question, layout: Mapping[str, Any]) -> Program:
        from fapure_sdp.families.local.program import FoundProtocol

        program = super().restore(question, layout)
        assert isinstance(program, FoundProtocol)
        return program.restored(question, layout)


def _require_outputs(question: Question) -> None:
    from fapure_sdp.families.local.textbook import has_bell_target

    settings = question.settings
    if settings.outputs > min(settings.copies, _MOST_OUTPUTS):
        raise InputError(
            f"{settings.protocol!r} gives at most {_MOST_OUTPUTS} outputs, and no more than its "
            f"{settings.copies} pairs, got outputs={settings.outputs}."
        )
    if settings.no_harm:
        raise InputError("no_harm compares one output with one pair, so it needs outputs=1.")
    if not has_bell_target(question.setup.instance(1)):
        raise InputError(
            f"With several outputs, {settings.protocol!r} takes one maximally entangled target, "
            'such as "phi+".'
        )
