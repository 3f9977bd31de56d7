"""Files as researchers publish them, through the command. The values are closed forms."""

import json
import shlex
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from fapure_jax.cli.main import main
from tests.readers.support import choi_of

RHO = np.diag([0.4, 0.1, 0.1, 0.4]) + np.fliplr(np.diag([0.35 + 0.1j, 0, 0, 0.35 - 0.1j]))
DAMPING = np.array([[[1, 0], [0, 0.7**0.5]], [[0, 0.3**0.5], [0, 0]]])
DAMPED_BB84 = (1 + 0.7 + 1 + 0.7**0.5) / 4


def lines(matrix, spell=str, between=",", end="\n"):
    return end.join(between.join(spell(value) for value in row) for row in matrix.tolist())


def pairs(array):
    return np.stack([array.real, array.imag], axis=-1).tolist()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Write `text` to the file f, and solve. Gives the status, the output and the errors."""
    monkeypatch.chdir(tmp_path)

    def run(arguments, text=None):
        if text is not None:
            Path("f").write_text(text, "utf-8")
        protocol = [] if "--protocol" in arguments else ["--protocol", "none"]
        return main(["solve", *shlex.split(arguments), *protocol]), *capsys.readouterr()

    return run


@pytest.fixture
def fidelity(run):
    def fidelity(arguments, text=None):
        status, out, err = run(f"{arguments} --json", text)
        assert (status, err) == (0, "")
        return pytest.approx(json.loads(out)["fidelity"], abs=2e-8)

    return fidelity


def test_kraus_operators_in_parts(run, fidelity):
    turn = np.array([[0.8, -0.6j], [-0.6j, 0.8]])
    text = "".join(
        f"K{k} real part\n{lines(m.real)}\nK{k} imaginary part\n{lines(m.imag)}\n"
        for k, m in enumerate(turn @ DAMPING)
    )
    # Post-processing undoes the turn.
    plain = fidelity("--states bb84 --noise amplitude-damping:error=0.3 --protocol postp")
    assert fidelity("--states bb84 --noise f --protocol postp", text).expected == plain
    said = "f: 2 complex Kraus operators, 2 to 2"
    assert run("--states bb84 --noise f")[1].splitlines()[-1] == f"Read {said}."
    assert json.loads(run("--states bb84 --noise f --json")[1])["read"] == [said]
    assert "Read" not in run("--states bb84 --noise bit-flip:error=0")[1]


def test_a_gate_in_pairs(run, fidelity):
    gate = pairs(np.array([[1, -1j], [-1j, 1]]) / 2**0.5)
    arguments = "--states bb84 --noise f --protocol postp"
    status, _, err = run(arguments, json.dumps({"matrix": gate}))
    assert status == 2 and "2 real Kraus operators" in err and "[re, im] pairs" in err
    assert fidelity(arguments, json.dumps({"unitary": gate})) == 1


def test_kets_in_text(fidelity):
    arguments = "--states f --noise phase-flip:error=0.3"
    assert fidelity(arguments, "sqrt(1/3),sqrt(2/3)\n1,0\n0,1") == (3 - 0.3 * 8 / 9) / 3
    assert fidelity(arguments, "6.0e-01\n8.0e-01\n") == 0.7 + 0.3 * 0.28**2


@pytest.mark.parametrize(
    ("states", "diagonal", "form", "words", "value"),
    [
        ("haar", [1, 0.96, 0.96, 0.96], "ptm", "Pauli transfer matrix", 0.98),
        ("bb84", [0.9, 0.1, 0, 0], "chi", "χ matrix", 0.95),
    ],
)
def test_process_matrices(run, fidelity, states, diagonal, form, words, value):
    arguments = f"--states {states} --noise f"
    for flag in ("", "--project"):
        status, _, err = run(f"{arguments} {flag}", lines(np.diag(diagonal)))
        assert status == 2 and words in err and "project" not in err
    assert fidelity(f"{arguments} --noise-form {form}") == value
    assert fidelity(f"{arguments}:form={form}") == value


def test_a_transfer_matrix_that_is_also_a_gate_on_two_qubits(run, fidelity):
    status, _, err = run("--states haar --noise f", lines(np.diag([1, 1, -1, -1])))
    assert status == 2 and "1 real Kraus operator" in err and "Pauli transfer matrix" in err
    assert fidelity("--states haar --noise f:form=ptm") == 1 / 3
    assert fidelity("--states haar --noise f:form=kraus") == 1 / 5


def test_one_projector_as_the_target(fidelity):
    np.savez("target.npz", states=np.outer([0.6, 0.8], [0.6, 0.8]))
    np.save("noise.npy", DAMPING)
    expected = (0.36 + 0.64 * 0.7**0.5) ** 2 + 0.3 * 0.48**2
    assert fidelity("--states target.npz --noise noise.npy") == expected


@pytest.mark.parametrize("states", ["f --distributed", "psi-", "singlet", "Ψ−"])
def test_dejmps_warns_of_a_singlet(run, states):
    singlet = np.array([0, 1, -1, 0]) / 2**0.5
    np.savetxt("werner.csv", np.eye(4) / 15 + 11 / 15 * np.outer(singlet, singlet))
    arguments = f"--states {states} --measured werner.csv --protocol dejmps --json"
    status, out, err = run(arguments, lines(singlet[None]))
    # Of the weights F = 4/5 and q = 1/15, the circuit leaves 2q² / ((F + q)² + 4q²) there.
    assert status == 0 and json.loads(out)["fidelity"] == pytest.approx(2 / 173)
    assert err.count("\n") == 1 and "warning" in err and "Φ+" in err


@pytest.mark.parametrize(
    "text",
    [
        f"Real part\n{lines(RHO.real)}\nImaginary part\n{lines(RHO.imag)}",
        json.dumps({"rho": pairs(RHO)}),
        ",HH,HV,VH,VV\n"
        + "\n".join(map("{},{}".format, ["HH", "HV", "VH", "VV"], lines(RHO).split())),
        lines(RHO, lambda z: f"{z.real}{'+-'[z.imag < 0]}i{abs(z.imag)}", " "),
        "{{" + lines(RHO, lambda z: f"{z.real} + {z.imag}*I", ", ", "}, {") + "}}",
        lines(RHO.real * 10, "{}*^-1".format),
    ],
    ids=["parts", "pairs", "labels", "i first", "braces", "exponent"],
)
def test_measured_states(fidelity, text):
    assert fidelity("--states phi+ --measured f", text) == 0.75


def test_matlab_and_octave(fidelity):
    cells = np.empty((2, 2), object)
    for row, column in np.ndindex(2, 2):
        cells[row, column] = DAMPING[row]
    scipy.io.savemat("both.mat", {"Phi": cells})
    assert fidelity("--states bb84 --noise both.mat") == DAMPED_BB84
    head = "# Created by Octave\n# name: choi\n# type: matrix\n# rows: 4\n# columns: 4\n"
    Path("text.mat").write_text(head + lines(choi_of(DAMPING), between=" "))
    assert fidelity("--states bb84 --noise text.mat") == DAMPED_BB84


def test_pure_dephasing(fidelity):
    noise = "thermal-relaxation:t1=inf,t2=1us,duration=1us"
    assert fidelity(f"--states bb84 --noise {noise}") == (3 + np.exp(-1)) / 4
