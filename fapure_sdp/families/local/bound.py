"""The PPT maps with a PPT failure branch, as the class that encloses all local protocols.

Floors only exclude protocols, so the bound without them holds. A worst case is bounded as such
where the protocol may not fail. Otherwise its cases may succeed unequally often, and the average
bounds it.
"""

import dataclasses

from fapure_sdp.families.enclosing import Enclosure
from fapure_sdp.families.interface import Bounds, Question
from fapure_sdp.families.options import Settings
from fapure_sdp.physics.instance import Instance

# The bound is solved loosely where it would take longer than the first of these, in seconds, and
# not at all past the second: it is then 1.
_SLOW, _TOO_SLOW = 10.0, 240.0
_LOOSE, _ROUGH = 1e-4, 1e-3


class PptBound(Enclosure):
    """A slow bound is only rough, unless the protocol comes near it."""

    def question(self, asked: Question) -> Question:
        settings, may_fail = asked.settings, asked.probabilistic
        settings = Settings(
            "postp",
            settings.copies,
            settings.tol,
            settings.solver,
            ppt_failure=may_fail,
            outputs=settings.outputs,
            objective="average" if may_fail else settings.objective,
        )
        setup = asked.setup
        if setup.wanted != settings.wanted:
            setup = dataclasses.replace(setup, wanted=settings.wanted)
        return Question(setup, settings, may_fail)

    def next_tol(self, question: Question, found: float, known: Bounds | None) -> float | None:
        tol = question.settings.tol
        if known and known[1] - known[0] <= tol:
            return None
        seconds = self.seconds(question, tol)
        if seconds > _SLOW:
            tol = max(tol, _LOOSE if known and known[1] - found <= 20 * _ROUGH else _ROUGH)
        is_wanted = known is None or known[1] - known[0] > tol
        return tol if is_wanted and seconds <= _TOO_SLOW else None


def as_enclosed(instance: Instance, may_fail: bool) -> Instance:
    """The instance of `PptBound.question`, from that of the local protocol."""
    return instance._replace(floors=None, worst=instance.worst and not may_fail)
