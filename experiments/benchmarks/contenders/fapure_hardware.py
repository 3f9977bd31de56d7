"""fapure's search for circuits under faults, with its PPT bound."""

from typing import Any

import numpy as np

import fapure_jax as fp
from experiments.benchmarks.contenders import Call


def _pairs(name: str) -> fp.DistributedTask:
    """Werner pairs of fidelity 0.9, or the measured pair of the two-labs guide."""
    if name == "werner":
        return fp.DistributedTask(fp.depolarizing(survival=2.6 / 3), fp.depolarizing(survival=1))
    pair = np.diag([0.12, 0.44, 0.41, 0.03]).astype(complex)
    pair[1, 2], pair[2, 1] = 0.375 + 0.04j, 0.375 - 0.04j
    return fp.DistributedTask.from_measured([np.array([0, 1, 1, 0]) / np.sqrt(2)], [pair])


def search(
    pairs: str, copies: int, registers: int | None, error: float, success: float, fidelity: float
) -> Call:
    """One search at the defaults. It is not told `fidelity`, and fails if it ends below that."""
    task = _pairs(pairs)
    hardware = fp.Hardware(gate_error=error, readout_error=error, registers=registers)

    def call(tol: float) -> dict[str, Any]:
        result = fp.solve(task, "locc", copies=copies, success=success, hardware=hardware)
        if result.fidelity < fidelity - tol:
            raise RuntimeError(f"It found {result.fidelity:.7f}, where {fidelity} is known.")
        return {"values": result.fidelity, "upper": result.upper}

    return call
