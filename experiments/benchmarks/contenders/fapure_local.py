"""fapure's search for a local protocol, with its PPT bound."""

from typing import Any

import fapure_jax as fp
from experiments.benchmarks.contenders import Call
from experiments.benchmarks.contenders.tasks import named_task


def search(task: str, copies: int, success: float, fidelity: float = 0, seeds: int = 1) -> Call:
    """One search from each seed. It is not told `fidelity`, and fails if it ends below that."""
    physics, _ = named_task(task)

    def call(tol: float) -> dict[str, Any]:
        options: dict[str, Any] = {"copies": copies, "success": success, "tol": tol}
        results = [fp.solve(physics, "locc", seed=seed, **options) for seed in range(seeds)]
        if (lowest := min(result.fidelity for result in results)) < fidelity - tol:
            raise RuntimeError(f"It found {lowest:.7f}, where {fidelity} is known.")
        return {"values": [r.fidelity for r in results], "upper": [r.upper for r in results]}

    return call
