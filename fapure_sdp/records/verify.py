"""Recheck a saved result from its task and its certificate, with no JAX and no solver."""

import dataclasses
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from fapure_sdp.errors import InputError
from fapure_sdp.families.catalogue import find_protocol, status
from fapure_sdp.families.interface import (
    Bounds,
    Certificate,
    Program,
    Question,
    as_chance,
    mismatch,
)
from fapure_sdp.families.options import Settings
from fapure_sdp.physics.setup import Setup
from fapure_sdp.records.crossover import Count
from fapure_sdp.records.effort import THOROUGH, Effort
from fapure_sdp.records.fields import Record, certificate_of, field, settings_of
from fapure_sdp.records.independent import independent_bounds
from fapure_sdp.records.rigorous.enclosure import Enclosure
from fapure_sdp.records.solved import Solved
from fapure_sdp.records.task import setup_of
from fapure_sdp.records.widening import Charges
from fapure_sdp.rounding import uncharged
from fapure_sdp.tolerances import BOUND_EXCESS, FIRST_RELEASE_DRIFT, RECOMPUTED


class _Recomputed(NamedTuple):
    protocol: str
    copies: int
    fidelity: float
    upper: float
    success: float
    status: str


class Verified(_Recomputed):
    """A saved result's bounds, as they were recomputed. It unpacks as its six fields.

    Attributes:
        independent: Which of "fidelity", "upper" and a proof's "corners" were also confirmed to
            1e-9 by code that shares no reduction with the solver.
        family_upper: The bound on the family of its pre-processing, if it has a proof of one.
        widened: Whether the saved bounds claim more than these, by what an earlier release or
            another machine left uncharged.
        copies_range: On the "assisted" result of a crossover, the fewest copies that may reach
            it and the fewest that are proven to.
        rigorous: Which of "fidelity" and "upper" were proven with every rounding enclosed, if a
            rigorous check was asked for.
        enclosure: What that check proves of the exact optimum.
        unproven: Its reason, for each bound that it left off the list.
        rigorous_range: What it proves of `copies_range`, against the saved pre-processing.
    """

    independent: tuple[str, ...] = ()
    family_upper: float | None = None
    widened: bool = False
    copies_range: Count | None = None
    rigorous: tuple[str, ...] = ()
    enclosure: Enclosure | None = None
    unproven: Mapping[str, str] = MappingProxyType({})
    rigorous_range: Count | None = None


def verify_record(record: Record, effort: Effort = THOROUGH, rigorous: bool = False) -> Verified:
    """The recomputed bounds, or an `InputError` that says how the record disagrees with them."""
    settings, certificate, setup = settings_of(record), certificate_of(record), setup_of(record)
    fidelity, upper, success = (field(record, k, float) for k in ("fidelity", "upper", "success"))
    if not (0 <= fidelity <= upper <= 1 and 0 < success <= 1 + RECOMPUTED):
        raise InputError("Its fidelity, upper bound and success are not probabilities in order.")
    expected = status(upper - fidelity, settings.tol, field(record, "searched", bool))
    if field(record, "status", str) != expected:
        raise InputError(f"Its status is {record['status']!r:.60}, but should be {expected!r}.")
    protocol = find_protocol(settings.protocol, setup.distributed)
    if upper - fidelity > protocol.widest_gap(settings.tol):
        raise InputError("Its gap is wider than its tolerance.")

    (lower, bound), widened = _proven(setup, settings, certificate, success, (fidelity, upper))
    if widened and bound - lower > settings.tol:
        expected = "best found"
    family_upper, corners = None, ()
    if "proof" in record:
        from fapure_sdp.records.family_proof import independent_corners, verify_proof

        proof = verify_proof(record, setup, settings, program_of)
        if independent_corners(proof, setup, settings, success, program_of, effort):
            corners = ("corners",)
        widened |= proof.upper > record["proof"]["family_upper"]
        family_upper = max(proof.upper, bound) if widened else proof.upper
        proof = dataclasses.replace(proof, upper=family_upper)
        expected = proof.status(lower if widened else fidelity)
    verified = Verified(settings.protocol, settings.copies, lower, bound, success, expected)
    verified.family_upper, verified.widened = family_upper, widened
    program = program_of(setup, settings, certificate, success)
    if widened:
        settings = with_gap(settings, setup.distributed, bound - lower)
    if rigorous:
        from fapure_sdp.records.rigorous.prove import prove

        instance = program.instance(setup)
        solved = Solved(setup, settings, program, instance, certificate.points, success)
        proven = prove(record, solved, (lower, bound), effort.step)
        verified.rigorous, (verified.enclosure, verified.unproven) = proven.confirmed, proven
    confirmed = independent_bounds(
        setup, settings, program, certificate.points, success, (lower, bound), effort
    )
    verified.independent = *confirmed, *corners
    return verified


def with_gap(settings: Settings, distributed: bool, gap: float) -> Settings:
    """The settings of a widened result, whose `tol` says how wide it is."""
    is_wider = gap > find_protocol(settings.protocol, distributed).widest_gap(settings.tol)
    return dataclasses.replace(settings, tol=gap) if is_wider else settings


def _proven(
    setup: Setup, settings: Settings, certificate: Certificate, success: float, saved: Bounds
) -> tuple[Bounds, bool]:
    """What a certificate proves, and whether the `saved` bounds must be widened to that."""
    found = recheck(setup, settings, certificate, success)
    differences = abs(np.subtract(saved, found))
    if (differences <= RECOMPUTED).all():
        return found, False
    excess = max(saved[0] - found[0], found[1] - saved[1])
    with uncharged():
        bare = recheck(setup, settings, certificate, success)
        if (charges := Charges(found, bare)).are_ordinary(settings.copies, success):
            if charges.explain(saved):
                return found, excess > RECOMPUTED
            program = program_of(setup, settings, certificate, success)
            instance, chance = program.instance(setup), as_chance(success)
            if program.explains(instance, certificate.points, chance, saved, bare):
                return found, excess > FIRST_RELEASE_DRIFT
    side = int(differences[0] <= RECOMPUTED)
    raise InputError(
        f"Its {('fidelity', 'upper bound')[side]} is saved as {saved[side]:.12g}, "
        f"but the certificate gives {found[side]:.12g}."
    )


def recheck(
    setup: Setup, settings: Settings, certificate: Certificate, success: float
) -> tuple[float, float]:
    """The fidelity that a certificate attains on a task, and its upper bound."""
    program = program_of(setup, settings, certificate, success)
    instance = program.instance(setup)
    if not program.holds(instance):
        raise InputError(f"The task does not have the symmetry of the certificate, {program}.")
    lower, upper = program.bounds(instance, certificate.points, as_chance(success))
    lower, upper = min(float(lower), 1.0), min(float(upper), 1.0)
    # A solver's value may exceed its own bound by rounding; the bound is then raised to it.
    return max(lower, 0.0), max(upper, lower) if upper > lower - BOUND_EXCESS else upper


def program_of(
    setup: Setup, settings: Settings, certificate: Certificate, success: float
) -> Program:
    """The program of a certificate, once that is known to be for this class and its options."""
    protocol = find_protocol(settings.protocol, setup.distributed)
    probabilistic = bool(success < 1) and not protocol.family.sets_success
    question = Question(setup, settings, probabilistic)
    stating = (f for f in protocol.families if f.form == certificate.form and f.covers(question))
    family = next(stating, None)
    if family is None or family.copies not in (None, settings.copies):
        raise mismatch(settings)
    try:
        protocol.require_applies(settings, probabilistic)
    except InputError:
        raise mismatch(settings) from None
    return family.restore(question, certificate.layout)
