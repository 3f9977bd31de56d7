"""Each condition of the unreduced check can fail, and no dual point proves too much."""

import dataclasses
import functools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fapure_jax as fp
from fapure_sdp.families.interface import as_chance
from fapure_sdp.physics.dual import Dual
from fapure_sdp.records.claims import claim_of
from fapure_sdp.records.unreduced.bound import dual_bound
from fapure_sdp.records.unreduced.claim import Expanded
from fapure_sdp.records.unreduced.classes import CLASSES
from fapure_sdp.records.verify import program_of
from tests.families.distillation.pairs import BELL, damped
from tests.support import gaussian, random_task, seeds

QUBITS, PAIR = random_task(0), damped(0.7, 0.5)
WIRE = np.outer(np.eye(2), np.eye(2))
MIXED, ZERO, PHI = np.eye(2) / 2, np.diag([1.0, 0]), np.outer(BELL[0], BELL[0])
# Channels from one qubit to two, and from two to one, that carry the first.
ENCODER = np.kron(WIRE, ZERO)
DECODER = np.einsum("iajb,kl->ikajlb", WIRE.reshape((2,) * 4), np.eye(2)).reshape(8, 8)


def claim(task, protocol, success=1.0, **options):
    settings = dataclasses.replace(fp.solve(task, "none").settings, protocol=protocol, **options)
    return claim_of(task.setup(None), settings, success)


def wired(first, second):
    """Perfect wires between two pairs of the qubits A, B, C and D."""
    rows = first + second
    return np.einsum(f"{rows}{rows.upper()}->abcdABCD", np.kron(WIRE, WIRE).reshape((2,) * 8))


def bypass():
    """The input goes straight to the output."""
    tensor = np.einsum("adAD,bB,cC->abcdABCD", WIRE.reshape((2,) * 4), MIXED, np.eye(2))
    return Expanded(superchannel=tensor.reshape(16, 16))


def linked(memory):
    return Expanded(post=DECODER, encoder=ENCODER, memory=memory)


@pytest.mark.parametrize(
    ("claimed", "parts", "message"),
    [
        (claim(QUBITS, "postp"), Expanded(np.eye(4)[[0, 2, 1, 3]]), "not completely positive"),
        (claim(QUBITS, "postp"), Expanded(WIRE + 1e-6 * np.eye(4, k=1)), "not completely positive"),
        (claim(QUBITS, "postp"), Expanded(WIRE * (1 - 1e-6)), "does not preserve the trace"),
        (claim(QUBITS, "postp"), Expanded(WIRE * np.nan), "not completely positive"),
        (claim(QUBITS, "postp", 0.5), Expanded(WIRE * (1 + 1e-6)), "raises the trace"),
        (claim(QUBITS, "postp", copies=2), Expanded(WIRE), "has 8 rows"),
        (claim(QUBITS, "none"), Expanded(np.kron(np.eye(2), MIXED)), "keep one copy"),
        (claim(QUBITS, "prep"), Expanded(np.kron(np.eye(2), ZERO), WIRE), "keep one copy"),
        (claim(QUBITS, "ua"), Expanded(WIRE, 2 * WIRE), "encoder is not normalised"),
        (claim(QUBITS, "ua"), Expanded(np.eye(4)[[0, 2, 1, 3]], WIRE), "decoder is not positive"),
        (claim(QUBITS, "ua"), linked(WIRE), "has 4 rows"),
        (claim(QUBITS, "fha"), linked(WIRE), "memory is not PPT"),
        (claim(QUBITS, "fca"), linked(np.kron(np.eye(2), np.ones((2, 2)) / 2)), "not classical"),
        (claim(QUBITS, "ea"), Expanded(DECODER, DECODER, shared=WIRE), "state is not normalised"),
        (claim(QUBITS, "ppt"), bypass(), "superchannel is not PPT"),
        (claim(QUBITS, "ns"), bypass(), "signals past the noise"),
        (claim(QUBITS, "ns"), Expanded(superchannel=np.eye(16)), "encoder is not a channel"),
        (claim(QUBITS, "ns"), Expanded(superchannel=wired("ad", "cb").reshape(16, 16)), "backw"),
        (claim(PAIR, "postp"), Expanded(np.kron(np.eye(4), PHI)), "map is not PPT"),
        (claim(PAIR, "dejmps", 0.5, copies=2), Expanded(np.eye(64) / 8), "not DEJMPS"),
        (claim(PAIR, "ns"), Expanded(superchannel=np.kron(np.eye(16) / 4, PHI)), "Alice and Bob"),
        (
            claim(PAIR, "postp", 0.5, ppt_failure=True),
            Expanded(np.kron(np.eye(4) - PHI, np.eye(4) / 4)),
            "failure branch is not PPT",
        ),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_a_protocol_outside_its_class_is_refused(claimed, parts, message):
    with pytest.raises(fp.InputError, match=message):
        CLASSES[claimed.definition](claimed, parts)


@functools.cache
def solved(case):
    task, protocol, options = [
        (QUBITS, "postp", {}),
        (QUBITS, "postp", {"success": 0.4}),
        (QUBITS, "prep", {}),
        (PAIR, "postp", {}),
        (PAIR, "postp", {"success": 0.4, "ppt_failure": True}),
    ][case]
    result, setup = fp.solve(task, protocol, copies=2, **options), task.setup(None)
    program = program_of(setup, result.settings, result.certificate, result.success)
    arguments = program.instance(setup), result.certificate.points, as_chance(result.success)
    return result, claim_of(setup, result.settings, result.success), program.dual(*arguments)


@pytest.mark.parametrize("case", range(5))
@given(seeds, st.sampled_from([1e-6, 1e-2, 1.0]))
def test_no_dual_point_bounds_below_the_optimum(case, seed, scale):
    (result, claimed, dual), rng = solved(case), np.random.default_rng(seed)

    def moved(part):
        if np.ndim(part) == 0:
            return part if part is None else part + scale * rng.standard_normal()
        return part + scale * (gaussian(rng, *part.shape) / 10 - rng.uniform() * np.eye(len(part)))

    assert dual_bound(claimed, dual) == pytest.approx(result.upper, abs=result.tol)
    assert dual_bound(claimed, Dual(*map(moved, dual))) >= result.fidelity - 1e-12
    for name, part in dual._asdict().items():
        assert dual_bound(claimed, dual._replace(**{name: moved(part)})) >= result.fidelity - 1e-12


def test_a_dual_point_of_a_narrower_class_proves_nothing_of_a_wider_one():
    result, claimed, dual = solved(4)
    wider = fp.solve(PAIR, "postp", copies=2, success=0.4)
    assert result.upper < wider.fidelity - 1e-3
    assert dual_bound(dataclasses.replace(claimed, ppt_failure=False), dual) >= wider.fidelity
