"""Encoders from files and from other packages. Each must give back what it was built from."""

import json
import warnings

import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.cli.main import main
from fapure_jax.protocols.encoder import as_encoder
from fapure_jax.readers.encoder_file import parse_encoder
from tests.readers.support import write
from tests.readers.test_published import pairs, rows

pytestmark = pytest.mark.filterwarnings("error")

BASIS = np.eye(8)
CODE = np.array([0.6 * BASIS[0] + 0.8j * BASIS[6], 0.8j * BASIS[3] + 0.6 * BASIS[5]])
REAL = abs(CODE)
MIXED = np.array([0.8 * BASIS[[0, 7]].T, 0.6 * BASIS[[1, 6]].T])


def read(folder, text, options=""):
    return parse_encoder(f"{write(folder, '.txt', text)}{options}")


@pytest.mark.parametrize(
    ("text", "code"),
    [
        (json.dumps({"codewords": pairs(CODE).tolist()}), CODE),
        (json.dumps({"isometry": pairs(CODE.T).tolist()}), CODE),
        (json.dumps(pairs(REAL).tolist()), REAL),
        (json.dumps({"codewords": [{"000": 0.6, "110": 0.8}, {"011": 0.8, "101": 0.6}]}), REAL),
        ("ket,0_L,1_L\n|000>,0.6,0\n|110>,0.8j,0\n|011>,0,0.8j\n|101>,0,0.6", CODE),
        ("basis,one,zero\n|000>,0,1\n|111>,1,0", BASIS[[0, 7]]),
        ("000,110,011,101\n0.6,0.8j,0,0\n0,0,0.8j,0.6", CODE),
        ("# zero\n|000> 0.6\n|110> 0.8j\n# one\n|011> 0.8j\n|101> 0.6", CODE),
        (f"Real\n{rows(CODE.real)}\nImaginary\n{rows(CODE.imag)}", CODE),
        ("re,im,re,im\n" + rows(pairs(CODE.T).reshape(8, 4)), CODE),
        (f"|000>,{rows(REAL[:1])}\n|111>,{rows(REAL[1:])}", REAL),
    ],
    ids=lambda value: str(value)[:25],
)
def test_codewords(tmp_path, text, code):
    np.testing.assert_allclose(read(tmp_path, text), [code.T], atol=1e-15)


def test_blocks_are_kraus_operators_or_one_isometry(tmp_path):
    text = f"{rows(MIXED[0])}\n\n{rows(MIXED[1])}"
    with pytest.raises(fp.InputError, match=r"form=codewords.*form=kraus"):
        read(tmp_path, text)
    np.testing.assert_allclose(read(tmp_path, text, ":form=kraus"), MIXED)
    np.testing.assert_allclose(read(tmp_path, f"Kraus operators\n{text}"), MIXED)
    with_a_stray_line = text.replace("\n", "\n\n", 1)
    np.testing.assert_allclose(read(tmp_path, with_a_stray_line, ":form=kraus"), MIXED)
    np.testing.assert_allclose(read(tmp_path, text, ":form=isometry"), MIXED.reshape(1, 16, 2))


def test_pairs_that_may_be_kraus_operators(tmp_path):
    with pytest.raises(fp.InputError, match=r"--parts none.*--parts pairs"):
        read(tmp_path, json.dumps(pairs(np.array([BASIS[0], 1j * BASIS[7]])).tolist()))


def test_the_command_projects_and_says_what_it_read(tmp_path, capsys):
    path = write(tmp_path, ".csv", rows(0.9995 * BASIS[[0, 7]]))
    flags = ["solve", "--states", "haar", "--noise", "bit-flip:error=0.2", "--json"]
    assert main([*flags, "--encoder", str(path)]) == 2
    assert "--project" in capsys.readouterr().err
    with warnings.catch_warnings(action="always"):
        assert main([*flags, "--encoder", str(path), "--project"]) == 0
    out, err = capsys.readouterr()
    assert "distance of 0.000707" in err
    printed = json.loads(out)
    assert printed["fidelity"] == pytest.approx(1 - 2 / 3 * (3 * 0.2**2 - 2 * 0.2**3), abs=1e-8)
    assert printed["read"] == [f"{path}: an encoder of 2 real codewords, 2 to 8"]
    with pytest.raises(fp.InputError, match="orthonormal"):
        read(tmp_path, rows(BASIS[[0, 0]]), ":project=yes")


def test_single_precision_and_large_kets_in_python():
    [isometry] = as_encoder(CODE.astype(np.complex64))
    np.testing.assert_allclose(isometry, CODE.T, atol=1e-7)
    np.testing.assert_allclose(isometry.conj().T @ isometry, np.eye(2), atol=1e-15)
    with pytest.raises(fp.InputError, match="orthonormal"):
        as_encoder(CODE * (1 + 1e-7))
    qutip = pytest.importorskip("qutip")
    np.testing.assert_array_equal(
        as_encoder([qutip.ket("0" * 6), qutip.ket("1" * 6)]), [np.eye(64)[:, [0, 63]]]
    )
