"""The bound on a see-saw class: when its enclosing class is solved, and how tightly."""

from fapure_sdp.families.enclosing import Enclosure
from fapure_sdp.families.extension import CODE_LEVEL_1, CODE_LEVEL_2
from fapure_sdp.families.interface import Bounds, Question
from fapure_sdp.families.options import Settings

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
