"""fapure's rigorous check, on a result that is solved and saved beforehand."""

import tempfile
from pathlib import Path
from typing import Any

import fapure_jax as fp
from experiments.benchmarks.contenders import Call
from experiments.benchmarks.contenders.tasks import named_task


def enclosed(task: str, copies: int) -> Call:
    """Its answer is the enclosure, so a bound that is not proven shows as a wide gap."""
    (physics, pre), folder = named_task(task), tempfile.TemporaryDirectory()
    result = fp.solve(physics, "postp", copies=copies, pre=pre, tol=5e-9, progress=False)
    fp.save_result(result, Path(folder.name) / "result.npz")

    def call(tol: float) -> dict[str, Any]:
        found = fp.verify(Path(folder.name) / "result.npz", rigorous=True, progress=False)
        return dict(zip(("values", "upper"), found["result"].enclosure or (0, 1), strict=True))

    return call
