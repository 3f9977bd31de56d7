"""cvxpylayers: one batched layer, differentiated by JAX. Its default solver cannot be jitted."""

from typing import Any

import cvxpy as cp
import jax
import numpy as np
from cvxpylayers.jax import CvxpyLayer  # pyright: ignore[reportMissingImports]

from experiments.benchmarks.contenders import Call


def gradients(data: str) -> Call:
    jax.config.update("jax_enable_x64", True)
    with np.load(data) as arrays:
        operators, derivatives = arrays["operators"], arrays["derivatives"]
    operator, choi = cp.Parameter((4, 4)), cp.Variable((4, 4), symmetric=True)
    constraints = [choi >> 0, choi[::2, ::2] + choi[1::2, 1::2] == np.eye(2)]
    problem = cp.Problem(cp.Maximize(cp.sum(cp.multiply(operator, choi))), constraints)
    layer = CvxpyLayer(problem, parameters=[operator], variables=[choi])

    def total(batch: jax.Array, accuracy: float) -> tuple[jax.Array, jax.Array]:
        (chois,) = layer(batch, solver_args={"eps": accuracy})
        values = (chois * batch).sum(axis=(1, 2))
        return values.sum(), values

    def call(accuracy: float) -> dict[str, Any]:
        gradient, values = jax.device_get(jax.grad(total, has_aux=True)(operators, accuracy))
        return {"values": values, "slopes": np.sum(gradient * derivatives, axis=(1, 2))}

    return call
