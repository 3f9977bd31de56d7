"""Recheck a saved result from its task and its certificate, with no JAX and no solver."""

from typing import NamedTuple

from fapure_sdp.errors import InputError
from fapure_sdp.families.catalogue import find_protocol, status
from fapure_sdp.families.interface import Certificate, Program, Question, as_chance, mismatch
from fapure_sdp.families.options import Settings
from fapure_sdp.physics.setup import Setup
from fapure_sdp.records.fields import Record, certificate_of, field, settings_of
from fapure_sdp.records.independent import independent_bounds
from fapure_sdp.records.task import setup_of
from fapure_sdp.tolerances import BOUND_EXCESS, RECOMPUTED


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
        independent: Which of "fidelity" and "upper" were also checked on the full matrices.
        family_upper: The bound on the family of its pre-processing, if it has a proof of one.
    """

    independent: tuple[str, ...] = ()
    family_upper: float | None = None


def verify_record(record: Record) -> Verified:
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

    lower, bound = recheck(setup, settings, certificate, success)
    # A solver's value may exceed its own bound by rounding; the bound is then raised to it.
    lower, bound = max(lower, 0.0), max(bound, lower) if bound > lower - BOUND_EXCESS else bound
    program = program_of(setup, settings, certificate, success)
    for name, saved, found in (("fidelity", fidelity, lower), ("upper bound", upper, bound)):
        if abs(saved - found) <= RECOMPUTED:
            continue
        chance = as_chance(success)
        claims = (fidelity, upper), (lower, bound)
        if program.explains(program.instance(setup), certificate.points, chance, *claims):
            break
        raise InputError(
            f"Its {name} is saved as {saved:.12g}, but the certificate gives {found:.12g}."
        )
    proof = None
    if "proof" in record:
        from fapure_sdp.records.family_proof import verify_proof

        proof = verify_proof(record, setup, settings, program_of)
    expected = expected if proof is None else proof.status(fidelity)
    verified = Verified(settings.protocol, settings.copies, lower, bound, success, expected)
    verified.family_upper = None if proof is None else proof.upper
    verified.independent = independent_bounds(
        setup, settings, program, certificate.points, success, (lower, bound)
    )
    return verified


def recheck(
    setup: Setup, settings: Settings, certificate: Certificate, success: float
) -> tuple[float, float]:
    """The fidelity that a certificate attains on a task, and its upper bound."""
    program = program_of(setup, settings, certificate, success)
    instance = program.instance(setup)
    if not program.holds(instance):
        raise InputError(f"The task does not have the symmetry of the certificate, {program}.")
    lower, upper = program.bounds(instance, certificate.points, as_chance(success))
    return min(float(lower), 1.0), min(float(upper), 1.0)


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
