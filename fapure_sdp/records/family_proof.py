"""The saved form of a proof over a family, and its recheck, with no JAX and no solver."""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from fapure_sdp.arrays import dagger
from fapure_sdp.errors import InputError
from fapure_sdp.families.catalogue import find_protocol
from fapure_sdp.families.interface import Certificate, Program, as_chance
from fapure_sdp.families.options import Settings
from fapure_sdp.physics.setup import Setup
from fapure_sdp.proofs.box_bound import Domain
from fapure_sdp.proofs.boxes import covers
from fapure_sdp.proofs.chart import Chart
from fapure_sdp.proofs.corner import Corner, corner_of
from fapure_sdp.proofs.proof import Cover, FamilyProof, as_gap
from fapure_sdp.proofs.response import Response, Symmetry
from fapure_sdp.proofs.scope import ANGLES, enclosure, require_covered, traits_of
from fapure_sdp.records.effort import Effort
from fapure_sdp.records.fields import Record, certificate_of, field
from fapure_sdp.records.independent import confirms_corner
from fapure_sdp.records.solved import Solved
from fapure_sdp.records.widening import Charges
from fapure_sdp.rounding import exact_unitaries, uncharged
from fapure_sdp.tolerances import BOUND_EXCESS, RECOMPUTED

# The program of a certificate, which must be one for this task, class and success.
Restore = Callable[[Setup, Settings, Certificate, float], Program]


def proof_record(proof: FamilyProof) -> Record:
    """A proof as JSON values and arrays. Certificates of one shape are stacked."""
    groups: dict[str, list[int]] = {}
    for index, each in enumerate(proof.certificates):
        shapes = {name: (point.shape, point.dtype) for name, point in each.points.items()}
        groups.setdefault(repr((each.form, each.layout, shapes)), []).append(index)
    stacks = []
    for members in groups.values():
        first, *_ = group = [proof.certificates[index] for index in members]
        points = {name: np.stack([each.points[name] for each in group]) for name in first.points}
        certificate = {"form": first.form, "layout": first.layout, "points": points}
        stacks.append({"corners": np.array(members), "certificate": certificate})
    cover = proof.cover and vars(proof.cover) | {"symmetries": np.array(proof.cover.symmetries)}
    return {
        "family": list(proof.kinds),
        "asked": proof.asked,
        "family_upper": proof.upper,
        "cover": cover,
        "certificates": stacks,
    }


def proof_of(record: Record) -> FamilyProof | None:
    """The proof of a saved result, if it has one. It is not checked yet."""
    if "proof" not in record:
        return None
    saved, certificates = field(record, "proof", dict), {}
    for stack in field(saved, "certificates", list):
        stacked = certificate_of(stack)
        for row, index in enumerate(field(stack, "corners", np.ndarray).tolist()):
            points = {name: np.asarray(point[row]) for name, point in stacked.points.items()}
            certificates[index] = Certificate(stacked.form, stacked.layout, points)
    cover = field(saved, "cover", dict, None)
    if cover is not None:
        names = "ends", "symmetries", "boxes", "places"
        ends, flags, boxes, places = (field(cover, name, np.ndarray) for name in names)
        cover = Cover(ends, [Symmetry(*map(bool, row)) for row in flags], boxes, places)
    return FamilyProof(
        tuple(field(saved, "family", list)),
        as_gap(field(saved, "asked", float)),
        field(saved, "family_upper", float),
        [certificates[index] for index in range(len(certificates))],
        cover,
    )


def verify_proof(record: Record, setup: Setup, settings: Settings, restore: Restore) -> FamilyProof:
    """The proof of a saved result, with a bound that its certificates are known to give."""
    proof = proof_of(record)
    assert proof is not None
    require_covered(setup, settings, proof.kinds)
    for kind, side in zip(proof.kinds, field(record, "pre", list), strict=True):
        saved = side and side["kind"]
        # A ChoiChannel whose factor is nearly singular is saved by its matrix.
        saved = "channel" if (kind, saved) == ("channel", "choi") else saved
        if kind != (saved if saved in (*ANGLES, "channel") else None):
            raise InputError("Its proof is for another family than that of its pre-processing.")
    if proof.cover is not None and traits_of(setup, settings).is_coded:
        encoder = certificate_of(record).points["encoder"]
        if not all(
            np.array_equal(c.points.get("encoder", ()), encoder) for c in proof.certificates
        ):
            raise InputError("A corner of its proof is for another encoder.")
    sets_success = find_protocol(settings.protocol, setup.distributed).family.sets_success
    arguments = proof, setup, settings, 1.0 if sets_success else record["success"], restore
    found, saved = recheck_proof(*arguments), proof.upper
    if not found <= saved + RECOMPUTED:
        with uncharged():
            charges = Charges(found, recheck_proof(*arguments))
        if not (
            charges.are_ordinary(settings.copies, record["success"]) and charges.explain(saved)
        ):
            raise InputError(
                f"Its family_upper is saved as {saved:.12g}, but the proof gives {found:.12g}."
            )
        proof = dataclasses.replace(proof, upper=found)
    if not (record["upper"] <= saved <= 1 and found >= record["fidelity"] - BOUND_EXCESS):
        raise InputError("Its family_upper does not lie between its own bounds and 1.")
    return proof


def recheck_proof(
    proof: FamilyProof, setup: Setup, settings: Settings, success: float, restore: Restore
) -> float:
    """The bound on the family that a proof's certificates give."""
    if outer := enclosure(setup, settings, proof.kinds, success):
        [certificate] = proof.certificates
        return outer.family_upper(_corner(_solved(*outer, certificate, restore)).upper, success)
    domain, boxes, corners = _corners(proof, setup, settings, success, restore)
    known = {place: _corner(solved) for place, solved in corners}
    return float(domain.bounds(boxes, known).upper.max())


def independent_corners(
    proof: FamilyProof,
    setup: Setup,
    settings: Settings,
    success: float,
    restore: Restore,
    effort: Effort,
) -> bool:
    """Whether the bound at every corner was confirmed without the solver's reductions.

    Raises:
        InputError: One of them is contradicted.
    """
    if not effort.is_thorough:
        return False
    if find_protocol(settings.protocol, setup.distributed).family.sets_success:
        success = 1.0
    if outer := enclosure(setup, settings, proof.kinds, success):
        corners = [((), _solved(*outer, proof.certificates[0], restore))]
    else:
        corners = _corners(proof, setup, settings, success, restore)[2]
    are_confirmed = []
    for _, solved in corners:
        try:
            are_confirmed.append(confirms_corner(solved, _corner(solved)))
        except InputError as error:
            raise InputError(f"A corner of its proof is wrong. {error}") from None
        effort.step()
    return all(are_confirmed)


def _corner(solved: Solved) -> Corner:
    return corner_of(solved.program, solved.instance, solved.points, as_chance(solved.success))


def _solved(
    setup: Setup, settings: Settings, success: float, given: Certificate, restore: Restore
) -> Solved:
    program = restore(setup, settings, given, success)
    instance = program.instance(setup)
    if not program.holds(instance):
        raise InputError(f"A corner of its proof does not have the symmetry of {program}.")
    return Solved(setup, settings, program, instance, given.points, success)


def _corners(
    proof: FamilyProof, setup: Setup, settings: Settings, success: float, restore: Restore
) -> tuple[Domain, np.ndarray, Iterator[tuple[tuple[float, ...], Solved]]]:
    """The domain of a proof, its boxes, and each corner that they need, with its place."""
    cover = _checked(proof)
    chart = Chart(proof.kinds, exact_unitaries(cover.ends))
    domain = Domain(Response(setup, settings), chart, cover.symmetries)
    given = dict(zip(map(tuple, cover.places.tolist()), proof.certificates, strict=True))
    needed = {place for box in domain.places(cover.boxes) for place in box}
    if not needed <= given.keys():
        raise InputError("A corner of its proof has no certificate.")

    def at(place: tuple[float, ...]) -> Solved:
        task = chart.setup(setup, domain.angles(place))
        return _solved(task, settings, success, given[place], restore)

    return domain, cover.boxes, ((place, at(place)) for place in needed)


def _checked(proof: FamilyProof) -> Cover:
    """The cover of a proof, which must leave out no member of the family."""
    cover = proof.cover
    if cover is None:
        raise InputError("Its proof has no boxes.")
    ends, boxes, size = cover.ends, cover.boxes, Chart(proof.kinds, cover.ends).size
    if ends.shape != (2, 2, 2) or not abs(ends @ dagger(ends) - np.eye(2)).max() < 1e-13:
        raise InputError("The axes of its proof are not those of a rotation.")
    is_inside = boxes.shape[1:] == (2, size) and ((boxes >= 0) & (boxes <= 1)).all()
    if not (is_inside and (boxes[:, 0] < boxes[:, 1]).all() and covers(boxes)):
        raise InputError("The boxes of its proof do not cover the family.")
    return cover
