"""fapure's `verify`, on a result that is solved and saved beforehand."""

import tempfile
from pathlib import Path
from typing import Any

import fapure_jax as fp
from experiments.benchmarks.contenders import Call
from experiments.benchmarks.contenders.tasks import named_task


def independently(task: str, copies: int) -> Call:
    """Read the file and confirm both bounds. A bound that is not confirmed is a failure."""
    (physics, pre), folder = named_task(task), tempfile.TemporaryDirectory()
    result = fp.solve(physics, "postp", copies=copies, pre=pre, progress=False)
    fp.save_result(result, Path(folder.name) / "result.npz")

    def call(tol: float) -> dict[str, Any]:
        found = fp.verify(Path(folder.name) / "result.npz", progress=False)["result"]
        if found.independent != ("fidelity", "upper"):
            raise RuntimeError(f"Only {found.independent} was confirmed.")
        return {"values": found.fidelity, "upper": found.upper}

    return call
