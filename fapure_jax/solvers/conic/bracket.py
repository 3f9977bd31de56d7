"""The best certified bounds that an iteration has found, and when they are enough."""

from typing import NamedTuple

from fapure_sdp.arrays import Tensor, namespace
from fapure_sdp.conic.certificate import Goal, centre
from fapure_sdp.conic.stacked import Stacked

# Stopping a little early leaves room for the rounding of whoever checks the points again.
_MARGIN = 0.95


class Stop(NamedTuple):
    """Stop at a gap of `tol`, or with both bounds on one side of `threshold`, unless it is NaN."""

    tol: Tensor
    threshold: Tensor


class Bracket(NamedTuple):
    """Two bounds, given success, with the feasible point and the packed dual point behind them."""

    lower: Tensor
    upper: Tensor
    primal: Tensor
    dual: Tensor

    @property
    def gap(self) -> Tensor:
        return self.upper - self.lower

    def meets(self, stop: Stop) -> Tensor:
        """Whether the bounds are all that was asked for."""
        margin = 1e-3 * stop.tol
        decided = (self.lower > stop.threshold + margin) | (self.upper < stop.threshold - margin)
        return (self.gap <= _MARGIN * stop.tol) | decided

    def tightened(self, other: "Bracket") -> "Bracket":
        """The better of each bound. One that is NaN is never the better."""
        where = namespace(self.primal, other.primal).where
        raised, lowered = other.lower > self.lower, other.upper < self.upper
        return Bracket(
            where(raised, other.lower, self.lower),
            where(lowered, other.upper, self.upper),
            where(raised, other.primal, self.primal),
            where(lowered, other.dual, self.dual),
        )


def widest(form: Stacked, goal: Goal) -> Bracket:
    """What is known before any iteration."""
    inside = centre(form, goal)
    lower = goal.conditional(goal.objective @ inside)
    xp = namespace(form.offset)
    return Bracket(lower, xp.array(xp.inf, float), inside, xp.zeros_like(form.offset))
