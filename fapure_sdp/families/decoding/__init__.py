"""What "postp" and "prep" of a global task become with an encoder, `outputs` or `inputs`."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from fapure_sdp.errors import InputError
from fapure_sdp.families.interface import Batch, Program, Question, mismatch
from fapure_sdp.families.options import Settings
from fapure_sdp.families.recovery import PostProcessing, PreProcessing


class Decoding(PostProcessing):
    """Any channel after the noise. It has `inputs` exactly when it follows a given encoder."""

    options = PostProcessing.options | {"outputs", "encoder"}
    forms = frozenset({"any_of", "logical"})

    def covers(self, question: Question) -> bool:
        is_coded, forms = question.settings.inputs is not None, question.setup.forms
        return forms <= {"logical"} if is_coded else "logical" not in forms and forms <= self.forms

    def programs(self) -> list[type[Program]]:
        from fapure_sdp.families.decoding.after_encoder import AfterEncoder
        from fapure_sdp.families.decoding.after_long_code import AfterLongCode
        from fapure_sdp.families.decoding.several_outputs import SeveralOutputs

        return [*super().programs(), AfterEncoder, AfterLongCode, SeveralOutputs]

    def fixed(self, question: Question) -> dict[str, Any]:
        setup, settings, _ = question
        if settings.inputs is not None:
            setup.require_channel()
            if settings.outputs > 1:
                raise InputError("The recovery after a given encoder has one output.")
        return super().fixed(question) | {"inputs": settings.inputs, "outputs": settings.outputs}

    def choose(self, question: Question) -> Program:
        settings = question.settings
        if _is_plain(settings):
            return super().choose(question)
        from fapure_sdp.families.decoding.several_outputs import SeveralOutputs

        copies, outputs = self.fixed(question)["copies"], settings.outputs
        if settings.inputs is not None:
            return _after_encoder(question, settings.inputs)
        return SeveralOutputs(copies, self.form, "full", copies, outputs)

    def restore(self, question: Question, layout: Mapping[str, Any]) -> Program:
        program, settings = super().restore(question, layout), question.settings
        stated = getattr(program, "inputs", None), getattr(program, "outputs", 1)
        if stated != (settings.inputs, settings.outputs) or (
            hasattr(program, "inputs")
            and (settings.inputs is None or program != _after_encoder(question, settings.inputs))
        ):
            raise mismatch(settings)
        return program

    def traceable(self, settings: Settings) -> bool:
        return settings.inputs is None and super().traceable(settings)

    def batch(self, question: Question) -> Batch:
        return super().batch(question) if _is_plain(question.settings) else Batch()


class Encoding(PreProcessing):
    """Any channel before the noise. One use carries its output, so only its inputs count."""

    options = PreProcessing.options | {"inputs"}

    def choose(self, question: Question) -> Program:
        return _on_copies(question, super().choose(_on_inputs(question)))

    def restore(self, question: Question, layout: Mapping[str, Any]) -> Program:
        return _on_copies(question, super().restore(_on_inputs(question), layout))

    def traceable(self, settings: Settings) -> bool:
        return super().traceable(on_inputs(settings))

    def batch(self, question: Question) -> Batch:
        return super().batch(_on_inputs(question))


def on_inputs(settings: Settings) -> Settings:
    """The settings with as many uses of the noise as inputs."""
    return dataclasses.replace(settings, copies=settings.inputs or settings.copies, inputs=None)


def _after_encoder(question: Question, inputs: int) -> Program:
    from fapure_sdp.families.assisted.reach import MOST_LEVELS, dense_levels
    from fapure_sdp.families.decoding.after_encoder import AfterEncoder
    from fapure_sdp.families.decoding.after_long_code import AfterLongCode

    copies = question.settings.copies
    is_long = dense_levels(question.setup, copies) > MOST_LEVELS
    return (AfterLongCode if is_long else AfterEncoder)(copies, inputs)


def _on_inputs(question: Question) -> Question:
    return question._replace(settings=on_inputs(question.settings))


def _on_copies(question: Question, program: Program) -> Program:
    from fapure_sdp.families.decoding.other_inputs import OtherInputs

    copies = question.settings.copies
    return program if program.copies == copies else OtherInputs(copies, program)


def _is_plain(settings: Settings) -> bool:
    return settings.inputs is None and settings.outputs == 1
