"""`per_copy`, `jointly` and `any_of` in the command and in study files."""

import json
import shlex

import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.cli.main import main
from fapure_jax.readers.study_file import read_study


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("flip.npy", [0.9**0.5 * np.eye(2), 0.1**0.5 * np.eye(2)[::-1]])
    np.save("both.npy", [0.8**0.5 * np.eye(4), 0.2**0.5 * np.eye(4)[::-1]])
    np.savetxt("zero.csv", [[1, 0]])
    np.savetxt("pair.csv", np.eye(9)[:1])
    for name, weight in (("old", 0.7), ("new", 0.9)):
        np.savetxt(f"{name}.csv", np.diag([weight, 1 - weight]))

    def run(arguments):
        status = main(["solve", "--protocol", "none", "--json", *shlex.split(arguments)])
        out, err = capsys.readouterr()
        return err if status else json.loads(out)

    return run


@pytest.mark.parametrize(
    ("arguments", "copies", "fidelity"),
    [
        ("zero.csv --noise 'per_copy(bit-flip:error=0.3; flip.npy; flip.npy+flip.npy)'", 3, 0.9),
        ("zero.csv --noise 'jointly(both.npy)'", 2, 0.8),
        ("haar --noise 'jointly(depolarizing:error=0.2,dim=4; copies=2)'", 2, 0.9),
        ("zero.csv --noise 'any_of(flip.npy; bit-flip:error=0.5; weights=3,1)'", 1, 0.8),
        ("zero.csv --noise 'Any-Of(per_copy(flip.npy; flip.npy); jointly(both.npy))'", 2, 0.85),
        ("zero.csv --measured 'per_copy(old.csv; new.csv)'", 2, 0.9),
        ("zero.csv --noise flip.npy --pre 'per_copy(ry:pi; none)'", 2, 0.9),
        ("pair.csv --noise 'any_of(depolarizing:error=0; depolarizing:error=0.9)'", 1, 0.6),
        ("phi+ --noise 'per_copy(flip.npy; bit-flip:error=0.4)' --noise-b flip.npy", 2, 0.82),
        ("pair.csv --distributed --noise depolarizing:error=0.3,dim=3", 1, 0.64),
    ],
)
def test_the_command(run, arguments, copies, fidelity):
    printed = run(f"--states {arguments}")
    assert (printed["copies"], printed["fidelity"]) == (copies, pytest.approx(fidelity))


@pytest.mark.parametrize(
    ("noise", "cause"),
    [
        ("'per_copy(flip.npy; flip.npy)' --noise flip.npy", "Put + inside"),
        ("'per_copy(flip.npy; flip.npy)+flip.npy'", "Put + inside"),
        ("'per_copy(flip.npy, flip.npy)'", "no file"),
        ("'jointly(both.npy; both.npy)'", "one entry"),
        ("'per_copy(any_of(flip.npy); flip.npy)'", "cannot hold any_of"),
        ("'any_of(flip.npy; flip.npy; weights=1)'", "weights must be 2"),
        ("any_of(" * 99 + ")" * 99, "32 levels"),
    ],
    ids=lambda text: text[:30],
)
def test_mistakes(run, noise, cause):
    assert cause in run(f"--states bb84 --noise {noise}")


def test_placeholders_in_a_study_file(tmp_path):
    noise = "per_copy(bit-flip:error={older}; bit-flip:error=0.2)"
    path = tmp_path / "study.toml"
    settings = f'states = "x:1"\nnoise = "{noise}"\nprotocol = "none"'
    path.write_text(f"{settings}\n[over]\nolder = [0.1, 0.3]")
    study = fp.sweep(**read_study(path), progress=False)
    np.testing.assert_allclose(study.fidelity, [0.9, 0.8])
