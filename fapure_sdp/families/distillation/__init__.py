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
        from fapure_sdp.families.distillation.bell_strings import BellStrings

        return [BellStrings, AnyPairs]

    def fixed(self, question: Question) -> dict[str, Any]:
        return super().fixed(question) | {"parties": question.setup.parties}

    def choose(self, question: Question) -> Program:
        from fapure_sdp.families.distillation.choice import program_for_any_pairs

        return shared(program_for_any_pairs(question, **super().fixed(question)))


class AroundGate(Family):
    """The superchannel classes around the noisy gate: the paper's protocols f, g and h."""

    form = "distributed"
    definition = "superchannel"
    options = frozenset({"as_written"})
    forms = frozenset({"per_copy", "jointly", "any_of", "worst", "no_harm"})

    def programs(self) -> list[type[Program]]:
        from fapure_sdp.families.distillation.around_gate import GateSuperchannels, UnlikeGates

        return [GateSuperchannels, UnlikeGates]

    def fixed(self, question: Question) -> dict[str, Any]:
        from fapure_sdp.families.distillation.twirl import can_twirl

        setup, settings, _ = question
        instance = setup.instance(1)
        if not can_twirl(instance._replace(targets=instance.targets[:: setup.alternatives])):
            raise InputError(
                f"In a distributed task, {settings.protocol!r} takes one fixed, maximally "
                'entangled target, such as "phi+".'
            )
        setup.require_channel()
        ppt = settings.protocol != "ns"
        return {"copies": settings.copies, "ppt": ppt, "as_written": settings.as_written}

    def choose(self, question: Question) -> Program:
        from fapure_sdp.families.distillation.around_gate import GateSuperchannels, UnlikeGates

        fixed, instance = self.fixed(question), question.setup.instance(1)
        kind = UnlikeGates if instance.groups else GateSuperchannels
        return shared(kind.smallest(instance, **fixed))
