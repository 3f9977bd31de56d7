"""Recheck that the results of a saved crossover are one: on one task, and in the right order."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fapure_sdp.errors import InputError
from fapure_sdp.families.catalogue import find_protocol
from fapure_sdp.families.options import Settings
from fapure_sdp.limits import count_copies
from fapure_sdp.records.fields import Record, field, settings_of
from fapure_sdp.tolerances import BOUND_EXCESS, BOUND_RESOLUTION

# The names of a crossover's results. It may lack either of the last two.
SIDES = ("assisted", "below", "above")


class Interval(NamedTuple):
    """The bounds of one result of a crossover."""

    fidelity: float
    upper: float
    family_upper: float | None


class Count(NamedTuple):
    """The fewest copies that may reach the assisted fidelity, and the fewest proven to."""

    fewest: int
    proven: int | None

    def describe(self) -> str:
        """The range in words."""
        if self.proven is None:
            return f"at least {count_copies(self.fewest)}"
        start = "" if self.fewest == self.proven else f"from {self.fewest:,} to "
        return start + count_copies(self.proven)


def is_crossover(records: Mapping[str, Record]) -> bool:
    """Whether results have the names of a crossover's."""
    return "assisted" in records and records.keys() <= set(SIDES)


def verify_crossover(records: Mapping[str, Record], verified: Mapping[str, Interval]) -> Count:
    """The range of copies that these results prove, once each is verified on its own.

    Raises:
        InputError: They are no crossover, or not the one that the file claims.
    """
    assisted = records["assisted"]
    unaided = {name: settings_of(records[name]) for name in SIDES[1:] if name in records}
    for name, settings in unaided.items():
        if settings.wanted != settings_of(assisted).wanted:
            raise InputError(f"Its results {name!r} and 'assisted' are judged by different rules.")
        if not _is_same(records[name]["task"], assisted["task"]):
            raise InputError(f"Its results {name!r} and 'assisted' are for different tasks.")
        if not _is_unaided(records[name], settings):
            raise InputError(f"Its result {name!r} is not of post-processing alone.")
    if len(unaided) == 2:
        below, above = unaided.values()
        if below.protocol != above.protocol:
            raise InputError("Its results 'below' and 'above' are of different classes.")
        if below.copies >= above.copies:
            raise InputError("Its result 'below' does not have fewer copies than 'above'.")

    saved = {name: _saved(record) for name, record in records.items()}
    if "below" in saved and not _falls_short(saved["below"], saved["assisted"]):
        raise InputError("Its result 'below' is not proven to fall short of the assisted one.")
    count = _count(records, saved)
    if "above" in saved and count.proven is None:
        # An interval that only overlaps the assisted one is kept if it is the first to do so.
        is_next = unaided["above"].copies == count.fewest
        if not is_next or _falls_short(saved["above"], saved["assisted"]):
            raise InputError("Its result 'above' does not reach the assisted one.")
    if "crossover" in assisted:
        _require_claim(field(assisted, "crossover", dict), count, unaided.get("above"))
    return _count(records, verified)


def _saved(record: Record) -> Interval:
    family_upper = record["proof"]["family_upper"] if "proof" in record else None
    return Interval(record["fidelity"], record["upper"], family_upper)


def _falls_short(result: Interval, assisted: Interval) -> bool:
    return result.upper < assisted.fidelity - BOUND_RESOLUTION


def _is_convex(record: Record) -> bool:
    return find_protocol(settings_of(record).protocol, record["task"]["distributed"]).family.convex


def _count(records: Mapping[str, Record], bounds: Mapping[str, Interval]) -> Count:
    """As a search judges it: a class that is searched stands for the protocol that was found."""
    assisted, fewest, proven = bounds["assisted"], 1, None
    if "below" in bounds and _falls_short(bounds["below"], assisted):
        fewest += settings_of(records["below"]).copies
    if "above" in bounds:
        is_exact, level = _is_convex(records["above"]), assisted.family_upper
        if level is None:
            is_bounded = is_exact and _is_convex(records["assisted"])
            level = assisted.upper if is_bounded else assisted.fidelity
        level += BOUND_RESOLUTION if is_exact else -BOUND_RESOLUTION
        if bounds["above"].fidelity >= level:
            proven = settings_of(records["above"]).copies
    return Count(fewest, proven)


def _require_claim(claim: Record, count: Count, above: Settings | None) -> None:
    """Refuse saved counts, or a status, that the results do not give."""
    copies, status = field(claim, "copies", int, None), field(claim, "status", str)
    if (copies, field(claim, "fewest", int)) != (above and above.copies, count.fewest):
        raise InputError("Its numbers of copies are not those of its results.")
    holds = {
        "certified": count.fewest == count.proven,
        "matched within tolerance": copies == count.fewest,
        "not reached": above is None,
        "best found": count.proven is not None,
        "undecided": True,
    }
    if not holds.get(status):
        raise InputError(f"Its results do not make it {status!r:.60}.")


def _is_unaided(record: Record, settings: Settings) -> bool:
    """Whether a result is of the kind that copies are counted for."""
    family = find_protocol(settings.protocol, record["task"]["distributed"]).family
    is_counted = family.definition == "decoder" or (family.is_local and not family.convex)
    asked = settings.asked().keys() & {"inputs", "outputs", "clifford_only"}
    is_certain = record["success"] >= 1 - BOUND_EXCESS
    is_plain = record["pre"] is None or not any(record["pre"])
    return is_counted and is_certain and is_plain and not asked


def _is_same(left: object, right: object) -> bool:
    """Whether two saved values, with arrays among them, are equal."""
    if isinstance(left, dict) and isinstance(right, dict):
        return left.keys() == right.keys() and all(_is_same(left[k], right[k]) for k in left)
    if isinstance(left, list) and isinstance(right, list):
        return len(left) == len(right) and all(map(_is_same, left, right))
    return np.array_equal(np.asarray(left), np.asarray(right))
