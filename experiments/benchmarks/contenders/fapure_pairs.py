"""fapure's PPT post-processing of qutrit pairs, and of pairs that all differ."""

from typing import Any

import numpy as np

import fapure_jax as fp
from experiments.benchmarks.contenders import Call
from fapure_sdp.physics.bell_gate import BELL_KETS


def distil(kind: str, copies: int) -> Call:
    """Solve and certify. Only the first call builds the set."""
    task = _task(kind, copies)

    def call(tol: float) -> dict[str, Any]:
        result = fp.solve(task, "postp", copies=copies, tol=tol)
        return {"values": result.fidelity, "upper": result.upper}

    return call


def _task(kind: str, copies: int) -> fp.DistributedTask:
    if kind == "qutrits":
        return fp.DistributedTask(*(fp.depolarizing(error=error, dim=3) for error in (0.5, 0)))
    random, states = np.random.default_rng(0), []
    for _ in range(copies):
        fidelity, errors = random.uniform(0.7, 0.9), random.dirichlet([3, 3, 3])
        errors = np.full(3, 1 / 3) if kind == "werner" else errors
        states.append((BELL_KETS.T * [fidelity, *(1 - fidelity) * errors]) @ BELL_KETS)
    return fp.DistributedTask.from_measured("phi+", fp.per_copy(states))
