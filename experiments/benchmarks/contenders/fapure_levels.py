"""fapure's second-level bound on local protocols, with no search."""

from typing import Any

from experiments.benchmarks.contenders import Call
from experiments.benchmarks.contenders.tasks import named_task
from experiments.second_level import hierarchy
from fapure_jax.protocols.evaluate import evaluate


def bound(task: str, copies: int, success: float) -> Call:
    """Choose the reduction, solve it and certify it. Only the first call builds the set."""
    physics, _ = named_task(task)

    def call(tol: float) -> dict[str, Any]:
        found = evaluate(hierarchy(physics, success, copies=copies, tol=tol, solver="jax"))
        return {"values": float(found.value), "upper": float(found.upper)}

    return call
