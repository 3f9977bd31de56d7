"""The extension hierarchy: bounds on local protocols and on codes that are tighter than PPT.

Its families are no classes of the catalogue. They are reached through their `Enclosure`s.
"""

import abc
import dataclasses
from typing import TYPE_CHECKING, Any

from fapure_sdp.errors import LimitError
from fapure_sdp.families.enclosing import Enclosure
from fapure_sdp.families.interface import Bounds, Family, Program, Question, shared
from fapure_sdp.physics.setup import ON_AVERAGE

if TYPE_CHECKING:
    from fapure_sdp.families.extension.programs import Relaxation

# In seconds: past the first, level 2 is solved to `_LOOSE` unless the ends then nearly meet; past
# the second it is out of reach. Level 1 is not asked for by name, so it gets less.
_SLOW, _MOST, _MOST_AT_LEVEL_1 = 60.0, 240.0, 2.0
_LOOSE = 1e-6
# The most copies at level 2, which only Werner states reach; and the most correlated pairs.
_MOST_COPIES_AT_LEVEL_2 = 10
_MOST_CORRELATED = 4


class _Hierarchy(Family):
    """What its families share. Their questions keep the name of the class that they bound."""

    form = "extension"
    forms = frozenset({"per_copy"})

    @abc.abstractmethod
    def _kind(self) -> "type[Relaxation]": ...

    @abc.abstractmethod
    def lacks(self, question: Question) -> str | None:
        """What it needs of a task and does not get, as the end of a sentence."""

    def programs(self) -> list[type[Program]]:
        return [self._kind()]

    def fixed(self, question: Question) -> dict[str, Any]:
        if lacking := self.lacks(question):
            raise LimitError(f"The extension hierarchy needs {lacking}.")
        copies, instance = question.settings.copies, question.setup.instance(1)
        counts = tuple(len(group.places) for group in instance.grouped(copies))
        return {"copies": copies, "counts": (1,) if instance.joint else counts}

    def choose(self, question: Question) -> Program:
        fixed = self.fixed(question)
        return shared(self._kind().smallest(question.setup.instance(1), **fixed))


class LocalHierarchy(_Hierarchy):
    """Level 2 above the LOCC protocols."""

    def _kind(self) -> "type[Relaxation]":
        from fapure_sdp.families.extension.programs import LocalExtension

        return LocalExtension

    def lacks(self, question: Question) -> str | None:
        from fapure_sdp.families.distillation.twirl import can_twirl

        if not self.covers(question):
            return "pairs of qubits in a known state"
        return None if can_twirl(question.setup.instance(1)) else "one maximally entangled target"

    def fixed(self, question: Question) -> dict[str, Any]:
        outputs, probabilistic = question.settings.outputs, question.probabilistic
        return super().fixed(question) | {"probabilistic": probabilistic, "outputs": outputs}


class JointHierarchy(LocalHierarchy):
    """The same for correlated pairs."""

    forms = frozenset({"per_copy", "jointly"})

    def _kind(self) -> "type[Relaxation]":
        from fapure_sdp.families.extension.programs import JointExtension

        return JointExtension

    def lacks(self, question: Question) -> str | None:
        if question.settings.copies > _MOST_CORRELATED:
            return f"at most {_MOST_CORRELATED} correlated pairs"
        return super().lacks(question)


class CodeHierarchy(_Hierarchy):
    """Levels 1 and 2 above the codes with no memory."""

    def _kind(self) -> "type[Relaxation]":
        from fapure_sdp.families.extension.programs import CodeExtension

        return CodeExtension

    def lacks(self, question: Question) -> str | None:
        setup, settings, probabilistic = question
        if not (setup.is_haar and setup.dim == 2 and (settings.inputs or settings.copies) == 1):
            return "one Haar qubit, with inputs=1"
        if not self.covers(question) or setup.received != 2:
            return "a known noise that acts on each qubit apart"
        return "a code that never fails" if probabilistic else None

    def fixed(self, question: Question) -> dict[str, Any]:
        return super().fixed(question) | {"level": question.settings.level}


class Extension(Enclosure):
    """One level of the hierarchy, as the bound of a searched class.

    Args:
        families: The first that covers a question states it.
    """

    def __init__(self, level: int, *families: _Hierarchy) -> None:
        self.level, self.families = level, families

    def family(self, question: Question) -> _Hierarchy:
        return next((each for each in self.families if each.covers(question)), self.families[0])

    def question(self, asked: Question) -> Question | None:
        if asked.settings.level < self.level:
            return None
        # Neither the worst case nor a floor can raise the best fidelity above the best average.
        if asked.setup.wanted != ON_AVERAGE:
            asked = asked._replace(setup=dataclasses.replace(asked.setup, wanted=ON_AVERAGE))
        return asked.with_settings(level=self.level, objective="average", no_harm=False)

    def obstacle(self, question: Question) -> str | None:
        if lacking := self.family(question).lacks(question):
            return f"it needs {lacking}"
        if self.level == 1:
            is_small = self._seconds(question) <= _MOST_AT_LEVEL_1
        else:
            is_few = question.settings.copies <= _MOST_COPIES_AT_LEVEL_2
            is_small = is_few and self._seconds(question) <= _MOST
        return None if is_small else "its program is too large for so many copies of this symmetry"

    def next_tol(self, question: Question, found: float, known: Bounds | None) -> float | None:
        if self.obstacle(question):
            return None
        # The two ends meet within `tol` if each is within half of that of the optimum.
        tol = question.settings.tol
        if known is None:
            return max(tol / 2, _LOOSE if self._seconds(question) > _SLOW else 0)
        lower, upper = known
        finer = (share * tol for share in (0.5, 0.05) if upper - lower > share * tol)
        return next(finer, None) if lower - found < tol else None

    def _seconds(self, question: Question) -> float:
        return self.seconds(question, question.settings.tol)


LOCAL_LEVEL_2 = Extension(2, LocalHierarchy(), JointHierarchy())
CODE_LEVEL_1, CODE_LEVEL_2 = Extension(1, CodeHierarchy()), Extension(2, CodeHierarchy())
