"""Use an installed fapure from outside the checkout: `python smoke.py [--extras] [--quick]`.

It uses the solvers, gradients, files, workers and plots once each, and with --extras Qiskit, QuTiP
and Dask. With --quick, it only finds the files and runs the command.
"""

import importlib.metadata
import json
import subprocess
import sys
import sysconfig
import warnings
from pathlib import Path

import numpy as np

import fapure_jax as fp

# BB84 states lose the flip's chance on two of the four, and one copy cannot be improved.
FLIP, KEPT = 0.1, 0.95


def installed_files() -> None:
    """Every file of the checkout's packages is installed, and is what gets imported."""
    site, checkout = Path(sysconfig.get_path("purelib")), Path(__file__).resolve().parents[1]
    assert Path(fp.__file__).is_relative_to(site), fp.__file__
    files = [path for path in checkout.glob("fapure_*/**/*") if path.is_file()]
    names = [path.relative_to(checkout) for path in files if "__pycache__" not in path.parts]
    missing = [name for name in names if not (site / name).is_file()]
    assert names and not missing, missing
    assert importlib.metadata.version("fapure") == fp.__version__


def command() -> None:
    fapure = Path(sysconfig.get_path("scripts")) / "fapure"
    task = ["--states", "bb84", "--noise", f"bit-flip:error={FLIP}"]
    printed = subprocess.check_output([fapure, "solve", *task, "--save", "result.npz", "--json"])
    assert abs(json.loads(printed)["fidelity"] - KEPT) < 1e-8
    subprocess.run([fapure, "verify", "result.npz"], check=True)
    # A NumPy that does not know this keyword saves it as one more array.
    with np.load("result.npz") as archive:
        assert "allow_pickle" not in archive


def solvers() -> None:
    task = fp.GlobalTask(fp.bb84(), fp.bit_flip(error=FLIP))
    for solver in ("scs", "clarabel"):
        assert abs(fp.solve(task, "postp", solver=solver, tol=1e-6).fidelity - KEPT) < 1e-6
    assert KEPT - 1e-6 < fp.solve(task, "ns", tol=1e-6).fidelity <= 1


def gradients() -> None:
    import jax

    def fidelity(error: float) -> jax.Array:
        return fp.fidelity(fp.GlobalTask(fp.bb84(), fp.bit_flip(error=error)), "postp")

    assert abs(jax.grad(fidelity)(FLIP) + 0.5) < 1e-6
    task = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.5))
    best = fp.optimize(task, "none", pre=fp.Unitary.random(0), starts=2)
    assert best.fidelity > fp.solve(task, "none").fidelity


def study(**where: object) -> None:
    task, errors = fp.GlobalTask(fp.bb84(), fp.bit_flip(error=FLIP)), np.array([0.1, 0.2])
    found = fp.sweep(task, "none", over={"error": errors}, **where)
    np.testing.assert_allclose(found.fidelity, 1 - errors / 2)


def stored_study() -> None:
    from fapure_jax.cli.main import main

    study(out="study", workers=2)
    assert fp.load_study("study").fidelity.size == 2
    assert not main(["plot", "study", "--kind", "curves", "--out", "curves.png"])
    assert Path("curves.png").stat().st_size


def extras() -> None:
    from dask.distributed import Client, LocalCluster

    noise = fp.amplitude_damping(survival=0.3)
    expected = fp.solve(fp.GlobalTask(fp.bb84(), noise), "none").fidelity
    for foreign in (noise.to_qiskit(), noise.to_qutip()):
        assert abs(fp.solve(fp.GlobalTask(fp.bb84(), foreign), "none").fidelity - expected) < 1e-12
    assert "OPENQASM" in noise.to_qasm()
    cluster = LocalCluster(
        n_workers=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )
    with cluster, Client(cluster) as client:
        study(client=client)


if __name__ == "__main__":
    warnings.filterwarnings("error", category=DeprecationWarning, module="fapure")
    steps = [installed_files, command]
    if "--quick" not in sys.argv:
        steps += [solvers, gradients, stored_study]
    for step in steps + [extras] * ("--extras" in sys.argv):
        step()
        print(f"{step.__name__}: passed", flush=True)
