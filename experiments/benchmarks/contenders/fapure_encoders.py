"""fapure's search for a joint encoder."""

import itertools
from typing import Any

import fapure_jax as fp
from experiments.benchmarks.contenders import Call


def joint(states: str, error: float, copies: int, least: float, **options: Any) -> Call:
    """The class "ua" under amplitude damping, with its bound. It must reach `least`."""
    ensemble, calls = fp.bb84() if states == "bb84" else states, itertools.count()

    def call(tol: float) -> dict[str, Any]:
        # fapure remembers its searches on a task, so each call gets a slightly different one.
        task = fp.GlobalTask(ensemble, fp.amplitude_damping(error=error + 1e-12 * next(calls)))
        result = fp.solve(task, "ua", copies=copies, tol=tol, **options)
        if result.fidelity < least:
            raise RuntimeError(f"The search ended at {result.fidelity:.7f}, below {least:.7f}.")
        return {"values": result.fidelity, "upper": result.upper}

    return call
