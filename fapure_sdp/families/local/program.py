"""A local protocol that a search found, with the certificate of the PPT maps that enclose it."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.families.assisted.bound import enclosing_layout, nested
from fapure_sdp.families.distillation import PptDistillation
from fapure_sdp.families.interface import (
    Bounds,
    Points,
    Program,
    Question,
    as_chance,
    require_success,
)
from fapure_sdp.families.layouts import Fixed
from fapure_sdp.families.local.branches import local_maps
from fapure_sdp.families.local.stored import CLIFFORD_PAIRS, GENERAL_PAIRS, from_points
from fapure_sdp.families.maps import Maps
from fapure_sdp.families.options import Settings
from fapure_sdp.physics.instance import Instance

_PPT = PptDistillation()
# The bound is solved loosely where it would take longer than the first of these, in seconds, and
# not at all past the second: it is then 1.
_SLOW, _TOO_SLOW = 10.0, 240.0
_LOOSE, _ROUGH = 1e-4, 1e-3


@dataclass(frozen=True)
class FoundProtocol(Program):
    """Its points are those of `stored`, and the bound's.

    Attributes:
        bound: The program of the PPT maps with a PPT failure branch, or `None` if the bound is 1.
        least_success: The success probability that was asked for, at which that bound is taken.
    """

    bound: Fixed[Program | None]
    least_success: float = 1.0

    method = "local"
    description = "The search for a local protocol"
    most_copies = 64

    @property
    def _chance(self) -> float | None:
        return as_chance(self.least_success)

    def layout(self) -> dict[str, Any]:
        return super().layout() | enclosing_layout(_PPT.form, self.bound)

    def with_bound(self, question: Question, layout: Mapping[str, Any]) -> Self:
        """This program, with the bound that a layout names."""
        if not 0 < self.least_success <= 1:
            raise InputError("The certificate's least success is not a probability.")
        if "form" not in layout:
            return self
        asked = self._enclosing(question._replace(probabilistic=self._chance is not None))
        return dataclasses.replace(self, bound=_PPT.restore(asked, nested(layout)))

    def holds(self, instance: Instance) -> bool:
        return self.bound is None or self.bound.holds(instance)

    def bounds(self, instance: Instance, points: Points, success: float | None) -> Bounds:
        recovered, reached = from_points(points, self.copies).averages(instance)
        require_success(reached, success)
        if not reached >= self.least_success * (1 - 1e-9) - 1e-14 or not reached:
            raise InputError(f"The protocol succeeds less often than {self.least_success:.10g}.")
        if self.bound is None:
            return recovered / reached, 1.0
        return recovered / reached, self.bound.bounds(instance, nested(points), self._chance)[1]

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        return local_maps(from_points(points, self.copies), instance)

    def bounding(self, question: Question, gap: float = 1.0) -> Settings | None:
        """The settings with which to solve the PPT maps, if they are in reach.

        A slow bound is only rough where the `gap` to the protocol is far wider than that.
        """
        settings, seconds = self._enclosing(question).settings, self._bound_seconds(question)
        if seconds > _SLOW:
            tol = _ROUGH if gap > 20 * _ROUGH else _LOOSE
            settings = dataclasses.replace(settings, tol=max(settings.tol, tol))
        return settings if seconds <= _TOO_SLOW else None

    def seconds(self, question: Question) -> float:
        general, clifford = min(self.copies, GENERAL_PAIRS), min(self.copies, CLIFFORD_PAIRS)
        effort = question.settings.starts / 8
        searching = 2 * general + effort * (3.0**general / 8 + 2.0**clifford / 16)
        return searching + (self._bound_seconds(question) if self.bounding(question) else 0)

    def _enclosing(self, question: Question) -> Question:
        asked, may_fail = question.settings, question.probabilistic
        settings = Settings("postp", self.copies, asked.tol, asked.solver, ppt_failure=may_fail)
        return question._replace(settings=settings)

    def _bound_seconds(self, question: Question) -> float:
        question = self._enclosing(question)
        try:
            return _PPT.choose(question).seconds(question)
        except LimitError:
            return math.inf
