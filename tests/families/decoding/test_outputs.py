"""Several outputs, against closed forms."""

import dataclasses
import json

import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.cli.main import main
from fapure_sdp.records.verify import recheck
from fapure_sdp.symmetry.young import symmetric_dimension

NOISELESS = fp.depolarizing(survival=1)


@pytest.mark.parametrize(("copies", "outputs"), [(1, 2), (2, 5), (6, 10)])
def test_without_noise_it_is_the_optimal_cloner(copies, outputs):
    result = fp.solve(fp.GlobalTask("haar", NOISELESS), "postp", copies=copies, outputs=outputs)
    assert result.fidelity == pytest.approx((copies + 1) / (outputs + 1), abs=1e-8)


def test_werners_cloner_of_qutrits():
    task = fp.GlobalTask("haar", fp.depolarizing(survival=1, dim=3))
    expected = symmetric_dimension(3, 1) / symmetric_dimension(3, 3)
    assert fp.solve(task, "postp", outputs=3).fidelity == pytest.approx(expected, abs=1e-8)


def test_two_states_are_cloned_perfectly_with_duan_and_guos_probability():
    task, overlap = fp.GlobalTask([[1, 0], [0.6j, 0.8]], NOISELESS), 0.6
    most = (1 - overlap**2) / (1 - overlap**5)
    below, above = fp.success_curve(task, [most - 1e-3, most + 0.02], copies=2, outputs=5)
    assert below.fidelity == pytest.approx(1, abs=1e-8)
    assert above.upper < 1 - 1e-6


def test_many_copies_are_truncated_for_several_outputs_too():
    task = fp.GlobalTask(fp.x_states([0.4, 0.5]), fp.amplitude_damping(survival=0.3))
    one, three = (fp.solve(task, "postp", copies=200, outputs=m) for m in (1, 3))
    assert three.certificate.layout["reduction"] == "spin"
    assert 1 - 3 * (1 - one.fidelity) - 1e-4 < three.fidelity < one.fidelity
    assert three.by_state.mean() == pytest.approx(three.fidelity, abs=1e-8)


@pytest.mark.parametrize(("copies", "outputs"), [(1, 2), (3, 3), (4, 9)])
def test_each_missing_pair_halves_the_fidelity(copies, outputs):
    task = fp.DistributedTask(NOISELESS, NOISELESS)
    result = fp.solve(task, "postp", copies=copies, outputs=outputs)
    assert result.fidelity == pytest.approx(0.5 ** (outputs - copies), abs=1e-8)
    assert result.by_state == pytest.approx([result.fidelity], abs=1e-10)


def test_a_separable_pair_gives_a_half_for_each_output():
    task = fp.DistributedTask(fp.phase_flip(error=0.5), NOISELESS)
    assert fp.solve(task, "postp", copies=3, outputs=2).fidelity == pytest.approx(0.25, abs=1e-8)


def test_a_certificate_for_one_output_does_not_serve_for_two():
    flip = fp.bit_flip(error=0.1)
    for task in fp.DistributedTask(flip, flip), fp.GlobalTask(np.eye(2), flip):
        result = fp.solve(task, "postp", copies=3)
        settings = dataclasses.replace(result.settings, outputs=2)
        with pytest.raises(fp.InputError):
            recheck(task.setup(None), settings, result.certificate, 1.0)


def test_a_study_file_sweeps_the_outputs(tmp_path):
    text = """
        states = "haar"
        noise = "depolarizing:survival=1"
        [over]
        copies = [1, 2]
        outputs = { start = 2, stop = 3 }
    """
    (tmp_path / "cloning.toml").write_text(text)
    assert main(["sweep", str(tmp_path / "cloning.toml"), "--out", str(tmp_path / "out")]) == 0
    study = fp.load_study(tmp_path / "out")
    assert abs(study.fidelity - (study.copies + 1) / (study.outputs + 1)).max() < 1e-8


def test_a_class_with_one_output_is_not_listed_beside_one_with_two():
    task = fp.GlobalTask("haar", NOISELESS)
    table = fp.compare(task, copies=1, outputs=2)
    assert list(table.results) == ["postp"]
    assert "one output" in table.skipped["prep"]
    with pytest.warns(UserWarning, match="outputs does not apply"):
        study = fp.sweep(task, over={"protocol": ["prep", "postp"]}, outputs=2, progress=False)
    assert study.fidelity.values == pytest.approx([np.nan, 2 / 3], abs=1e-8, nan_ok=True)


def test_the_command_takes_outputs_and_success(tmp_path, capsys):
    flags = "--states haar --noise depolarizing:survival=1 --outputs 3 --success 0.5 --json"
    assert main(["solve", *flags.split(), "--save", str(tmp_path / "cloner.json")]) == 0
    assert json.loads(capsys.readouterr().out)["fidelity"] == pytest.approx(0.5, abs=1e-8)
    assert fp.verify(tmp_path / "cloner.json")["result"].independent == ("fidelity", "upper")


def test_refusals():
    task = fp.GlobalTask(fp.bb84(), NOISELESS)
    with pytest.raises(fp.InputError, match="outputs does not apply"):
        fp.solve(task, "ua", outputs=2)
    with pytest.raises(fp.LimitError, match="output state"):
        fp.solve(task, "postp", outputs=40).post.on_copies(np.eye(2) / 2)
    bell = fp.DistributedTask(NOISELESS, NOISELESS, targets="bell-basis")
    with pytest.raises(fp.LimitError, match="at most 3 outputs"):
        fp.solve(bell, "postp", outputs=4)
