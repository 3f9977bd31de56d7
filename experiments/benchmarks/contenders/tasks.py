"""The physics of every case, by name."""

from typing import Any

import numpy as np

import fapure_jax as fp


def named_task(name: str) -> tuple[Any, Any]:
    """A task, and its fixed pre-processing."""
    damping, weak_signal = fp.amplitude_damping(survival=0.5), fp.depolarizing(survival=0.1)
    match name:
        case "two-states":
            return fp.GlobalTask(fp.x_states([0.3, 0.9]), damping), None
        case "ten-states":
            states = fp.x_states(np.linspace(0.4, 0.5, 10))
            return fp.GlobalTask(states, fp.amplitude_damping(survival=0.05)), None
        case "bb84":
            return fp.GlobalTask(fp.bb84(), damping), None
        case "bb84-heavy":
            return fp.GlobalTask(fp.bb84(), fp.depolarizing(error=0.9)), None
        case "bb84-damped":
            return fp.GlobalTask(fp.bb84(), fp.amplitude_damping(error=0.7)), None
        case "haar-damping":
            return fp.GlobalTask("haar", fp.amplitude_damping(survival=0.7)), None
        case "haar-generic":
            return fp.GlobalTask("haar", _generic_noise(0)), None
        case _ if name.startswith("haar-depolarizing-"):
            dim = int(name.rpartition("-")[2])
            return fp.GlobalTask("haar", fp.depolarizing(error=0.3, dim=dim)), None
        case _ if name.startswith(("unlike-", "two-groups-")):
            count = int(name.rpartition("-")[2])
            survivals = np.linspace(0.4, 0.9, count) if "unlike" in name else [0.5, 0.3] * count
            ages = fp.per_copy([fp.amplitude_damping(survival=p) for p in survivals])
            return fp.GlobalTask(fp.bb84(), ages), None
        case "random-qutrits":
            return _random_qutrits(), None
        case "qutrits":
            return _qudits([[1, 0, 0], [1, 1, 0], [1, 1j, 1]]), None
        case "ququarts":
            return _qudits([[1, 0, 0, 0], [1, 1, 0, 0], [1, 1j, 1, 0], [1, -1, 1j, 1]]), None
        case "damped-pair":
            return fp.DistributedTask(damping, damping), None
        case "generic-pair":
            return fp.DistributedTask(_generic_noise(0), _generic_noise(1)), None
        case "depolarized-pair":
            noise = fp.depolarizing(survival=0.65)
            return fp.DistributedTask(noise, noise), None
        case "werner-pair":
            return fp.DistributedTask(fp.depolarizing(error=0.3), fp.depolarizing(error=0)), None
        case "bell-pauli" | "bell-basis":
            task = fp.DistributedTask(weak_signal, weak_signal, targets=name)
            return task, (fp.RotationY(0.8), fp.RotationY(0.3))
        case "weak-depolarizing" | "relaxation" | "device" | "weak-complex":
            return fp.DistributedTask(_weak_noise(name), _weak_noise(name)), None
    raise ValueError(f"There is no task named {name!r}.")


def four_states(survival: float) -> Any:
    """The task of the README's crossover."""
    return fp.GlobalTask(fp.x_states([0.3, 0.5, 0.7, 0.9]), fp.amplitude_damping(survival=survival))


def grid_axes(shape: list[int]) -> dict[str, np.ndarray]:
    """The axes of a sweep of one-copy optima."""
    return {"survival": np.linspace(0.05, 0.95, shape[0]), "angle": angles(shape[1])}


def angles(count: int) -> np.ndarray:
    return np.linspace(-np.pi, np.pi, count, endpoint=False)


def _weak_noise(name: str) -> Any:
    if name == "weak-depolarizing":
        return fp.depolarizing(error=0.05)
    if name == "weak-complex":
        real, imaginary = np.random.default_rng(0).standard_normal((2, 8, 2))
        kraus = np.linalg.qr(real + 1j * imaginary)[0].reshape(4, 2, 2)
        return fp.Channel([0.996**0.5 * np.eye(2), *(0.004**0.5 * kraus)])
    relaxation = fp.thermal_relaxation(t1=100, t2=80, duration=5)
    return fp.compose(relaxation, fp.depolarizing(error=0.01)) if name == "device" else relaxation


def _qudits(amplitudes: list[list[Any]]) -> Any:
    kets = np.array(amplitudes) / np.linalg.norm(amplitudes, axis=1, keepdims=True)
    return fp.GlobalTask(kets, fp.depolarizing(survival=0.6, dim=kets.shape[1]))


def _random_qutrits() -> Any:
    """Three Haar-random states, under a channel with three random Kraus operators."""
    real, imaginary = np.random.default_rng(0).standard_normal((2, 12, 3))
    kets, columns = np.split(real + 1j * imaginary, [3])
    noise = fp.Channel(np.linalg.qr(columns)[0].reshape(3, 3, 3))
    return fp.GlobalTask(kets / np.linalg.norm(kets, axis=1, keepdims=True), noise)


def _generic_noise(seed: int) -> Any:
    """A complex channel with no symmetry, mild enough to leave the pair entangled."""
    real, imaginary = np.random.default_rng(seed).standard_normal((2, 8, 2))
    isometry, triangle = np.linalg.qr(np.eye(8, 2) + 0.15 * (real + 1j * imaginary))
    return fp.Channel((isometry * np.sign(triangle.diagonal())).reshape(4, 2, 2))
