"""fapure, through its public interface and with its default solver."""

from typing import Any

import numpy as np

import fapure_jax as fp
from experiments.benchmarks.contenders import Call
from experiments.benchmarks.contenders.tasks import angles, four_states, grid_axes, named_task


def single(task: str, protocol: str, copies: int, success: float = 1.0, **options: Any) -> Call:
    physics, pre = named_task(task)

    def call(tol: float) -> dict[str, Any]:
        result = fp.solve(
            physics, protocol, copies=copies, pre=pre, success=success, tol=tol, **options
        )
        return {"values": result.fidelity, "upper": result.upper}

    return call


def repeated(task: str, protocol: str, copies: int) -> Call:
    """`single`, in a process that has solved the program so often that it is compiled."""
    from fapure_jax.solvers.conic.schedule import REPEATS_BEFORE_COMPILING

    call = single(task, protocol, copies)
    for _ in range(REPEATS_BEFORE_COMPILING):
        call(1e-7)
    return call


def every_dimension(copies: int) -> Call:
    tasks = [named_task(f"haar-depolarizing-{dim}")[0] for dim in range(2, 33)]

    def call(tol: float) -> dict[str, Any]:
        results = [fp.solve(task, "postp", copies=copies, tol=tol) for task in tasks]
        bounds = np.array([(result.fidelity, result.upper) for result in results])
        return {"values": bounds[:, 0], "upper": bounds[:, 1]}

    return call


def best_unitary(task: str, protocol: str, copies: int) -> Call:
    physics, _ = named_task(task)

    def call(tol: float) -> dict[str, Any]:
        result = fp.optimize(physics, protocol, copies=copies, pre=fp.Unitary(), tol=tol)
        return {"values": result.fidelity, "upper": result.upper}

    return call


def crossover(survival: float) -> Call:
    physics = four_states(survival)

    def call(tol: float) -> dict[str, Any]:
        assisted = fp.crossover(physics, pre=fp.RotationY(), tol=tol).assisted
        return {"values": assisted.fidelity, "upper": assisted.upper}

    return call


def gradients(task: str, count: int) -> Call:
    import jax

    physics, _ = named_task(task)

    def value(angle: jax.Array, tol: float) -> jax.Array:
        return fp.fidelity(physics, "postp", pre=fp.RotationY(angle), tol=tol)

    batch = jax.jit(jax.vmap(jax.value_and_grad(value), (0, None)), static_argnums=1)

    def call(tol: float) -> dict[str, Any]:
        values, slopes = jax.device_get(batch(angles(count), tol))
        # `fidelity` raises unless every gap is within tol, and tells no more than that.
        return {"values": values, "upper": values + tol, "slopes": slopes}

    return call


def grid(task: str, shape: list[int]) -> Call:
    physics, _ = named_task(task)
    options: Any = {"pre": fp.RotationY(0.0), "workers": 1, "progress": False}
    return lambda tol: _settled(fp.sweep(physics, over=grid_axes(shape), tol=tol, **options))


def samples(task: str, copies: int, count: int, sign_only: bool = False, workers: int = 1) -> Call:
    physics, _ = named_task(task)
    options: Any = {"copies": copies, "sign_only": sign_only, "workers": workers, "progress": False}
    return lambda tol: _settled(fp.monte_carlo(physics, samples=count, tol=tol, **options))


def _settled(study: Any) -> dict[str, Any]:
    """A study's intervals. It records failed points, which must not pass for finished work."""
    statuses = study.status.values.ravel()
    if unsettled := [status for status in statuses if status not in ("optimal", "sign only")]:
        raise RuntimeError(f"{len(unsettled)} points are unsettled, the first as {unsettled[0]!r}.")
    return {"values": np.ravel(study.fidelity), "upper": np.ravel(study.upper)}
