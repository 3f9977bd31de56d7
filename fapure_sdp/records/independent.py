"""Expand a small result to full matrices, and hand them to the check that trusts no reduction."""

import dataclasses
import math

import numpy as np

from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.families.catalogue import find_protocol
from fapure_sdp.families.interface import Bounds, Points, Program, as_chance
from fapure_sdp.families.maps import Map, Maps
from fapure_sdp.families.options import Settings
from fapure_sdp.physics.setup import Setup
from fapure_sdp.records.claims import claim_of
from fapure_sdp.records.effort import Effort
from fapure_sdp.records.unreduced.bound import BOUNDED, dual_bound
from fapure_sdp.records.unreduced.claim import Claim, Expanded
from fapure_sdp.records.unreduced.classes import CLASSES, Run
from fapure_sdp.tolerances import BOUND_EXCESS, BOUND_RESOLUTION, FLOOR_TOLERANCE

MOST_ROWS = 1024
# A sum over the cases takes cases × rows² products. This many take a few seconds.
_MOST_PRODUCTS = 1e10
# A case that is scored apart, or an alternative of the noise, costs as much as this many in a sum,
# on at least so many rows.
_APART, _FEWEST_ROWS = 100, 100
# The two checks charge a dual point's residual by different norms, which may differ by this factor.
_INCONCLUSIVE = 10


def independent_bounds(
    setup: Setup,
    settings: Settings,
    program: Program,
    points: Points,
    success: float,
    bounds: Bounds,
    effort: Effort,
) -> tuple[str, ...]:
    """Which of "fidelity" and "upper" the full matrices confirm; none if they are too large.

    Raises:
        InputError: They contradict the result.
    """
    family = find_protocol(settings.protocol, setup.distributed).family
    if family.definition not in CLASSES or not _is_small(setup, settings):
        return ()
    arguments = program.instance(setup), points, as_chance(success)
    parts = expanded(program.maps(*arguments))
    if parts is None:
        return ()
    claim = claim_of(setup, settings, success)
    if claim.definition == "decoder" and settings.inputs is not None:
        claim = dataclasses.replace(claim, encoder=parts.encoder)

    fidelity, upper = bounds
    attained, successes = _judged(claim, CLASSES[claim.definition](claim, parts))
    # A truncated program understates its protocol, and moves its success, by a part of `tol`.
    rounding = max(BOUND_EXCESS, claim.error / success)
    spare = settings.tol + rounding
    # Where the protocol sets the success of each case, the least is the one that is reported.
    for accepted in [successes.min()] if family.sets_success else successes:
        if not abs(accepted / success - 1) <= spare:
            raise InputError(
                f"On the full matrices its success is {accepted:.12g}, not {success:.12g}."
            )
    if not -rounding <= attained - fidelity <= spare:
        raise InputError(
            f"On the full matrices its protocol attains {attained:.12g}, not {fidelity:.12g}."
        )
    if rounding > _INCONCLUSIVE * (settings.tol + BOUND_EXCESS):
        return ()  # At so small a success, the full matrices cannot tell.

    dual = program.dual(*arguments) if claim.definition in BOUNDED else None
    if dual is None:
        return ("fidelity",)
    proven = min(dual_bound(claim, dual), 1.0)
    if not proven - upper <= _INCONCLUSIVE * spare:
        raise InputError(
            f"On the full matrices its dual point proves only {proven:.12g}, not {upper:.12g}."
        )
    return ("fidelity", "upper") if proven - upper <= settings.tol + BOUND_EXCESS else ("fidelity",)


def _is_small(setup: Setup, settings: Settings) -> bool:
    """Whether the performance operators fit, and take a few seconds at most."""
    if settings.copies > math.log2(MOST_ROWS):
        return False
    levels = [setup.received**settings.copies, setup.dim ** (settings.inputs or 0)]
    if setup.is_haar or "jointly" in setup.forms:
        levels.append(setup.sent**settings.copies)
    rows = max(levels) * setup.dim**settings.outputs
    if rows > MOST_ROWS:
        return False
    cases = setup.alternatives * (1 if setup.is_haar else len(setup.ensemble(1)[1]))
    apart = cases if any(setup.wanted) else setup.alternatives
    return cases * rows**2 + _APART * apart * max(rows, _FEWEST_ROWS) ** 2 <= _MOST_PRODUCTS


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


def expanded(maps: Maps) -> Expanded | None:
    """The full matrices of a protocol, if all are small."""
    parts = {name: getattr(maps, name) for name in ("post", "encoder", "memory")}
    parts = {name: part for name, part in parts.items() if isinstance(part, Map)}
    dims: list[tuple[int, ...]] = [part.dims for part in parts.values()]
    if maps.superchannel is not None:
        dims.append(tuple(maps.superchannel.systems.values()))
    if max(map(math.prod, dims)) > MOST_ROWS:
        return None
    try:
        chois = {name: np.asarray(part.choi()) for name, part in parts.items()}
        superchannel = maps.superchannel and maps.superchannel.choi()
    except LimitError:
        return None
    shared = maps.memory if isinstance(maps.memory, np.ndarray) else None
    return Expanded(**chois, shared=shared, superchannel=superchannel)
