"""The best recovery after an encoder that the user gives."""

import dataclasses
import functools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.cli.main import main
from fapure_jax.readers.encoder_file import parse_encoder
from fapure_sdp.records.verify import recheck
from tests.pinned import DAMPING_CODES
from tests.simulation import assert_attained
from tests.support import central_difference

QUBIT = fp.GlobalTask("haar", fp.amplitude_damping(error=0.1))
LEUNG = np.array([np.eye(16)[0] + np.eye(16)[15], np.eye(16)[3] + np.eye(16)[12]]) / np.sqrt(2)
REPETITION = np.eye(8)[[0, 7]]
PAULIS = {"I": np.eye(2), "X": np.eye(2)[::-1], "Z": np.diag([1, -1])}


def stabiliser_code(*generators):
    matrices = [functools.reduce(np.kron, [PAULIS[letter] for letter in g]) for g in generators]
    return np.linalg.eigh(sum(matrices))[1][:, -2:]


def test_leungs_code_has_its_published_fidelity():
    result = fp.solve(QUBIT, "postp", encoder=LEUNG)
    assert (result.status, result.copies, result.settings.inputs) == ("optimal", 4, 1)
    assert (3 * result.fidelity - 1) / 2 == pytest.approx(DAMPING_CODES[4], abs=1e-6)
    assert_attained(result)


@pytest.mark.parametrize("error", [0.2, 1e-4])
def test_the_repetition_code_is_decoded_by_majority(error):
    task = fp.GlobalTask("haar", fp.bit_flip(error=error))
    wrong = 3 * error**2 - 2 * error**3
    assert fp.solve(task, "postp", encoder=REPETITION).fidelity == pytest.approx(
        1 - 2 * wrong / 3, abs=1e-8
    )
    unanimous = error**3 + (1 - error) ** 3
    selected = fp.solve(task, "postp", encoder=REPETITION, success=unanimous / 2)
    assert selected.fidelity == pytest.approx(1 - 2 * error**3 / unanimous / 3, abs=1e-8)


def test_the_five_qubit_code_corrects_one_error():
    """Its corrected errors are, by weight, 1, 15, 0, 60, 135 and 45 of the Pauli operators."""
    code = stabiliser_code("XZZXI", "IXZZX", "XIXZZ", "ZXIXZ")
    task = fp.GlobalTask("haar", fp.pauli_channel(x=0.02, y=0.02, z=0.02))
    chances = [0.02**weight * 0.94 ** (5 - weight) for weight in range(6)]
    expected = (2 * np.dot([1, 15, 0, 60, 135, 45], chances) + 1) / 3
    assert fp.solve(task, "postp", encoder=code).fidelity == pytest.approx(expected, abs=1e-8)


@pytest.mark.slow
def test_steanes_code_under_damping_is_certified():
    rows = ("IIIXXXX", "IXXIIXX", "XIXIXIX")
    code = stabiliser_code(*rows, *(row.replace("X", "Z") for row in rows))
    result = fp.solve(QUBIT, "postp", encoder=code)
    assert result.status == "optimal"
    assert result.fidelity > fp.solve(QUBIT, "postp").fidelity


def test_an_encoder_that_was_found_gets_its_certified_decoder():
    found = fp.solve(QUBIT, "ua", copies=2, inputs=1)
    again = fp.solve(QUBIT, "postp", encoder=found.encoder)
    assert again.fidelity == pytest.approx(found.fidelity, abs=1e-7)


@pytest.mark.slow
def test_an_encoder_into_very_many_uses_is_shown_and_says_what_would_fit():
    task = fp.GlobalTask(fp.bb84(), fp.depolarizing(survival=0.6))
    encoder = fp.solve(task, "prep", copies=20_000, inputs=2).encoder
    assert repr(encoder) == "OnFirstCopies(dimension 4 → dimension 2^20000)"
    with pytest.raises(fp.LimitError, match=r"At most \d+ copies would fit"):
        encoder.choi()


@pytest.mark.slow
def test_the_gradient_in_the_codewords():
    def value(angle):
        zero = jnp.cos(angle) * np.eye(16)[0] + jnp.sin(angle) * np.eye(16)[15]
        return fp.fidelity(QUBIT, "postp", encoder=jnp.stack([zero, LEUNG[1]]))

    assert jax.grad(value)(0.6) == pytest.approx(central_difference(value, 0.6, 1e-3), rel=1e-3)


@pytest.mark.parametrize("suffix", [".npy", ".csv"])
def test_the_command_solves_saves_verifies_and_exports(tmp_path, capsys, suffix):
    code, saved, exported = (tmp_path / name for name in (f"code{suffix}", "best.npz", "out.mat"))
    np.save(code, LEUNG) if suffix == ".npy" else np.savetxt(code, LEUNG.T, "%.6f", delimiter=",")
    flags = ["solve", "--states", "haar", "--noise", "amplitude-damping:error=0.1", "--json"]
    assert main([*flags, "--encoder", str(code), "--save", str(saved)]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (3 * printed["fidelity"] - 1) / 2 == pytest.approx(DAMPING_CODES[4], abs=1e-6)
    assert fp.verify(saved)["result"].independent == ("fidelity", "upper")
    export = ["export", str(saved), "--part", "encoder", "--out", str(exported)]
    assert main(export) == 0
    capsys.readouterr()
    assert main([*flags, "--encoder", str(exported)]) == 0
    assert json.loads(capsys.readouterr().out)["fidelity"] == pytest.approx(printed["fidelity"])


def test_the_stack_after_a_file_is_checked_and_takes_any_letter_case(tmp_path):
    # Either axis of this array counts the Kraus operators of a channel.
    kraus = np.zeros((2, 4, 2))
    kraus[0, 0, 0] = kraus[1, 3, 1] = 1
    np.save(tmp_path / "code.npy", np.moveaxis(kraus, 0, -1))
    np.testing.assert_array_equal(parse_encoder("code.npy:stack=Last", base=tmp_path), kraus)
    with pytest.raises(fp.InputError, match="lsat"):
        parse_encoder("code.npy:stack=lsat", base=tmp_path)


def test_a_study_is_known_by_its_encoder(tmp_path):
    options = {"over": {"error": [0.1]}, "out": tmp_path, "progress": False}
    study = fp.sweep(QUBIT, encoder=LEUNG, **options)
    assert (3 * study.fidelity.item() - 1) / 2 == pytest.approx(DAMPING_CODES[4], abs=1e-6)
    with pytest.raises(fp.InputError, match="encoder"):
        fp.sweep(QUBIT, encoder=np.eye(16)[[0, 15]], **options)


def test_a_certificate_holds_for_its_own_encoder_and_settings_alone():
    result, setup = fp.solve(QUBIT, "postp", encoder=REPETITION), QUBIT.setup(None)
    for change in ({"inputs": None}, {"inputs": 2}, {"outputs": 2}):
        with pytest.raises(fp.InputError):
            recheck(setup, dataclasses.replace(result.settings, **change), result.certificate, 1.0)
    points = result.certificate.points | {"encoder": 1.01 * result.certificate.points["encoder"]}
    with pytest.raises(fp.InputError, match="not a channel"):
        recheck(setup, result.settings, dataclasses.replace(result.certificate, points=points), 1.0)


@pytest.mark.parametrize(
    ("protocol", "options", "message"),
    [
        ("postp", {"encoder": 2 * LEUNG}, "orthonormal"),
        ("postp", {"encoder": np.eye(6)[:2]}, "copies of dimension 2"),
        ("postp", {"encoder": LEUNG[0]}, "shape"),
        ("postp", {"encoder": "steane"}, "numbers"),
        ("postp", {"encoder": LEUNG, "copies": 5}, "copies=4"),
        ("postp", {"encoder": LEUNG, "outputs": 2}, "one output"),
        ("postp", {"encoder": np.eye(2, 4096)}, "11 qubits"),
        ("ua", {"encoder": LEUNG}, "only to 'postp'"),
    ],
)
def test_refusals(protocol, options, message):
    with pytest.raises(fp.InputError, match=message):
        fp.solve(QUBIT, protocol, **options)
