"""The classes that are one channel, "postp" and "prep", for any problem of a global task."""

from typing import Any

from fapure_sdp.errors import InputError
from fapure_sdp.families.interface import Family, Program, Question
from fapure_sdp.families.options import Settings
from fapure_sdp.physics.setup import OWN_PROBLEMS

# A search compiles the derivative in whole blocks, which repays up to this many copies.
_MOST_TRACED = 20


class AnyDecoder(Family):
    """Any channel after the noise, reduced by the permutations within each group of copies."""

    form = "postp by case"
    options = frozenset({"success", "outputs", "encoder"})
    forms = OWN_PROBLEMS

    def programs(self) -> list[type[Program]]:
        from fapure_sdp.families.groups.decoders import GroupDecoder, TruncatedDecoder

        return [GroupDecoder, TruncatedDecoder]

    def fixed(self, question: Question) -> dict[str, Any]:
        setup, settings, _ = question
        setup.require_listed_states()
        if settings.inputs is not None:
            setup.require_channel()
            if settings.outputs > 1:
                raise InputError("The recovery after a given encoder has one output.")
        if settings.no_harm and settings.outputs > 1:
            raise InputError("no_harm compares one output with one copy, so it takes no outputs.")
        return {"copies": settings.copies, "inputs": settings.inputs, "outputs": settings.outputs}

    def choose(self, question: Question) -> Program:
        from fapure_sdp.families.groups.decoders import GroupDecoder

        fixed, one = self.fixed(question), question.setup.instance(1)
        is_whole = one.joint is not None or fixed["inputs"] is not None
        groups = () if is_whole else tuple(group.places for group in one.grouped(fixed["copies"]))
        return GroupDecoder(**fixed, groups=groups)

    def traceable(self, settings: Settings) -> bool:
        return settings.copies <= _MOST_TRACED


class AnyEncoder(Family):
    """Any channel before the noise, after which the copy that is best on average is kept."""

    form = "prep by case"
    options = frozenset({"inputs"})
    forms = OWN_PROBLEMS

    def programs(self) -> list[type[Program]]:
        from fapure_sdp.families.groups.encoders import CaseEncoder

        return [CaseEncoder]

    def fixed(self, question: Question) -> dict[str, Any]:
        setup, settings, _ = question
        setup.require_listed_states()
        setup.require_channel()
        if setup.received != setup.dim:
            raise InputError(
                f'"prep" compares a noisy copy with its target, but their dimensions are '
                f"{setup.received} and {setup.dim}."
            )
        return {"copies": settings.copies, "inputs": settings.inputs or settings.copies}
