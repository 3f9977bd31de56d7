"""The classes with an explicit encoder, memory and decoder: "ua", "ea", "fca" and "fha".

None is convex. The fidelity is the best that a see-saw finds, and the upper bound is that of the
superchannel class that encloses it.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

from fapure_sdp.families.assisted.bound import enclosures
from fapure_sdp.families.enclosing import restore_bound
from fapure_sdp.families.interface import Family, Program, Question, mismatch


class Assisted(Family):
    """One of these classes.

    Args:
        enclosing: The superchannel class that bounds this one.
        memory: Whether anything links the encoder to the decoder.
    """

    form = "assisted"
    definition = "encoder and decoder"
    forms = frozenset({"logical", "per_copy", "jointly", "any_of"})
    convex = False

    def __init__(self, enclosing: str, memory: bool = True) -> None:
        self.enclosures = enclosures(enclosing)
        self.options = frozenset(
            {"inputs", "start", *(["memory"] if memory else ["success", "level"])}
        )

    def covers(self, question: Question) -> bool:
        forms = question.setup.forms
        return forms <= self.forms and ("logical" not in forms or len(forms) == 1)

    def programs(self) -> list[type[Program]]:
        from fapure_sdp.families.assisted.program import Dense, OnTensorPowers, Symmetric
        from fapure_sdp.families.assisted.searched import Coded

        return [OnTensorPowers, Dense, *([] if "memory" in self.options else [Symmetric, Coded])]

    def fixed(self, question: Question) -> dict[str, Any]:
        setup, settings, _ = question
        setup.require_channel()
        if setup.forms - {"logical"}:
            from fapure_sdp.families.assisted.reach import require_joint_reach

            require_joint_reach(setup, settings.protocol, settings.copies)
        return {
            "copies": settings.copies,
            "inputs": settings.inputs or settings.copies,
            "protocol": settings.protocol,
            "memory": settings.memory if "memory" in self.options else 1,
            "enclosures": self.enclosures,
            "bound": None,
            "origin": None,
        }

    def choose(self, question: Question) -> Program:
        """The program on all copies. The search replaces it by that of the protocol it finds."""
        from fapure_sdp.families.assisted.program import Dense

        fixed = self.fixed(question)
        return Dense(**fixed, used=fixed["copies"], read=fixed["inputs"])

    def restore(self, question: Question, layout: Mapping[str, Any]) -> Program:
        is_whole = (
            layout.get("program") == "dense" and layout.get("used") == question.settings.copies
        )
        if question.setup.forms - {"logical"} and not is_whole:
            raise mismatch(question.settings)
        program = super().restore(question, layout)
        bound = restore_bound(self.enclosures, question, layout)
        return program if bound is None else dataclasses.replace(program, bound=bound)
