"""The classes that are one channel on n copies: "postp" and "prep" of a global task."""

from typing import Any

from fapure_sdp.families.interface import Batch, Family, Program, Question
from fapure_sdp.families.options import Settings

# Past this many qubit copies, truncating each problem beats compiling a batch of full ones.
_MOST_TRACED = 20
# A batch's Σ size³ over its blocks: jaxlib spreads larger factorisations over threads, which is
# slower at these sizes and can deadlock.
_VOLUME = 4096
# With these numbers of qubit copies, a search is fastest if each solve resumes the one before.
_RESUMED = range(8, 41)


def resumes(family: Family, question: Question) -> bool:
    """Whether a search over `pre` should solve whole blocks on the host, each from the last."""
    setup, settings, probabilistic = question
    is_plain = settings.inputs is None and settings.outputs == 1 and not probabilistic
    is_few_qubits = setup.received == 2 and not setup.is_haar and settings.copies in _RESUMED
    return family.form == "postp" and is_plain and is_few_qubits


def fits_batch(dim: int, copies: int) -> bool:
    """Whether a compiled batch of full programs beats reducing each of them on the host."""
    return copies <= (_MOST_TRACED if dim == 2 else 2 if dim == 3 else 0)


class PostProcessing(Family):
    form = "postp"
    definition = "decoder"
    options = frozenset({"success"})

    def programs(self) -> list[type[Program]]:
        from fapure_sdp.families.recovery.choice import programs

        return programs(self.form)

    def fixed(self, question: Question) -> dict[str, Any]:
        return super().fixed(question) | {"form": self.form}

    def choose(self, question: Question) -> Program:
        from fapure_sdp.families.recovery.choice import choose

        return choose(question, self.form)

    def traceable(self, settings: Settings) -> bool:
        return settings.copies <= _MOST_TRACED

    def batch(self, question: Question) -> Batch:
        dim, copies = question.setup.received, question.settings.copies
        if question.setup.is_haar and not fits_batch(dim, copies):
            return Batch()
        inputs = copies + 1 if dim == 2 else dim ** min(copies, 8)
        block = inputs * (dim + question.probabilistic)
        return Batch(block, max(_VOLUME // block**3, 1))


class PreProcessing(PostProcessing):
    form = "prep"
    definition = "encoder"
    options = frozenset()
