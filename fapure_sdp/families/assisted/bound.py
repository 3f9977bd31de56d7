"""The bound on a see-saw class: when its enclosing class is solved, and how tightly."""

from collections.abc import Mapping
from typing import Any

from fapure_sdp.families.enclosing import Enclosure
from fapure_sdp.families.extension import CODE_LEVEL_1, CODE_LEVEL_2
from fapure_sdp.families.interface import Bounds, Program, Question
from fapure_sdp.families.options import Settings
from fapure_sdp.families.superchannel import Superchannels

ENCLOSING_FAMILY = Superchannels()
# The prefix of the enclosing class's layout and points.
BOUND = "bound."

# Up to this many copies the class is solved to `tol`, or to the first of these if that is slow.
_FEW_COPIES = 2
_NEARLY_EXACT, _LOOSE = 1e-4, 1e-3
# In seconds: what is slow, and what is out of reach with few copies and with more, or `inputs`.
_SLOW, _MOST_WITH_FEW, _MOST = 30.0, 1200.0, 45.0
# With more copies, the solver's own gap may be this share of the result's.
_SHARE = 0.1
# The settings that the enclosing class shares with the see-saw.
_KEPT = ("copies", "tol", "solver", "inputs", "objective", "no_harm")


class SuperchannelBound(Enclosure):
    """A superchannel class.

    Args:
        protocol: Its name.
        smaller: Another statement of the same class, which is used wherever it is in reach.
    """

    def __init__(self, protocol: str, smaller: Enclosure | None = None) -> None:
        self.protocol, self.smaller = protocol, smaller

    def question(self, asked: Question) -> Question | None:
        if asked.probabilistic or "logical" in asked.setup.forms:
            return None
        kept = {name: getattr(asked.settings, name) for name in _KEPT}
        return asked._replace(settings=Settings(self.protocol, **kept))

    def next_tol(self, question: Question, found: float, known: Bounds | None) -> float | None:
        asked = question.settings

        def within(seconds: float, tol: float) -> float | None:
            tol = max(tol, asked.tol)
            return tol if self.seconds(question, tol) <= seconds else None

        if self.smaller is not None and self.smaller.obstacle(question) is None:
            return None
        if asked.copies <= _FEW_COPIES:
            most = _MOST_WITH_FEW if asked.inputs is None else _MOST
            return None if known else within(_SLOW, 0) or within(most, _NEARLY_EXACT)
        if known is None:
            return within(_MOST, min(_LOOSE, (1 - found) / 4))
        # A bound says something only if it is told apart from 1, as well as from the protocol.
        lower, upper = known
        wanted = _SHARE * min(upper - found, 1 - lower)
        if upper - lower <= max(wanted, asked.tol):
            return None
        return (within(_SLOW, 0) if upper == 1 else None) or within(_SLOW, wanted / 2)


def enclosures(enclosing: str) -> tuple[Enclosure, ...]:
    """The bounds on a see-saw class that lies within "ppt-ns", "ns" or "ppt"."""
    if enclosing != "ppt-ns":
        return (SuperchannelBound(enclosing),)
    return CODE_LEVEL_1, SuperchannelBound(enclosing, smaller=CODE_LEVEL_1), CODE_LEVEL_2


def next_bounding(
    question: Question, enclosing: str, found: float, known: Bounds | None = None
) -> Settings | None:
    """The settings of the next solve of the enclosing class; `None` if none is worth its time.

    Args:
        found: The fidelity that the see-saw attains.
        known: The interval that the last solve gave, if there was one.
    """
    asked = question.settings

    def within(seconds: float, tol: float) -> Settings | None:
        tol = max(tol, asked.tol)
        settings = Settings(enclosing, asked.copies, tol, asked.solver, inputs=asked.inputs)
        return settings if bound_seconds(question, settings) <= seconds else None

    if 1 - found <= asked.tol:
        return None
    if asked.copies <= _FEW_COPIES:
        most = _MOST_WITH_FEW if asked.inputs is None else _MOST
        return None if known else within(_SLOW, 0) or within(most, _NEARLY_EXACT)
    if known is None:
        return within(_MOST, min(_LOOSE, (1 - found) / 4))
    lower, upper = known
    if upper - lower <= max(_SHARE * (upper - found), asked.tol):
        return None
    return within(_SLOW, min(upper - lower, _SHARE * (upper - found)) / 2)


def bound_seconds(question: Question, settings: Settings) -> float:
    """A rough running time of the enclosing class with these settings."""
    question = question._replace(settings=settings)
    return ENCLOSING_FAMILY.choose(question).seconds(question)


def enclosing_layout(form: str, bound: Program | None) -> dict[str, Any]:
    """What the program of an enclosing class, whose family has this `form`, adds to a layout."""
    if bound is None:
        return {}
    return {"form": form} | {BOUND + name: entry for name, entry in bound.layout().items()}


def nested(entries: Mapping[str, Any]) -> dict[str, Any]:
    """The part of a layout, or of the points, that belongs to the enclosing class."""
    return {k.removeprefix(BOUND): v for k, v in entries.items() if k.startswith(BOUND)}
