"""Recheck saved results from their tasks and certificates, with no JAX and no solver."""

import warnings
from typing import Any, NamedTuple

from fapure_jax.io.document import read_document
from fapure_jax.io.record import Record, certificate_of, field, instance_of
from fapure_jax.readers.decode import reading
from fapure_sdp.arguments import as_count, as_tolerance
from fapure_sdp.checks import Certificate, recheck
from fapure_sdp.errors import InputError, LimitError, VerificationError
from fapure_sdp.families.recovery.table_rounding import is_table_rounding
from fapure_sdp.limits import MAX_COPIES

# How far a recomputed bound may lie from the saved one, for rounding on another machine.
SLACK = 1e-10

_SEE_SAW = ("ua", "ea", "fca", "fha")
_SUPERCHANNELS = ("ppt-ns", "ppt", "ns")
# By whether the task is distributed, each protocol's form of certificate.
_FORMS = {
    False: {"none": "none", "prep": "prep", "postp": "postp"}
    | dict.fromkeys(_SEE_SAW, "assisted")
    | dict.fromkeys(_SUPERCHANNELS, "superchannel"),
    True: {"none": "none", "dejmps": "dejmps"}
    | dict.fromkeys(("postp", *_SUPERCHANNELS), "distributed"),
}


class Verified(NamedTuple):
    """A saved result's bounds, as they were recomputed."""

    protocol: str
    copies: int
    fidelity: float
    upper: float
    success: float
    status: str


def verify(path: Any) -> dict[str, Verified]:
    """Recompute the bounds of each result in a file, by name, and compare them with the saved ones.

    The arithmetic is in floating point, so this is a numerical check and not an exact proof.

    Raises:
        VerificationError: A result is not what its certificate proves, or the file was altered.
        InputError: The file is not one of saved results.
    """
    with reading(path):
        records, intact = read_document(path)
    return verify_records(path, records, intact)


def verify_records(path: Any, records: dict[str, Record], intact: bool) -> dict[str, Verified]:
    """`verify`, for a file that has been read."""
    verified = {}
    for name, record in records.items():
        where = f"{path} ({name:.60})" if len(records) > 1 else path
        try:
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                verified[name] = _verify(record)
        except InputError as error:
            if intact and isinstance(error, LimitError):
                raise
            raise VerificationError(f"{where} is not verified. {error}") from None
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            problem = f"Its arrays do not fit together ({error!s:.100})."
            raise VerificationError(f"{where} is not verified. {problem}") from None
    if not intact:
        raise VerificationError(
            f"{path} is not verified. It does not match its checksum, so it was altered."
        )
    return verified


def _verify(record: Record) -> Verified:
    settings, certificate = field(record, "settings", dict), certificate_of(record)
    copies = as_count(field(settings, "copies", int), "copies", most=MAX_COPIES)
    fidelity, upper, success = (field(record, k, float) for k in ("fidelity", "upper", "success"))
    if not (0 <= fidelity <= upper <= 1 and 0 < success <= 1 + SLACK):
        raise InputError("Its fidelity, upper bound and success are not probabilities in order.")
    protocol = _check_class(record, certificate)
    closed = upper - fidelity <= as_tolerance(field(settings, "tol", float))
    status = "optimal" if closed and not field(record, "searched", bool) else "best found"
    if field(record, "status", str) != status:
        raise InputError(f"Its status is {record['status']!r:.60}, but should be {status!r}.")
    if not closed and protocol not in _SEE_SAW:
        raise InputError("Its gap is wider than its tolerance.")

    instance = instance_of(record, 1 if protocol == "none" else copies)
    lower, bound = recheck(instance, certificate, copies, success)
    # A solver's value may exceed its own bound by rounding; the bound is then raised to it.
    lower, bound = max(lower, 0.0), max(bound, lower) if bound > lower - 1e-9 else bound
    for name, saved, found in (("fidelity", fidelity, lower), ("upper bound", upper, bound)):
        if not abs(saved - found) <= SLACK:
            claims = (fidelity, upper), (lower, bound), SLACK
            if is_table_rounding(instance, certificate, copies, success, *claims):
                break
            raise InputError(
                f"Its {name} is saved as {saved:.12g}, but the certificate gives {found:.12g}."
            )
    return Verified(protocol, copies, lower, bound, success, status)


def _check_class(record: Record, certificate: Certificate) -> str:
    """The protocol's name, once the certificate is known to be for that class and its options."""
    settings, layout = record["settings"], certificate.layout
    protocol, success = field(settings, "protocol", str), record["success"]
    distributed = field(field(record, "task", dict), "distributed", bool)
    ppt_failure, as_written = (field(settings, k, bool) for k in ("ppt_failure", "as_written"))
    around_gate = distributed and protocol in _SUPERCHANNELS
    agreements = [
        _FORMS[distributed].get(protocol) == certificate.form,
        layout.get("protocol", protocol) == protocol,
        (layout.get("program") == "superchannels") == around_gate,
        not around_gate or layout.get("ppt") == (protocol != "ns"),
        layout.get("as_written", False) == as_written,
        layout.get("ppt_failure", False) == (ppt_failure and success < 1)
        or layout.get("program") == "repetition",
        protocol not in _SEE_SAW[1:] or layout.get("memory") == field(settings, "memory", int),
        success == 1 or protocol in ("postp", "dejmps"),
    ]
    if not all(agreements):
        raise InputError(f"Its certificate is not for {protocol!r:.60} with these settings.")
    return protocol
