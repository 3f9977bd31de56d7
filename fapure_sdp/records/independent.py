"""Which of a result's bounds are confirmed by the checks that share no reduction with the solver.

A small result is expanded to its full matrices. A large one, or one of which those confirm too
little, goes to the second implementation of the reductions.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from fapure_sdp.errors import InputError
from fapure_sdp.families.catalogue import find_protocol
from fapure_sdp.families.interface import Bounds, Points, Program
from fapure_sdp.families.options import Settings
from fapure_sdp.physics.setup import Setup
from fapure_sdp.records.effort import Effort
from fapure_sdp.records.solved import Solved
from fapure_sdp.records.unreduced.bound import BOUNDED
from fapure_sdp.records.unreduced.claim import Claim
from fapure_sdp.records.unreduced.classes import CLASSES, Run
from fapure_sdp.tolerances import BOUND_EXCESS, BOUND_RESOLUTION, FLOOR_TOLERANCE

if TYPE_CHECKING:
    from fapure_sdp.proofs.corner import Corner

# A bound is listed if it is confirmed to this, whatever the result's `tol`.
MARGIN = BOUND_EXCESS
# The checks charge a point's residuals by different norms, which may differ by this factor.
_INCONCLUSIVE = 10
# A proof has many corners, so past this many rows the second implementation takes them.
_CORNER_ROWS = 128
_FULL, _SECOND = "On the full matrices", "In the second implementation"


def independent_bounds(
    setup: Setup,
    settings: Settings,
    program: Program,
    points: Points,
    success: float,
    bounds: Bounds,
    effort: Effort,
) -> tuple[str, ...]:
    """Which of "fidelity" and "upper" are confirmed; neither where the result is out of reach.

    Raises:
        InputError: A check contradicts the result.
    """
    solved = Solved(setup, settings, program, program.instance(setup), points, success)
    if solved.definition not in CLASSES:
        return ()
    # Below this success, the rounding of the full matrices exceeds the margin.
    is_resolved = success * MARGIN >= BOUND_RESOLUTION * (1 - MARGIN)
    # A result's maps are those of perfect gates, so they do not give its figures on hardware.
    has_fidelity = settings.hardware is None and _is_attained(solved, bounds[0]) and is_resolved
    has_upper = False
    enclosing = solved.enclosing() if effort.is_thorough else None
    if enclosing is not None:
        has_upper = _is_enclosed(enclosing, bounds[1], effort.step)
    elif effort.is_thorough or (solved.definition in BOUNDED and is_resolved):
        has_upper = _is_proven(solved.unreduced_upper(), solved, bounds, _FULL)
    if effort.is_thorough and not (has_fidelity and has_upper):
        second = _rederived(solved, bounds, effort.step)
        has_fidelity, has_upper = has_fidelity or second[0], has_upper or second[1]
    confirmed = {"fidelity": has_fidelity, "upper": has_upper}
    return tuple(name for name, is_confirmed in confirmed.items() if is_confirmed)


def confirms_corner(solved: Solved, corner: "Corner") -> bool:
    """Whether what a proof takes from one corner is confirmed.

    Raises:
        InputError: A check contradicts it.
    """
    if corner.upper == 1:
        return True
    if solved.definition in ("one copy", "local", "dejmps"):
        # The class is one protocol, so its bound is that protocol's fidelity.
        if solved.settings.hardware is not None or solved.protocol is None:
            return False
        run = CLASSES[solved.definition](solved.claim, solved.protocol)
        attained, [accepted] = _judged(solved.claim, run)
        miss = max(attained - corner.upper, abs(accepted / corner.success - 1))
        if not miss <= _INCONCLUSIVE * (MARGIN + BOUND_RESOLUTION / corner.success):
            raise InputError(f"{_FULL} its fidelity or its success is off by {miss:.3g}.")
        return miss <= MARGIN
    bounds = min(solved.bounds()[0], corner.upper), corner.upper
    is_line = solved.success < 1 and corner.least_slope == corner.most_slope
    if not solved.is_small(_CORNER_ROWS) and _rederived(solved, bounds, lambda: None)[1]:
        return True
    proven = solved.unreduced_upper(corner.most_slope if is_line else None)
    return _is_proven(proven, solved, bounds, _FULL) or _rederived(solved, bounds, lambda: None)[1]


def _is_attained(solved: Solved, fidelity: float) -> bool:
    """Whether the protocol's full matrices attain the fidelity, if they fit."""
    if solved.protocol is None:
        return False
    claim, success, settings = solved.claim, solved.success, solved.settings
    attained, successes = _judged(claim, CLASSES[claim.definition](claim, solved.protocol))
    # A truncated program understates its protocol, and moves its success, by a part of `tol`.
    rounding = max(BOUND_EXCESS, claim.error / success)
    spare = settings.tol + rounding
    # Where the protocol sets the success of each case, the least is the one that is reported.
    sets_success = find_protocol(settings.protocol, claim.distributed).family.sets_success
    for accepted in [successes.min()] if sets_success else successes:
        if not abs(accepted / success - 1) <= spare:
            raise InputError(f"{_FULL} its success is {accepted:.12g}, not {success:.12g}.")
    if not -rounding <= attained - fidelity <= spare:
        raise InputError(f"{_FULL} its protocol attains {attained:.12g}, not {fidelity:.12g}.")
    # A success that falls short is made up by outputs that may score nothing.
    return attained * min(successes.min() / success, 1) >= fidelity - MARGIN


def _is_proven(proven: float | None, solved: Solved, bounds: Bounds, where: str) -> bool:
    """Whether a check's bound confirms `upper`. One that misses by far more than the certificate's
    own gap contradicts it."""
    if proven is None:
        return False
    (lower, upper), proven = bounds, min(proven, 1.0)
    spare = max(upper - lower, 0.0) + MARGIN + BOUND_RESOLUTION / solved.success
    if not proven - upper <= _INCONCLUSIVE * spare:
        raise InputError(f"{where} its dual point proves only {proven:.12g}, not {upper:.12g}.")
    return proven - upper <= MARGIN


def _is_enclosed(enclosing: list[Solved], upper: float, step: Callable[[], object]) -> bool:
    """Whether the enclosing class that gives `upper` is confirmed. A bound of 1 needs none."""
    if upper >= 1 - MARGIN:
        return True
    own, solved = min(((each.bounds(), each) for each in enclosing), key=lambda pair: pair[0][1])
    bounds = min(own[0], upper), upper
    if _is_proven(solved.unreduced_upper(), solved, bounds, _FULL):
        return True
    return _rederived(solved, bounds, step)[1]


def _rederived(solved: Solved, bounds: Bounds, step: Callable[[], object]) -> tuple[bool, bool]:
    """Whether the second implementation confirms each bound."""
    found = solved.rederived(step)
    if found is None:
        return False, False
    (fidelity, upper), attained = bounds, found.lower
    spare = _INCONCLUSIVE * (MARGIN + BOUND_RESOLUTION / solved.success)
    if not fidelity - spare <= attained <= upper + spare:
        raise InputError(f"{_SECOND} its protocol attains {attained:.12g}, not {fidelity:.12g}.")
    return attained >= fidelity - MARGIN, _is_proven(found.upper, solved, bounds, _SECOND)


def _judged(claim: Claim, run: Run) -> tuple[float, np.ndarray]:
    """A protocol's fidelity, and the success probabilities that count: one, or that of each case.

    Raises:
        InputError: It leaves a case below its floor.
    """
    recovered, accepted = np.transpose([run(claim.weights)])
    if claim.floors is not None or claim.worst:
        each = np.transpose([run(case) for case in claim.each_case()])
        if claim.floors is not None:
            harm = (claim.floors.ravel() * each[1] - each[0]) / np.maximum(each[1], claim.success)
            if not harm.max() <= FLOOR_TOLERANCE + BOUND_RESOLUTION / claim.success:
                raise InputError(f"On the full matrices it harms a state, by {harm.max():.3g}.")
        if claim.worst:
            recovered, accepted = each
    return float((recovered / np.where(accepted > 0, accepted, np.inf)).min()), accepted
