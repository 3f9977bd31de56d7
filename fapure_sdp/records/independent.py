"""Expand a small result to full matrices, and hand them to the check that trusts no reduction."""

import dataclasses
import math

import numpy as np

from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.families.interface import Bounds, Points, Program, as_chance
from fapure_sdp.families.maps import Map, Maps
from fapure_sdp.families.options import Settings
from fapure_sdp.physics.setup import Setup
from fapure_sdp.records.unreduced.bound import dual_bound
from fapure_sdp.records.unreduced.claim import Claim, Ensemble, Expanded
from fapure_sdp.records.unreduced.classes import CLASSES
from fapure_sdp.records.unreduced.matrices import through
from fapure_sdp.tolerances import BOUND_EXCESS

MOST_ROWS = 1024
# A sum over the ensemble takes states × rows² products. This many take a few seconds.
_MOST_PRODUCTS = 1e10
# The two checks charge a dual point's residual by different norms, which may differ by this factor.
_INCONCLUSIVE = 10


def independent_bounds(
    setup: Setup,
    settings: Settings,
    program: Program,
    points: Points,
    success: float,
    bounds: Bounds,
) -> tuple[str, ...]:
    """Which of "fidelity" and "upper" the full matrices confirm; none if they are too large.

    Raises:
        InputError: They contradict the result.
    """
    if settings.protocol not in CLASSES or settings.copies > math.log2(MOST_ROWS):
        return ()
    if setup.forms - {"logical"}:
        return ()
    claim = claim_of(setup, settings, success)
    rows = claim.received**claim.copies * claim.returned
    rows = max(rows, claim.dim**claim.inputs * claim.returned * (settings.inputs is not None))
    if claim.ensemble is None:
        rows = max(rows, claim.sent**claim.copies * claim.returned)
    states = 1 if claim.ensemble is None else len(claim.ensemble.weights)
    if rows > MOST_ROWS or states * rows**2 > _MOST_PRODUCTS:
        return ()
    arguments = program.instance(setup), points, as_chance(success)
    parts = expanded(program.maps(*arguments))
    if parts is None:
        return ()

    if settings.protocol == "postp" and settings.inputs is not None:
        claim = dataclasses.replace(claim, encoder=parts.encoder)
    fidelity, upper = bounds
    recovered, accepted = CLASSES[claim.protocol](claim, parts)
    # A truncated program understates its protocol, and moves its success, by a part of `tol`.
    rounding = max(BOUND_EXCESS, claim.error / success)
    spare = settings.tol + rounding
    if not abs(accepted / success - 1) <= spare:
        raise InputError(
            f"On the full matrices its success is {accepted:.12g}, not {success:.12g}."
        )
    if not -rounding <= recovered / accepted - fidelity <= spare:
        raise InputError(
            f"On the full matrices its protocol attains {recovered / accepted:.12g}, "
            f"not {fidelity:.12g}."
        )

    if rounding > _INCONCLUSIVE * (settings.tol + BOUND_EXCESS):
        return ()  # At so small a success, the full matrices cannot tell.

    dual = program.dual(*arguments) if claim.protocol in ("postp", "prep") else None
    if dual is None:
        return ("fidelity",)
    proven = min(dual_bound(claim, dual), 1.0)
    if not proven - upper <= _INCONCLUSIVE * spare:
        raise InputError(
            f"On the full matrices its dual point proves only {proven:.12g}, not {upper:.12g}."
        )
    return ("fidelity", "upper") if proven - upper <= settings.tol + BOUND_EXCESS else ("fidelity",)


def claim_of(setup: Setup, settings: Settings, success: float) -> Claim:
    """A result's task and class. The Haar ensemble is left to the check, which needs no kets."""
    if setup.is_haar:
        ensemble, channel = None, setup.noise[0]
        if setup.pre is not None:
            noise = channel.reshape((setup.sent, setup.received) * 2)
            channel = through(setup.pre[0], noise, setup.sent)
    else:
        one = setup.instance(1)
        ensemble, channel = Ensemble(one.targets, one.weights, one.noisy), one.channel
    asked = settings.asked()
    return Claim(
        protocol=settings.protocol,
        distributed=setup.distributed,
        ensemble=ensemble,
        channel=channel,
        dim=setup.dim,
        sent=setup.sent,
        received=setup.received,
        copies=settings.copies,
        inputs=asked.get("inputs", settings.copies),
        outputs=asked.get("outputs", 1),
        success=min(success, 1.0),
        memory=settings.memory,
        ppt_failure=settings.ppt_failure,
        as_written=settings.as_written,
    )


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
