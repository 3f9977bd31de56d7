"""Layered circuits under Adam. They are told the answer, and stop at the first step that has it."""

from typing import Any

import numpy as np

from experiments.benchmarks.contenders import Call


def published(task: str, fidelity: float, data: str, **_: Any) -> Call:
    """Write the noisy pair, and give the fidelities that count as reaching the published one."""
    from experiments.benchmarks.contenders.tasks import named_task

    np.savez(data, pair=named_task(task)[0].instance(None, 1).noisy[0])
    return lambda _: {"values": fidelity, "upper": 1.0}


def train(
    data: str, copies: int, layers: int, success: float, fidelity: float, seeds: int, **_: Any
) -> Call:
    from experiments.baselines.layered_circuits import trainer

    stream = trainer(np.load(data)["pair"], copies, layers, success)
    next(stream(0))  # It compiles here, so that the calls are warm.

    def call(tol: float) -> dict[str, Any]:
        values = [
            next(f for f, p in stream(seed) if f >= fidelity - tol and p >= success - tol)
            for seed in range(seeds)
        ]
        return {"values": values}

    return call
