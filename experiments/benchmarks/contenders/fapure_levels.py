"""fapure's second-level bound on local protocols, with no search."""

from typing import Any

import numpy as np

from experiments.benchmarks.contenders import Call
from experiments.benchmarks.contenders.tasks import named_task
from experiments.benchmarks.hierarchy import hierarchy, measured
from fapure_jax.protocols.evaluate import evaluate
from fapure_jax.protocols.task import Task

# A real pair with no symmetry, on which the PPT bound is 0.03 above the best protocol found.
_MEASURED = [
    [0.0651, 0.068, 0.0095, -0.0478],
    [0.068, 0.3825, -0.2933, -0.0451],
    [0.0095, -0.2933, 0.4115, 0.0951],
    [-0.0478, -0.0451, 0.0951, 0.1409],
]


def pairs(task: str) -> Task:
    """A named task, or "measured-pair"."""
    return measured(np.array(_MEASURED)) if task == "measured-pair" else named_task(task)[0]


def bound(task: str, copies: int, success: float) -> Call:
    """Choose the reduction, solve it and certify it. Only the first call builds the set."""
    physics = pairs(task)

    def call(tol: float) -> dict[str, Any]:
        found = evaluate(hierarchy(physics, success, copies=copies, tol=tol, solver="jax"))
        return {"values": float(found.value), "upper": float(found.upper)}

    return call
