"""Programs that cannot fit, and certificates that were altered."""

import dataclasses
import functools

import numpy as np
import pytest

import fapure_jax as fp
from fapure_sdp.families.maps import Superchannel
from fapure_sdp.families.superchannel.program import GlobalSuperchannels
from fapure_sdp.records.verify import recheck

NOISE = fp.amplitude_damping(survival=0.1)
TASK = fp.GlobalTask(fp.x_states([0.3, 0.9]), NOISE)


@functools.cache
def solved():
    return fp.solve(TASK, "ns", copies=2, tol=1e-6)


def altered(*, task=TASK, copies=2, success=1.0, layout=None, **points):
    original = solved().certificate
    points = {name: x for name, x in (original.points | points).items() if x is not None}
    layout = original.layout | (layout or {})
    certificate = dataclasses.replace(original, layout=layout, points=points)
    settings = dataclasses.replace(solved().settings, copies=copies)
    return recheck(task.setup(None), settings, certificate, success)


@pytest.mark.parametrize("states", [fp.bb84(), "haar"], ids=["bb84", "haar"])
@pytest.mark.parametrize("copies", [30, 1_000_000])
def test_too_many_copies_are_refused(states, copies, monkeypatch):
    monkeypatch.setenv("FAPURE_MEMORY_GB", "8")
    with pytest.raises(fp.LimitError, match=r"GB of memory.*At most ([5-9]|1\d) copies would fit"):
        fp.solve(fp.GlobalTask(states, NOISE), "ppt-ns", copies=copies)


@pytest.mark.parametrize("copies", [1, 1_000_000])
def test_too_large_a_dimension_is_refused(copies):
    task = fp.GlobalTask(np.eye(32), fp.depolarizing(survival=0.5, dim=32))
    with pytest.raises(fp.LimitError, match="Not even one copy"):
        fp.solve(task, "ppt", copies=copies)


def test_the_full_choi_matrix_is_refused_if_it_cannot_fit(monkeypatch):
    superchannel = solved().superchannel
    monkeypatch.setenv("FAPURE_MEMORY_GB", "0.0005")
    with pytest.raises(fp.LimitError, match="size 128"):
        superchannel.choi()


def test_a_choi_matrix_whose_size_is_past_every_float_is_refused():
    superchannel = Superchannel({"A": 2**600, "B": 2, "C": 2, "D": 2}, lambda: np.zeros(()))
    assert repr(superchannel) == "Superchannel(A=2^600, B=2, C=2, D=2)"
    with pytest.raises(fp.LimitError, match=r"size 2\^603 and needs more than 1e15 GB"):
        superchannel.choi()


def test_measured_states_have_no_superchannel():
    task = fp.GlobalTask.from_measured(np.eye(2), [np.eye(2) / 2] * 2)
    with pytest.raises(fp.InputError, match="measured states"):
        fp.solve(task, "ppt")


@pytest.mark.parametrize("protocol", ["ppt", "ns", "ppt-ns"])
@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("sectors", [((0, 1, 2, 3),), ((0, 3), (1, 2)), ((0, 3), (1,), (2,))])
def test_sizes_are_known_before_building(protocol, real, sectors):
    program = GlobalSuperchannels(2, protocol, None, 2, (2, 2), real, sectors)
    feasible, size = program.feasible, program.size()
    sides = np.array([cone.size for cone in feasible.cones])
    assert (size.entries, size.largest) == (sides @ sides, sides.max())
    assert size.variables == pytest.approx(feasible.variables, rel=0.1)


@pytest.mark.parametrize("name", ["primal", "dual"])
def test_altered_points_still_give_valid_bounds(name):
    result = solved()
    lower, upper = altered(**{name: 0.9 * np.roll(result.certificate.points[name], 1)})
    assert lower <= result.upper and upper >= result.fidelity
    assert upper - lower > 1e-3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"basis": None}, "basis of shape"),
        ({"basis": np.eye(3)[:, :2]}, "does not span"),
        ({"basis": np.ones((3, 2))}, "not orthonormal"),
        ({"basis": np.full((3, 2), np.nan)}, "not orthonormal"),
        ({"primal": None}, "no primal"),
        ({"layout": {"protocol": "ppt"}}, "not for 'ns'"),
        ({"layout": {"protocol": "postp"}}, "not for 'ns'"),
        ({"layout": {"real": False}}, "primal point"),
        ({"layout": {"sectors": [[0], [1], [2], [3]]}}, "symmetry"),
        ({"layout": {"sectors": [[0, 3], [1], [7]]}}, "symmetry"),
        ({"layout": {"sectors": None}}, "no valid 'sectors'"),
        ({"task": fp.GlobalTask(TASK.states, fp.bit_flip(error=0.1))}, "symmetry"),
        ({"success": 0.5}, "not for 'ns'"),
        ({"copies": 1_000_000}, "memory"),
        ({"task": fp.GlobalTask(TASK.states, fp.Channel(NOISE.kraus() * [1, 1j]))}, "complex"),
        ({"task": fp.GlobalTask.from_measured(np.eye(2), [np.eye(2) / 2] * 2)}, "channel"),
    ],
)
def test_certificates_that_do_not_fit_are_refused(change, message):
    with pytest.raises(fp.InputError, match=message):
        altered(**change)
