"""A local protocol that a search found, with the certificate of a class that encloses it."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from fapure_sdp.errors import InputError
from fapure_sdp.families.enclosing import Enclosed, Enclosure, restore_bound
from fapure_sdp.families.interface import (
    Bounds,
    Points,
    Program,
    Question,
    as_chance,
    require_success,
)
from fapure_sdp.families.layouts import Fixed
from fapure_sdp.families.local.bound import as_enclosed
from fapure_sdp.families.local.branches import local_maps
from fapure_sdp.families.local.protocol import Heralds, by_case
from fapure_sdp.families.local.stored import CLIFFORD_PAIRS, GENERAL_PAIRS, from_points
from fapure_sdp.families.maps import Maps
from fapure_sdp.physics.instance import Instance
from fapure_sdp.rounding import rounding
from fapure_sdp.tolerances import BOUND_RESOLUTION, FLOOR_TOLERANCE


class Simulated(NamedTuple):
    """What a protocol attains on a concrete instance.

    Attributes:
        fidelity: Less its rounding error, where a rare success makes that show.
        shortfalls: How far each case is below its floor, if there are floors.
    """

    fidelity: float
    success: float
    shortfalls: np.ndarray | None

    @staticmethod
    def of(protocol: Heralds, instance: Instance) -> "Simulated":
        recovered, accepted = protocol.heralded(instance)
        if not (accepted.min() if instance.worst else instance.weights @ accepted) > 0:
            raise InputError("The protocol never succeeds, so it has no fidelity.")
        fidelity, success = instance.score(recovered, accepted)
        fidelity -= max(2 * protocol.rounding(instance) / success - BOUND_RESOLUTION, 0.0)
        return Simulated(fidelity, success, instance.shortfalls(by_case(recovered, accepted)))


@dataclass(frozen=True)
class FoundProtocol(Program):
    """The certificate holds the protocol's arrays (see `stored`), and the points of its bound.

    Attributes:
        enclosures: The classes that may give the bound.
        bound: The programs that gave it, or `None` if it is 1.
        least_success: The success probability that was asked for, at which that bound is taken.
    """

    outputs: Fixed[int]
    enclosures: Fixed[tuple[Enclosure, ...]]
    bound: Fixed[Enclosed | None]
    least_success: float = 1.0

    method = "local"
    description = "The search for a local protocol"
    most_copies = 64

    def layout(self) -> dict[str, Any]:
        return super().layout() | (self.bound.layout() if self.bound else {})

    def restored(self, question: Question, layout: Mapping[str, Any]) -> Self:
        """This program, with the bound that a layout names."""
        if not 0 < self.least_success <= 1:
            raise InputError("The certificate's least success is not a probability.")
        asked = question._replace(probabilistic=self.least_success < 1)
        return dataclasses.replace(self, bound=restore_bound(self.enclosures, asked, layout))

    def holds(self, instance: Instance) -> bool:
        return self.bound is None or self.bound.holds(as_enclosed(instance, self.least_success < 1))

    def protocol(self, points: Points) -> Heralds:
        """The protocol that a certificate holds, checked."""
        return from_points(points, self.copies, self.outputs)

    def bounds(self, instance: Instance, points: Points, success: float | None) -> Bounds:
        fidelity, reached, shortfalls = Simulated.of(self.protocol(points), instance)
        require_success(reached, success)
        if not reached >= self.least_success * (1 - 1e-9) - rounding(1.0):
            raise InputError(f"The protocol succeeds less often than {self.least_success:.10g}.")
        if shortfalls is not None and not shortfalls.max() <= FLOOR_TOLERANCE:
            raise InputError(f"The protocol harms a state, by {shortfalls.max():.3g}.")
        if self.bound is None:
            return fidelity, 1.0
        enclosed = as_enclosed(instance, self.least_success < 1)
        return fidelity, self.bound.upper(enclosed, points, as_chance(self.least_success))

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        return local_maps(from_points(points, self.copies, self.outputs), instance)

    def seconds(self, question: Question) -> float:
        general, clifford = min(self.copies, GENERAL_PAIRS), min(self.copies, CLIFFORD_PAIRS)
        effort = question.settings.starts / 8
        searching = 2 * general + effort * (3.0**general / 8 + 2.0**clifford / 16)
        return searching + self.bound_seconds(question)

    def bound_seconds(self, question: Question) -> float:
        """The share of `seconds` that the enclosing classes take."""
        seconds = 0.0
        for enclosure in self.enclosures:
            asked = enclosure.question(question)
            if asked and enclosure.next_tol(asked, 1.0, None):
                seconds += enclosure.seconds(asked, asked.settings.tol)
        return seconds
