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
        case "bell-pauli" | "bell-basis":
            task = fp.DistributedTask(weak_signal, weak_signal, targets=name)
            return task, (fp.RotationY(0.8), fp.RotationY(0.3))
    raise ValueError(f"There is no task named {name!r}.")


def grid_axes(shape: list[int]) -> dict[str, np.ndarray]:
    """The axes of a sweep of one-copy optima."""
    return {"survival": np.linspace(0.05, 0.95, shape[0]), "angle": angles(shape[1])}


def angles(count: int) -> np.ndarray:
    return np.linspace(-np.pi, np.pi, count, endpoint=False)


def _qudits(amplitudes: list[list[Any]]) -> Any:
    kets = np.array(amplitudes) / np.linalg.norm(amplitudes, axis=1, keepdims=True)
    return fp.GlobalTask(kets, fp.depolarizing(survival=0.6, dim=kets.shape[1]))


def _generic_noise(seed: int) -> Any:
    """A complex channel with no symmetry, mild enough to leave the pair entangled."""
    real, imaginary = np.random.default_rng(seed).standard_normal((2, 8, 2))
    isometry, triangle = np.linalg.qr(np.eye(8, 2) + 0.15 * (real + 1j * imaginary))
    return fp.Channel((isometry * np.sign(triangle.diagonal())).reshape(4, 2, 2))
