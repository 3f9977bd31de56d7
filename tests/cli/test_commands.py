import csv
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import qiskit.qasm2
import qutip
from qiskit.quantum_info import Choi

import fapure_jax as fp
from fapure_jax.cli.main import main
from tests.pinned import POSTP

STORED = Path(__file__).parents[1] / "records" / "saved" / "version1.npz"
DAMPED = "--noise amplitude-damping:survival=0.5"
TASK = f"--states x:0.3,0.9 {DAMPED}"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in a folder of its own; give its status, output and error output."""
    monkeypatch.chdir(tmp_path)

    def run(command):
        status = main(shlex.split(command))
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def answer(run):
    def answer(command):
        status, out, err = run(f"{command} --json")
        assert status == 0, err
        return json.loads(out)

    return answer


def rows_of(name):
    return list(csv.DictReader(Path(name).read_text(encoding="utf-8").splitlines()))


def is_picture(name):
    return Path(name).read_bytes().startswith(b"\x89PNG")


# The figures below were computed with a separate NumPy and cvxpy program.


def test_solve_with_labels_saves_and_verifies(answer):
    labels = ["=1+1", r"$\bad{ $ 日本"]
    Path("states.csv").write_text(f"label,x\n{labels[0]},0.3\n{labels[1]},0.9\n", "utf-8")
    files = "--save r.npz --csv r.csv --plot r.png"
    found = answer(f"solve --states states.csv {DAMPED} --protocol PostP --copies 2 {files}")
    assert found["fidelity"] == pytest.approx(POSTP["pair"][2], abs=1e-8)
    assert [state["label"] for state in found["states"]] == labels
    rows = rows_of("r.csv")
    assert rows[0]["label"] == "'=1+1" and is_picture("r.png")
    assert np.mean([float(row["unpurified"]) for row in rows]) == pytest.approx(0.862132, abs=1e-6)
    verified = answer("verify r.npz")["results"]["result"]
    assert verified["fidelity"] == pytest.approx(found["fidelity"], abs=1e-12)


def test_success_curve(answer):
    rest = "--success 1 --plot c.png --save c.json"
    found = answer(f"solve {TASK} --copies 2 --success 0.2,0.6 {rest}")
    low, middle, certain = (point["fidelity"] for point in found["curve"])
    assert low > middle > certain == pytest.approx(POSTP["pair"][2], abs=1e-8)
    assert fp.load_result("c.json", "0.6").fidelity == middle and is_picture("c.png")


@pytest.mark.slow
def test_optimize(answer):
    found = answer(f"optimize {TASK} --pre ry")
    assert found["fidelity"] == pytest.approx(0.98592, abs=5e-6)
    fixed = answer(f"solve {TASK} --pre ry:{found['pre']['angle']}")
    assert fixed["fidelity"] == pytest.approx(found["fidelity"], abs=1e-8)


def test_crossover(answer):
    found = answer(f"crossover {TASK} --pre ry --plot x.png --csv x.csv --save x.npz")
    assert found["below"]["upper"] < found["assisted"]["fidelity"] < found["above"]["fidelity"]
    assert found["copies"] == found["below"]["copies"] + 1 == 6
    assert list(fp.verify("x.npz")) == ["assisted", "below", "above"]
    assert len(rows_of("x.csv")) == len(found["curve"]) + 1 and is_picture("x.png")


@pytest.mark.slow
def test_crossover_passes_on_the_objective_and_the_level(answer):
    answer(f"crossover {TASK} --pre ry:-0.4 --objective worst --no-harm --save w.npz")
    settings = fp.load_result("w.npz", name="above").settings
    assert (settings.objective, settings.no_harm) == ("worst", True)
    pairs = "--states phi+ --noise amplitude-damping:survival=0.36 --pre ry --pre-b ry --starts 2"
    found = answer(f"crossover {pairs} --against locc --max-copies 3 --level 2")
    assert "level 2 rules out" in found["note"]


def test_compare(run, answer):
    found = answer(f"compare {TASK} --protocols postp,prep --plot c.png --csv c.csv --save c.npz")
    assert found["results"]["postp"]["gain"] == pytest.approx(0.95144 - 0.862132, abs=5e-6)
    assert [row["protocol"] for row in rows_of("c.csv")] == list(fp.verify("c.npz"))
    assert list(found["results"]) == ["none", "prep", "postp"] and is_picture("c.png")
    status, out, _ = run(f"compare {TASK} --seconds 0.001")
    assert status == 0 and "skipped" in out and "--protocols all" in out


def test_searches_and_comparisons_take_a_distributed_task(answer):
    """The values are from the paper's scaling table, at survival 0.5."""
    pair = f"--states phi+ {DAMPED} --solver clarabel --tol 1e-6"
    best = answer(f"optimize {pair} --protocol none --pre ry")
    assert best["fidelity"] == pytest.approx(0.65451, abs=1e-5)
    assert answer(f"crossover {pair} --pre ry")["copies"] == 3
    table = answer(f"compare {pair} --protocols dejmps,postp")["results"]
    assert table["postp"]["fidelity"] == pytest.approx(0.64569, abs=1e-5)


def test_optimize_draws_its_picture(run):
    assert run(f"optimize {TASK} --pre ry --plot best.png")[0] == 0
    assert Path("best.png").read_bytes().startswith(b"\x89PNG")


def test_distributed_flags(answer):
    flags = "--noise-b bit-flip:error=0.1 --pre ry:0.3 --pre-b none --placement after-gate"
    found = answer(
        f"solve --states bell-basis {DAMPED} {flags} --weights 4,3,2,1 --protocol dejmps"
    )
    task = fp.DistributedTask(
        fp.amplitude_damping(survival=0.5),
        fp.bit_flip(error=0.1),
        targets="bell-basis",
        weights=[4, 3, 2, 1],
        placement="after-gate",
    )
    expected = fp.solve(task, "dejmps", pre=(fp.RotationY(0.3), None))
    assert (found["fidelity"], found["success"]) == (expected.fidelity, expected.success)
    assert [state["label"] for state in found["states"]] == ["phi+", "phi-", "psi+", "psi-"]


def test_measured_states_and_dimensions_from_files(answer):
    np.savez("lab.npz", targets=np.eye(4)[:1], noisy=[np.diag([0.7, 0.1, 0.1, 0.1])])
    for states, expected in (("lab.npz", 0.7), ("lab.npz --distributed", 0.7), ("phi+", 0.4)):
        found = answer(f"solve --states {states} --measured lab.npz --protocol none")
        assert found["fidelity"] == pytest.approx(expected)
    twice = "--noise depolarizing:survival=0.5 --noise depolarizing:survival=0.4"
    found = answer(f"solve --states lab.npz {twice} --protocol none")
    assert found["fidelity"] == pytest.approx(0.2 + 0.8 / 4)


@pytest.mark.filterwarnings("default")
def test_a_warning_is_one_line(run):
    np.save("kraus.npy", [[[1, 0], [0, 0.707]], [[0, 0.707], [0, 0]]])
    command = "solve --states haar --noise kraus.npy --protocol none --json"
    assert "--project" in run(command)[2]
    status, out, err = run(f"{command} --project")
    assert status == 0 and json.loads(out)["states"] is None
    assert err.startswith("fapure: warning: Projected") and err.count("\n") == 1


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("slove", "Did you mean 'solve'?"),
        (f"solve --sates bb84 {DAMPED}", "Did you mean --states?"),
        (f"solve {TASK} --protocol potsp", "Did you mean 'postp'?"),
        (f"solve --states bb48 {DAMPED}", "Did you mean 'bb84'?"),
        (f"solve --states state.csv {DAMPED}", "Did you mean 'states.csv'?"),
        (f"optimize {TASK} --pre unitray", "Did you mean 'unitary'?"),
        (f"compare {TASK} --protocols ppt-sn", "Did you mean 'ppt-ns'?"),
        (f"solve {TASK} --choi-order output-frist", "Did you mean 'output-first'?"),
        (f"solve {TASK} --out r.npz", "Did you mean --save?"),
        (f"solve {TASK} --xyz 1", "Unknown option --xyz. See"),
        ("solve --states bb84 --noise dephasing:error=0.1", "Did you mean 'phase-flip'?"),
        (f"solve {TASK} --states x:0.5", "--states is given twice"),
        (f"solve {TASK} --pre ry:1 --pre ry:2", "--pre is given twice"),
        (f"solve {TASK} --save r.csv", "Name it .npz or .json"),
        ("solve --states bb84", "--noise"),
        (f"optimize {TASK}", "needs --pre"),
        (f"solve {TASK} --copies 0", "copies must be"),
        (f"solve {TASK} --copies 2.5", "--copies"),
        (f"solve {TASK} --copies 1e8", "past the limit"),
        (f"solve {TASK} --tol nan", "finite"),
        (f"solve {TASK} --weights 1", "one for each state"),
        (f"solve {TASK} --pre-b ry:1", "distributed"),
        (f"solve {TASK} --save missing/r.npz", "no directory"),
        (f"solve {TASK} --plot r.doc", "must end in"),
        (f"solve --states states.csv {DAMPED} --csv states.csv", "also reads"),
        ("verify states.csv", "not a file of saved results"),
        (f"export {STORED} --out k.npy", "holds several results"),
        (f"export {STORED} --name spin --part memory --out k.npy", "no part 'memory'"),
    ],
)
def test_bad_input_is_one_line_and_status_2(run, command, message):
    Path("states.csv").write_text("1,0\n")
    status, out, err = run(command)
    assert (status, out) == (2, "") and err.count("\n") == 1
    assert err.startswith("fapure: error: ") and message in err
    assert os.listdir() == ["states.csv"]


def test_failures_have_status_1(run):
    status, out, err = run(f"solve {TASK} --copies 2 --tol 1e-30 --solver scs --json --quiet")
    assert (status, out) == (1, "") and "did not certify" in err
    fp.save_result(fp.load_result(STORED, "spin"), "r.json")
    Path("r.json").write_text(Path("r.json").read_text().replace('"copies": 12', '"copies": 11'))
    status, out, err = run("verify r.json --json")
    assert status == 1 and json.loads(out)["verified"] is False and "not verified" in err


def test_export(answer):
    post = fp.load_result(STORED, "measured").post
    export = f"export {STORED} --name measured"
    for flags in ("k.npy", "k.mat", "j.json --format choi", "j.npz --format choi"):
        read = fp.read_channel(answer(f"{export} --out {flags}")["file"])
        np.testing.assert_allclose(read.choi(), post.choi(), atol=1e-12)
    answer(f"{export} --out v.npy --format stinespring")
    np.testing.assert_allclose(np.load("v.npy"), post.stinespring())
    assert "(2, 2), (2,)" in answer(f"{export} --out q.npy --format qiskit")["load"]
    assert Choi(np.load("q.npy"), (2, 2), (2,)) == post.to_qiskit()
    answer(f"{export} --out q.npy --format qutip")
    assert qutip.Qobj(np.load("q.npy"), dims=post.to_qutip().dims) == post.to_qutip()
    answer(f"{export} --out post.qasm")
    assert set(qiskit.qasm2.load("post.qasm").count_ops()) == {"u3", "cx"}
    assert answer(f"export {STORED} --name ns --out s.npy")["shape"] == [16, 16]
    found = answer(f"export {STORED} --name ea --part memory --out m.qasm")
    assert found["parts"] == ["encoder", "memory", "post"]


def in_a_new_process(arguments, **environment):
    """The output of `python -m fapure_jax`, and the top-level modules that it imported."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("JAX_", "FAPURE_"))}
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "fapure_jax", *shlex.split(arguments)],
        env=kept | {name: str(value) for name, value in environment.items()},
        capture_output=True,
        text=True,
    )
    # On a slow machine, `verify` shows its progress.
    lines = [line for line in done.stderr.splitlines() if not line.startswith("verify: ")]
    assert done.returncode == 0 and all(line.startswith("import time") for line in lines), lines[-1]
    return done.stdout, {line.split("|")[-1].strip().split(".")[0] for line in lines}


@pytest.mark.parametrize("arguments", ["--help", "solve --help", f"verify {STORED}"])
def test_help_and_verify_import_no_jax_and_no_solver(arguments):
    out, modules = in_a_new_process(arguments, FAPURE_NO_CACHE=1)
    assert out and "fapure_sdp" in modules
    assert not modules & {"jax", "cvxpy", "scs", "clarabel", "matplotlib"}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME moves the cache on Linux")
@pytest.mark.parametrize("writable", [True, False])
def test_compilation_cache(tmp_path, writable):
    if not writable:
        (tmp_path / "fapure").write_text("a file is in the way")
    arguments = f"solve {TASK} --protocol none --pre unitary:0,1,0 --quiet"
    out, _ = in_a_new_process(arguments, XDG_CACHE_HOME=tmp_path, PYTHONIOENCODING="ascii")
    assert "fidelity" in out and any(tmp_path.glob("fapure/jax/*")) == writable
