"""A crossover as one would script it in cvxpy, for real qubit states and a rotation about y."""

import math
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from experiments.baselines import postp
from experiments.benchmarks.contenders import Call
from experiments.benchmarks.contenders.programs import channels, load

_GRID = np.linspace(-np.pi, np.pi, 16, endpoint=False)


def crossover(data: str, solver: str) -> Call:
    """Search the angle on a grid and by Brent's method; then extrapolate the number of copies."""
    kets, weights, kraus, expected = load(data, "targets", "weights", "kraus", "copies")

    def noisy(angle: float) -> np.ndarray:
        cosine, sine = math.cos(angle / 2), math.sin(angle / 2)
        branches = np.einsum("kab,bc,sc->ska", kraus, [[cosine, -sine], [sine, cosine]], kets)
        return branches.mT @ branches

    def call(accuracy: float) -> dict[str, Any]:
        one_copy = postp.parametrised_channel(4, 2, solver=solver, accuracy=accuracy)

        def loss(angle: float) -> float:
            return -one_copy(postp.scored(noisy(angle), kets, weights))[0]

        def alone(copies: int) -> float:
            blocks = postp.clebsch_gordan_blocks(noisy(0), kets, weights, copies)
            return channels(blocks, solver)(accuracy)["values"]

        start, step = min(_GRID, key=loss), _GRID[1] - _GRID[0]
        best: Any = minimize_scalar(loss, bounds=(start - step, start + step), method="bounded")
        # The curve is concave, so a secant does not overshoot.
        (fewer, before), (copies, value) = (1, alone(1)), (2, alone(2))
        while value < -best.fun:
            more = (-best.fun - value) * (copies - fewer) / max(value - before, 1e-15)
            fewer, before, copies = copies, value, copies + min(copies, math.ceil(more))
            value = alone(copies)
        if copies != expected:
            raise RuntimeError(f"It found {copies} copies, where {expected} are certified.")
        return {"values": -best.fun}

    return call
