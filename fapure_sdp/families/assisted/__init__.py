"""The classes with an explicit encoder, memory and decoder: "ua", "ea", "fca" and "fha".

None is convex. The fidelity is the best that a see-saw finds, and the upper bound is that of the
superchannel class that encloses it.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

from fapure_sdp.errors import InputError
from fapure_sdp.families.interface import Family, Program, Question


class Assisted(Family):
    """One of these classes.

    Args:
        enclosing: The superchannel class that bounds this one.
        memory: Whether anything links the encoder to the decoder.
    """

    form = "assisted"
    definition = "encoder and decoder"
    convex = False

    def __init__(self, enclosing: str, memory: bool = True) -> None:
        self.enclosing = enclosing
        self.options = frozenset({"inputs", "memory"} if memory else {"inputs"})

    def programs(self) -> list[type[Program]]:
        from fapure_sdp.families.assisted.program import Dense, OnTensorPowers, Symmetric

        return [OnTensorPowers, Dense, *([] if "memory" in self.options else [Symmetric])]

    def fixed(self, question: Question) -> dict[str, Any]:
        setup, settings, _ = question
        setup.require_channel()
        return {
            "copies": settings.copies,
            "inputs": settings.inputs or settings.copies,
            "protocol": settings.protocol,
            "memory": settings.memory if "memory" in self.options else 1,
            "enclosing": self.enclosing,
            "bound": None,
        }

    def choose(self, question: Question) -> Program:
        """The program on all copies. The search replaces it by that of the protocol it finds."""
        from fapure_sdp.families.assisted.program import Dense

        fixed = self.fixed(question)
        return Dense(**fixed, used=fixed["copies"], read=fixed["inputs"])

    def restore(self, question: Question, layout: Mapping[str, Any]) -> Program:
        from fapure_sdp.families.assisted.bound import ENCLOSING_FAMILY, nested

        program = super().restore(question, layout)
        if layout.get("form") is None:
            return program
        if layout["form"] != ENCLOSING_FAMILY.form or (
            nested(layout).get("protocol") != self.enclosing
        ):
            raise InputError("The certificate's bound is not that of the enclosing class.")
        settings = dataclasses.replace(question.settings, protocol=self.enclosing)
        bound = ENCLOSING_FAMILY.restore(question._replace(settings=settings), nested(layout))
        return dataclasses.replace(program, bound=bound)
