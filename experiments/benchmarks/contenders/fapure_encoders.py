"""fapure's search for a joint encoder."""

import itertools
from typing import Any

import fapure_jax as fp
from experiments.benchmarks.contenders import Call


def joint(
    states: str,
    error: float,
    copies: int,
    least: float,
    noise: str = "amplitude_damping",
    published: bool = True,
    **options: Any,
) -> Call:
    """The class "ua", with its bound. It must reach `least`.

    Without `published`, the search of this process starts from no published code.
    """
    if not published:
        from fapure_jax.search.seesaw.codes import published as table

        table.published_codes = lambda dim, uses, count: iter(())
        table.published_stabilisers = lambda qubits, logical: {}
    ensemble, calls = fp.bb84() if states == "bb84" else states, itertools.count()

    def call(tol: float) -> dict[str, Any]:
        # fapure remembers its searches on a task, so each call gets a slightly different one.
        task = fp.GlobalTask(ensemble, getattr(fp, noise)(error=error + 1e-12 * next(calls)))
        result = fp.solve(task, "ua", copies=copies, tol=tol, **options)
        if result.fidelity < least:
            raise RuntimeError(f"The search ended at {result.fidelity:.7f}, below {least:.7f}.")
        return {"values": result.fidelity, "upper": result.upper}

    return call
