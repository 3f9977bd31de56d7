"""Protocols that two laboratories can run: local operations and classical communication."""

from typing import Any

from fapure_sdp.families.interface import Batch, Family, Program, Question


class Textbook(Family):
    """A named round on two pairs, which is nested for 4, 8 and more."""

    form = "textbook"
    sets_success = True
    fewest_copies = 2

    def programs(self) -> list[type[Program]]:
        from fapure_sdp.families.local.textbook import NestedRounds

        return [NestedRounds]

    def fixed(self, question: Question) -> dict[str, Any]:
        return {"copies": question.settings.copies, "protocol": question.settings.protocol}

    def batch(self, question: Question) -> Batch:
        return Batch(16, 256)
