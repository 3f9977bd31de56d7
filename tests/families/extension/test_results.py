"""Level 2 through `solve`, saved files, curves, crossovers, the command and study files."""

import csv
import dataclasses
import json

import numpy as np
import pytest

import fapure_jax as fp
from experiments.benchmarks import hierarchy
from experiments.benchmarks.hierarchy import BELL, measured, two_labs, werner
from fapure_jax.cli.main import main
from tests.families.extension.states import bound, turned

WERNER = measured(werner(0.775))
BB84 = fp.GlobalTask(fp.bb84(), fp.depolarizing(error=0.3))
QUICK = {"clifford_only": True, "starts": 1}
STUDY = """
format_version = 1
states = "phi+"
distributed = true
noise_a = "depolarizing:error=0.3"
noise_b = "depolarizing:error=0"
protocol = "locc"
copies = 2
clifford_only = true
level = 2

[over]
success = [0.3, 0.9]
"""
# Two pairs with no symmetry, their success, and level 2 by an independent prototype, to 2e-4.
GENERAL = [
    (
        [0.0582, 0.0089, -0.0669, -0.0522, 0.3893, -0.3574, 0.0237, 0.4537, 0.0852, 0.0988],
        0.85,
        0.8429,
    ),
    (
        [0.0147, 0.0088, 0.0081, -0.0015, 0.4558, -0.4374, -0.0047, 0.494, -0.0026, 0.0355],
        0.6,
        0.9623,
    ),
    (
        [0.0651, 0.068, 0.0095, -0.0478, 0.3825, -0.2933, -0.0451, 0.4115, 0.0951, 0.1409],
        0.6,
        0.8222,
    ),
]


@pytest.fixture(scope="module")
def settled():
    return fp.solve(WERNER, "locc", copies=2, success=0.3, level=2, **QUICK)


def test_the_ends_meet_on_two_werner_pairs(settled):
    first = fp.solve(WERNER, "locc", copies=2, success=0.3, **QUICK)
    assert (first.status, settled.status, settled.note) == ("best found", "optimal", None)
    assert settled.upper == pytest.approx((0.775**2 + 0.075**2) / 0.745, abs=1e-8)
    assert settled.upper_by_level == pytest.approx({1: first.upper, 2: settled.upper}, abs=1e-10)
    assert first.upper_by_level == {1: first.upper}
    assert f"level 1  {first.upper:.10f}" in repr(settled)


@pytest.mark.parametrize("judged", [{"objective": "worst"}, {"no_harm": True}])
def test_the_average_bounds_the_worst_case_and_floors(settled, judged, tmp_path):
    result = fp.solve(WERNER, "locc", copies=2, success=0.3, level=2, **QUICK, **judged)
    fp.save_result(result, tmp_path / "judged.npz")
    [verified] = fp.verify(tmp_path / "judged.npz").values()
    assert verified.upper == pytest.approx(settled.upper, abs=1e-8)


def test_a_saved_result_is_verified_and_loaded(settled, tmp_path):
    fp.save_result(settled, tmp_path / "settled.npz")
    [verified] = fp.verify(tmp_path / "settled.npz").values()
    assert (verified.status, verified.upper) == ("optimal", pytest.approx(settled.upper, abs=1e-10))
    assert fp.load_result(tmp_path / "settled.npz").upper_by_level == settled.upper_by_level


@pytest.mark.parametrize(
    ("points", "layout"),
    [
        ({"level2.dual": 0.9}, {}),
        ({}, {"level2": None}),
        ({}, {"level2.symmetries": ["damped"]}),
        ({}, {"level2.frames": [[1.0, 0.0, 0.0, 0.0, 0.0, 0.0]]}),
        ({}, {"least_success": 1.0}),
    ],
)
def test_an_altered_certificate_is_refused(settled, points, layout, tmp_path):
    old = settled.certificate
    scaled = {name: factor * old.points[name] for name, factor in points.items()}
    altered = dataclasses.replace(old, points=old.points | scaled, layout=old.layout | layout)
    fp.save_result(dataclasses.replace(settled, certificate=altered), tmp_path / "altered.npz")
    with pytest.raises(fp.VerificationError):
        fp.verify(tmp_path / "altered.npz")


@pytest.mark.slow
def test_a_code_is_bounded_at_both_levels(tmp_path):
    task = fp.GlobalTask("haar", fp.depolarizing(error=0.1))
    code = fp.solve(task, "ua", copies=3, inputs=1, level=2, starts=2)
    uppers = {level: (3 * upper - 1) / 2 for level, upper in code.upper_by_level.items()}
    assert uppers == pytest.approx({1: 0.944125, 2: 0.930741}, abs=1e-6)
    fp.save_result(code, tmp_path / "code.npz")
    [verified] = fp.verify(tmp_path / "code.npz").values()
    assert verified.upper == pytest.approx(code.upper_by_level[2], abs=1e-10)


def test_a_code_gets_a_bound_that_is_near_1():
    task = fp.GlobalTask("haar", fp.amplitude_damping(error=0.1))
    code = fp.solve(task, "ua", copies=4, inputs=1, starts=1)
    assert (code.note, code.upper) == (None, pytest.approx(0.99985452, abs=2e-8))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "protocol", "options", "reason"),
    [
        (
            measured(two_labs(), BELL[1]),
            "locc",
            {"copies": 5, "success": 0.9, **QUICK},
            "too large",
        ),
        (measured(two_labs(), np.array([0, 0.6, 0.8, 0])), "locc", QUICK, "maximally entangled"),
        (BB84, "ua", {"copies": 3, "inputs": 1, "starts": 1}, "Haar qubit"),
    ],
)
def test_out_of_reach_gives_level_1_and_says_so(task, protocol, options, reason):
    options = {"copies": 2, "tol": 1e-5} | options
    first, second = (fp.solve(task, protocol, level=level, **options) for level in (1, 2))
    assert second.upper == first.upper < 1
    assert "that of level 1" in second.note and reason in second.note
    assert first.note is None


@pytest.mark.parametrize(
    ("protocol", "level", "message"),
    [("postp", 2, "does not apply"), ("locc", 3, "level"), ("locc", 0, "level")],
)
def test_a_level_that_does_not_exist_is_refused(protocol, level, message):
    with pytest.raises(fp.InputError, match=message):
        fp.solve(WERNER, protocol, level=level)


@pytest.mark.slow
def test_a_success_curve_shows_both_bounds():
    curve = fp.success_curve(WERNER, [0.9, 0.3], protocol="locc", copies=2, level=2, **QUICK)
    lines = {line.get_label(): line.get_ydata() for line in fp.plot(curve).lines}
    np.testing.assert_allclose(lines["PPT bound"], [0.902875, 0.793573], atol=1e-6)
    np.testing.assert_allclose(lines["level 2 bound"], [0.813758, 0.787582], atol=1e-6)
    assert "0.902875" in repr(curve) and "0.81375" in repr(curve)


def test_the_command_takes_the_level(capsys):
    command = "solve --states phi+ --noise depolarizing:error=0.3 --noise-b depolarizing:error=0"
    command += " --protocol locc --copies 2 --success 0.3 --clifford-only --level 2 --json"
    assert main(command.split()) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["status"], summary["level_1_upper"]) == ("optimal", pytest.approx(0.902875))


@pytest.mark.slow
def test_a_study_file_takes_the_level(tmp_path):
    (tmp_path / "study.toml").write_text(STUDY)
    assert main(["sweep", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")]) == 0
    with (tmp_path / "out" / "results.csv").open() as table:
        rows = [(row["status"], float(row["upper"])) for row in csv.DictReader(table)]
    assert rows == [("optimal", pytest.approx(each, abs=1e-6)) for each in (0.813758, 0.787582)]


@pytest.mark.slow
def test_level_2_narrows_a_crossover(tmp_path):
    damping = fp.amplitude_damping(survival=0.36)
    task, pre = fp.DistributedTask(damping, damping), (fp.RotationY(), fp.RotationY())
    options = {"pre": pre, "against": "locc", "max_copies": 3, "starts": 2}
    first, second = (fp.crossover(task, level=level, **options) for level in (1, 2))
    assert first.copies_range[0] < second.copies_range[0]
    assert second.below.upper < second.assisted.fidelity < second.below.upper_by_level[1]
    assert "level 2 rules out" in second.note
    fp.save_result(second, tmp_path / "count.npz")
    assert "below" in fp.verify(tmp_path / "count.npz")


@pytest.mark.slow
@pytest.mark.parametrize(("entries", "success", "expected"), GENERAL)
def test_two_pairs_with_no_symmetry(entries, success, expected):
    pair = np.zeros((4, 4))
    pair[np.triu_indices(4)] = pair.T[np.triu_indices(4)] = entries
    found = bound(measured(turned(pair, 0)), copies=2, success=success, tol=1e-5)
    assert found == pytest.approx(expected, abs=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [3, 6, 24, 48])
def test_no_bound_is_below_a_protocol(seed):
    trial = hierarchy.trial(seed)
    assert trial.is_sound and trial.level_2 <= trial.level_1 + 1e-7
