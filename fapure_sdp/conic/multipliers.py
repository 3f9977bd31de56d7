"""A dual point's Lagrange multipliers, gathered by the constraint that each cone is a block of."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from fapure_sdp.conic.certificate import Goal, multiplier
from fapure_sdp.conic.feasible import FeasibleSet
from fapure_sdp.conic.stacked import stacked


class Multipliers(NamedTuple):
    """A dual point by constraint.

    Attributes:
        slopes: For each `Cone.constraint`, the slope in x of Σ Tr[Z_k S_k(x)] over its cones.
        success: The multiplier of the success probability; 0 in a deterministic program.
    """

    slopes: dict[Hashable, np.ndarray]
    success: float


def multipliers(feasible: FeasibleSet, goal: Goal, dual: np.ndarray) -> Multipliers:
    """Those of a certificate's "dual" point."""
    form = stacked(feasible)
    packed: dict[Hashable, np.ndarray] = {}
    start = 0
    for cone in feasible.cones:
        entries = slice(start, start := start + cone.size**2)
        if cone.constraint not in packed:
            packed[cone.constraint] = np.zeros(form.offset.size)
        packed[cone.constraint][form.stored[entries]] = dual[entries]
    success = 0.0 if goal.acceptance is None else multiplier(form, goal, sum(packed.values()))
    return Multipliers({name: form.adjoint @ part for name, part in packed.items()}, float(success))
