"""Named protocols on hardware, their cost in raw pairs, and their saved form."""

import jax
import numpy as np
import pytest
from matplotlib.figure import Figure

import fapure_jax as fp
from tests.families.hardware.exported import assert_exported_attains
from tests.families.hardware.links import UNLIKE, faulty, measured_pair, werner_pairs
from tests.families.local.simulation import assert_branches_attain, werner


# Krastanov, Albert and Jiang's published circuits, under these faults, cut off at six digits.
@pytest.mark.parametrize(
    ("name", "raw", "error", "success", "fidelity"),
    [
        ("double-selection", 0.9, 0.01, 0.717565, 0.948653),
        ("double-selection", 0.97, 0.03, 0.75613, 0.972145),
        ("expedient", 0.9, 0.01, 0.524991, 0.980499),
        ("expedient", 0.9, 0.03, 0.408557, 0.955366),
    ],
)
def test_published_values(name, raw, error, success, fidelity):
    result = fp.solve(werner(raw), name, hardware=faulty(error, registers=3, coupling="line"))
    assert (result.fidelity, result.success) == pytest.approx((fidelity, success), abs=1e-6)
    perfect = fp.solve(werner(raw), name).under_errors(gate_error=error, readout_error=error)
    assert perfect == pytest.approx((result.fidelity, result.success), abs=1e-13)


def test_pumping_follows_the_map_of_dejmps():
    fresh = stored = np.array([0.8, 0.2 / 3, 0.2 / 3, 0.2 / 3])
    success, cost = 1.0, 1.0
    for _ in range(4):
        (a, b, c, d), (e, f, g, h) = stored, fresh
        kept = np.array([a * e + b * f, c * h + d * g, c * g + d * h, a * f + b * e])
        stored, success, cost = kept / kept.sum(), success * kept.sum(), (cost + 1) / kept.sum()
    result = fp.solve(werner(0.8), "pumping", copies=5, hardware=fp.Hardware(registers=2))
    found = result.fidelity, result.success, result.pairs_per_output
    assert found == pytest.approx((stored[0], success, cost), abs=1e-12)
    assert result.alice.to_circuit().num_qubits == 3


def test_nested_rounds_restart_only_the_part_that_failed():
    two, four = (fp.solve(werner(0.8), "recurrence", copies=copies) for copies in (2, 4))
    assert two.pairs_per_output == pytest.approx(2 / two.success)
    assert four.pairs_per_output == pytest.approx(
        2 * two.pairs_per_output * two.success**2 / four.success
    )
    assert fp.solve(werner(0.8), "none", copies=3).pairs_per_output == 1
    assert fp.solve(werner(0.8), "postp", copies=2).pairs_per_output is None


@pytest.mark.parametrize(("name", "copies"), [("epl", 2), ("pumping", 3), ("double-selection", 3)])
def test_the_exported_programs_give_the_figures(name, copies):
    result = fp.solve(measured_pair(), name, copies=copies, hardware=UNLIKE)
    assert_exported_attains(result)
    assert_branches_attain(
        fp.solve(measured_pair(), name, copies=copies, hardware=faulty(0, registers=3))
    )


def test_evaluate_lays_a_result_out_as_solve_does():
    on_hardware = fp.solve(measured_pair(), "recurrence", copies=4, hardware=UNLIKE)
    perfect = fp.solve(measured_pair(), "recurrence", copies=4)
    for found in (fp.evaluate(perfect, hardware=UNLIKE), fp.evaluate(on_hardware)):
        assert (found.fidelity, found.success) == pytest.approx(
            (on_hardware.fidelity, on_hardware.success)
        )
    assert on_hardware.fidelity < perfect.fidelity - 0.02
    with pytest.raises(fp.InputError, match="holds 3 pairs at once, and Alice has registers=2"):
        fp.evaluate(perfect, hardware=fp.Hardware(registers=2))


def test_the_best_copy_is_kept_as_it_comes():
    result = fp.solve(werner_pairs(0.7, 0.9, 0.8), "none", hardware=UNLIKE)
    assert (result.fidelity, result.success) == pytest.approx((0.9, 1))
    assert_exported_attains(result)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("expedient", {"copies": 3}, "takes 5 copies"),
        ("double-selection", {"copies": 4}, "3, 9, 27 or 81"),
        ("recurrence", {"copies": 3, "hardware": fp.Hardware()}, "power of 2"),
        ("expedient", {"hardware": fp.Hardware(max_gates=3)}, "takes 4 CNOTs"),
        ("expedient", {"hardware": (fp.Hardware(), fp.Hardware(registers=2))}, "Bob has registers"),
        ("pumping", {"success": 0.99}, "below the success"),
        ("pumping", {"target_fidelity": 0.9}, "does not apply"),
        ("postp", {"hardware": fp.Hardware()}, "does not apply"),
        ("locc", {"hardware": 0.01}, "must be a Hardware"),
        ("locc", {"target_fidelity": 1.5}, "at most 1"),
        ("locc", {"no_harm": True, "hardware": fp.Hardware()}, "does not take no_harm"),
    ],
)
def test_refusals(name, options, message):
    with pytest.raises(fp.InputError, match=message):
        fp.solve(werner(0.9), name, **options)


def test_an_error_rate_has_no_silent_slope():
    with pytest.raises(fp.InputError, match="hardware is not traced"):
        jax.grad(lambda error: fp.fidelity(werner(0.9), "pumping", hardware=fp.Hardware(error)))(
            0.01
        )


def test_the_picture_of_cost_has_the_named_protocols_that_fit():
    result = fp.solve(werner(0.9), "pumping", copies=4, hardware=faulty(0.01, registers=2))
    lines = {
        line.get_label(): line
        for line in fp.plot(result, Figure().add_subplot(), kind="cost").lines
    }
    assert "double-selection" not in lines
    two = fp.solve(werner(0.9), "recurrence", hardware=result.settings.hardware)
    np.testing.assert_allclose(
        lines["recurrence"].get_xydata(), [[two.pairs_per_output, two.fidelity]]
    )
