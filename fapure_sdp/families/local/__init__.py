"""Protocols that two laboratories can run: local operations and classical communication."""

from collections.abc import Mapping
from typing import Any

from fapure_sdp.families.interface import Batch, Family, Program, Question


class Textbook(Family):
    """A named round on two pairs, which is nested for 4, 8 and more."""

    form = "textbook"
    definition = "local"
    sets_success = True
    is_local = True
    fewest_copies = 2

    def programs(self) -> list[type[Program]]:
        from fapure_sdp.families.local.textbook import NestedRounds

        return [NestedRounds]

    def fixed(self, question: Question) -> dict[str, Any]:
        return {"copies": question.settings.copies, "protocol": question.settings.protocol}

    def batch(self, question: Question) -> Batch:
        return Batch(16, 256)


class Locc(Family):
    """The best local protocol that a search finds, under the bound of the PPT maps."""

    form = "local"
    definition = "local"
    options = frozenset({"success", "clifford_only"})
    convex = False
    trains_pre = True
    is_local = True
    sets_success = True

    def programs(self) -> list[type[Program]]:
        from fapure_sdp.families.local.program import FoundProtocol

        return [FoundProtocol]

    def fixed(self, question: Question) -> dict[str, Any]:
        return {"copies": question.settings.copies, "bound": None}

    def choose(self, question: Question) -> Program:
        from fapure_sdp.families.local.program import FoundProtocol

        return FoundProtocol(**self.fixed(question))

    def restore(self, question: Question, layout: Mapping[str, Any]) -> Program:
        from fapure_sdp.families.local.program import FoundProtocol

        program = super().restore(question, layout)
        assert isinstance(program, FoundProtocol)
        return program.with_bound(question, layout)
