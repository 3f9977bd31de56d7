"""The convex classes of a distributed task, each reduced by the symmetry of its data."""

from typing import Any

from fapure_sdp.errors import InputError
from fapure_sdp.families.interface import Batch, Family, Program, Question, shared


class PptDistillation(Family):
    """PPT post-processing: the paper's protocol c, and its Bell protocols b and c."""

    form = "distributed"
    definition = "decoder"
    options = frozenset({"success", "ppt_failure", "outputs"})

    def programs(self) -> list[type[Program]]:
        from fapure_sdp.families.distillation.choice import PROGRAMS

        return PROGRAMS

    def fixed(self, question: Question) -> dict[str, Any]:
        _, settings, probabilistic = question
        ppt_failure = probabilistic and settings.ppt_failure
        return {
            "copies": settings.copies,
            "probabilistic": probabilistic,
            "ppt_failure": ppt_failure,
            "outputs": settings.outputs,
        }

    def choose(self, question: Question) -> Program:
        from fapure_sdp.families.distillation.choice import smallest_program

        return shared(smallest_program(question.setup.instance(1), **self.fixed(question)))

    def batch(self, question: Question) -> Batch:
        # The conic solvers take a batch in turn, so a wide one gains nothing.
        return Batch(
            4 ** min(question.settings.copies + question.settings.outputs, 8), 4, needs_models=True
        )


class AnyDistillation(PptDistillation):
    """PPT post-processing of any pairs: unlike, correlated or of any dimension, and worst cases."""

    form = "pairs"
    forms = frozenset({"per_copy", "jointly", "any_of", "worst", "no_harm", "qudits"})

    def programs(self) -> list[type[Program]]:
        from fapure_sdp.families.distillation.any_pairs import AnyPairs

        return [AnyPairs]

    def fixed(self, question: Question) -> dict[str, Any]:
        return super().fixed(question) | {"parties": question.setup.parties}

    def choose(self, question: Question) -> Program:
        from fapure_sdp.families.distillation.any_pairs import AnyPairs

        instance = question.setup.instance(1)
        program = AnyPairs.smallest(instance, **super().fixed(question))
        program.require_reach(len(instance.targets))
        return shared(program)


class AroundGate(Family):
    """The superchannel classes around the noisy gate: the paper's protocols f, g and h."""

    form = "distributed"
    definition = "superchannel"
    options = frozenset({"as_written"})

    def programs(self) -> list[type[Program]]:
        from fapure_sdp.families.distillation.around_gate import GateSuperchannels

        return [GateSuperchannels]

    def fixed(self, question: Question) -> dict[str, Any]:
        from fapure_sdp.families.distillation.twirl import can_twirl

        setup, settings, _ = question
        if not can_twirl(setup.instance(1)):
            raise InputError(
                f"In a distributed task, {settings.protocol!r} takes one fixed, maximally "
                'entangled target, such as "phi+".'
            )
        setup.require_channel()
        ppt = settings.protocol != "ns"
        return {"copies": settings.copies, "ppt": ppt, "as_written": settings.as_written}

    def choose(self, question: Question) -> Program:
        from fapure_sdp.families.distillation.around_gate import GateSuperchannels

        fixed = self.fixed(question)
        return shared(GateSuperchannels.smallest(question.setup.instance(1), **fixed))
