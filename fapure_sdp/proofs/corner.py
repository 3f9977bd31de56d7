"""What the dual point at one corner proves about protocols that succeed more or less often."""

from typing import NamedTuple

from fapure_sdp.conic import certificate as conic
from fapure_sdp.errors import InputError
from fapure_sdp.families.conic_program import ConicProgram
from fapure_sdp.families.decoding.after_encoder import AfterEncoder
from fapure_sdp.families.interface import ClosedForm, Points, Program
from fapure_sdp.families.recovery.blocks import ceiling
from fapure_sdp.families.recovery.program import OnBlocks
from fapure_sdp.physics.instance import Instance
from fapure_sdp.tolerances import BOUND_RESOLUTION


class Corner(NamedTuple):
    """Take a protocol that succeeds with probability q, and with the target with probability a.

    Then a ≤ success · upper + μ (q − success), for some μ between the two slopes. Where q cannot
    differ from `success`, any slope will do.
    """

    upper: float
    success: float = 1.0
    least_slope: float = 1.0
    most_slope: float = 1.0


def corner_of(
    program: Program, instance: Instance, points: Points, success: float | None
) -> Corner:
    """What a certificate proves at a corner. `success` is `None` unless the caller chooses it."""
    if success is None and isinstance(program, ClosedForm):
        try:
            value, _, reached = program.solve(instance, None)[:3]
        except InputError:  # It never succeeds here, and nearby may have any fidelity.
            return Corner(1.0)
        upper = program.around(instance, value, reached)[1]
        return Corner(min(float(upper), 1.0), 1.0 if reached is None else float(reached))
    if success is not None and isinstance(program, ConicProgram) and program.is_optimal:
        upper, slope = _conic_line(program, instance, points, success)
    else:
        upper, slope = float(program.bounds(instance, points, success)[1]), None
        if success is not None and isinstance(program, OnBlocks):
            # Unless the ceiling gave the bound, it is that of the Lagrangian.
            most = ceiling(program.recovery(instance), program.copies, success)
            slope = float(points["multiplier"]) if upper < most - BOUND_RESOLUTION else None
        elif success is not None and isinstance(program, AfterEncoder):
            slope = float(points["multiplier"])
    if success is None or not upper < 1:
        return Corner(upper if upper < 1 else 1.0, success or 1.0)
    # With no multiplier: the best a/q never grows with q. The best a does, since a global protocol
    # may guess blindly in place of failing. A PPT map may not, but its only bound without a
    # multiplier is the majority vote's, which grows as more votes are accepted.
    return Corner(upper, success, *((0.0, upper) if slope is None else (slope, slope)))


def _conic_line(
    program: ConicProgram, instance: Instance, points: Points, success: float
) -> tuple[float, float]:
    """The bound and the multiplier μ, from a bound on a − μq over the whole set."""
    program.require_room()
    objective, acceptance = program.goal(instance, points)
    slope = float(program.multipliers(instance, points).success)
    intercept = conic.bounds(program.feasible, objective - slope * acceptance, points)[1]
    intercept += (1 + abs(slope)) * program.uncertainty(instance)
    return slope + intercept / success, slope
