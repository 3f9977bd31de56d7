"""Local protocols through the command, and in studies."""

import json
import shlex

import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.cli.main import main
from tests.families.local.simulation import PHI, werner

TASK = "--states phi+ --noise depolarizing:survival=0.7 --noise-b depolarizing:survival=1"


@pytest.fixture
def answer(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def answer(command, status=0):
        assert main([*shlex.split(command), "--json"]) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out)

    return answer


def test_measured_pairs_become_two_programs(answer, tmp_path):
    np.save(tmp_path / "pair.npy", [0.7 * np.outer(PHI, PHI) + 0.3 * np.eye(4) / 4])
    found = answer(
        "solve --states phi+ --measured pair.npy --protocol locc --copies 3 --success 0.544 "
        "--clifford-only --gate-error 0.01 --readout-error 0.02 --save found.npz"
    )
    assert found["fidelity"] == pytest.approx(0.865234, abs=1e-6)
    result = fp.load_result(tmp_path / "found.npz")
    faulty = result.under_errors(gate_error=0.01, readout_error=0.02)
    assert found["under_errors"]["fidelity"] == pytest.approx(faulty.fidelity, abs=1e-12)
    assert faulty.fidelity < result.fidelity - 0.005
    for name in ("alice", "bob"):
        answer(f"export found.npz --part {name} --out {name}.qasm")
        assert (tmp_path / f"{name}.qasm").read_text() == getattr(result, name).to_qasm()
    assert "only as qasm3" in answer("export found.npz --part bob --out bob.npy", status=2)
    answer("export found.npz --part bob --post-select --plan 0 --format qasm --out bob.qasm")
    plain = result.bob.to_qasm(version=2, post_select=True, plan=0)
    assert (tmp_path / "bob.qasm").read_text() == plain
    assert answer("export found.npz --part rule --out rule.json")["rule"][0] in repr(result.rule)
    [[choice], *_] = json.loads((tmp_path / "rule.json").read_text())["plans"]
    assert choice["requirements"][0]["register"] == "m0"
    assert "only to --part alice" in answer("export found.npz --post-select --out a.npy", status=2)
    assert found["cnots"] == [result.alice.two_qubit_gates] * 2


def test_a_curve_is_saved_by_the_success_asked_for(answer, tmp_path):
    answer(f"solve {TASK} --protocol locc --copies 2 --success 0.1,0.5 --save curve.npz")
    assert list(fp.verify(tmp_path / "curve.npz")) == ["0.1", "0.5"]


def test_a_crossover_counts_against_local_protocols(answer):
    found = answer(f"crossover {TASK} --pre bit-flip:error=0.1 --against locc")
    assert (found["status"], found["copies"]) == ("best found", 1)
    assert "only the best found" in found["note"]


def test_errors_need_circuits(answer):
    assert "one local protocol" in answer(f"solve {TASK} --gate-error 0.01", status=2)


def test_a_study_equals_single_solves():
    task, over = werner(0.775), {"copies": [2, 4], "protocol": ["recurrence", "locc"]}
    study = fp.sweep(task, over=over, progress=False)
    for copies in over["copies"]:
        for name in over["protocol"]:
            point, result = (
                study.sel(copies=copies, protocol=name),
                fp.solve(task, name, copies=copies),
            )
            assert point.status == result.status
            found = [point[key].item() for key in ("fidelity", "upper", "success_probability")]
            assert found == pytest.approx([result.fidelity, result.upper, result.success], abs=1e-9)


@pytest.mark.slow
def test_a_study_trains_rotations_with_the_protocol():
    noise, pre = fp.amplitude_damping(survival=0.5), (fp.RotationY(), fp.RotationY())
    task, over = fp.DistributedTask(noise, noise), {"success": [1.0]}
    study = fp.sweep(task, "locc", over=over, pre=pre, optimize=True, progress=False)
    assert study.fidelity.item() >= fp.optimize(task, "none", pre=pre).fidelity - 1e-8
    assert study.verdict.item() == "gain"
