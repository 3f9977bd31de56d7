"""Circuits that a search found for some hardware, with the certificate of an enclosing class."""

from dataclasses import dataclass, field

from fapure_sdp.circuits import fitting
from fapure_sdp.circuits.hardware import Nodes
from fapure_sdp.circuits.stored import from_points
from fapure_sdp.errors import InputError
from fapure_sdp.families.hardware.figures import OnNodes
from fapure_sdp.families.interface import Bounds, Points, Question
from fapure_sdp.families.layouts import Fixed
from fapure_sdp.families.local.program import FoundProtocol
from fapure_sdp.families.maps import Maps
from fapure_sdp.physics.instance import Instance
from fapure_sdp.tolerances import RECOMPUTED


@dataclass(frozen=True)
class FoundCircuits(FoundProtocol):
    """The certificate holds the circuits' arrays, and the points of their bound.

    Faults are local operations, so a bound on the protocols with perfect gates holds for them too.

    Attributes:
        target: The fidelity that the circuits were asked to reach, if any.
    """

    nodes: Fixed[Nodes] = field(kw_only=True)
    target: Fixed[float | None] = field(kw_only=True)

    method = "circuits"
    description = "The search for circuits"

    def protocol(self, points: Points) -> OnNodes:
        circuits = from_points(points, self.copies, self.outputs)
        if reason := fitting.misfit(circuits, self.nodes):
            raise InputError(f"The protocol does not fit its hardware: {reason}.")
        if fitting.must_reload(self.nodes) and not circuits.reloads:
            raise InputError("The protocol does not say when its hardware makes each pair.")
        return OnNodes(circuits, self.nodes)

    def bounds(self, instance: Instance, points: Points, success: float | None) -> Bounds:
        fidelity, upper = super().bounds(instance, points, success)
        if self.target is not None and not fidelity >= self.target - RECOMPUTED:
            raise InputError(f"The protocol does not reach its target of {self.target:.10g}.")
        return fidelity, upper

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        return self.protocol(points).maps(instance)

    def seconds(self, question: Question) -> float:
        searching = min(self.copies, 8) * question.settings.starts / 3
        return searching + self.bound_seconds(question)
