"""The paper's tasks and grids. Its noise parameter p is the survival probability."""

from typing import Any

import numpy as np

import fapure_jax as fp

ENSEMBLES = {
    "2 states": fp.x_states([0.3, 0.9]),
    "3 states": fp.x_states([0.3, 0.5, 0.9]),
    "4 states": fp.x_states([0.3, 0.5, 0.7, 0.9]),
    "5 states": fp.x_states([0.1, 0.3, 0.5, 0.7, 0.9]),
}
NARROW_ENSEMBLES = {
    "8 states": fp.x_states(np.linspace(0.2, 0.6, 8)),
    "10 states": fp.x_states(np.linspace(0.4, 0.5, 10)),
}
BELL_CONSTRUCTIONS = ("bell-pauli", "bell-basis")
BELL_SURVIVALS = [0.1, 0.3, 0.5, 0.7]
# The success probability of each regime.
REGIMES = {"deterministic": 1.0, "probabilistic": 0.1}
ROTATIONS = fp.RotationY(), fp.RotationY()

COARSE_SURVIVALS = [0.1, 0.3, 0.5, 0.7, 0.9]
TABLE_SURVIVALS = [0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95]
FINE_SURVIVALS = (np.arange(1, 20) / 20).tolist()


def damped(states: Any = ENSEMBLES["2 states"], survival: float = 0.5) -> fp.GlobalTask:
    """An ensemble under amplitude damping."""
    return fp.GlobalTask(states, fp.amplitude_damping(survival=survival))


def damped_pair(survival: float = 0.5) -> fp.DistributedTask:
    """Φ+ under equal amplitude damping on both sides."""
    noise = fp.amplitude_damping(survival=survival)
    return fp.DistributedTask(noise, noise)


def bell_states(targets: str, survival: float = 0.1, **options: Any) -> fp.DistributedTask:
    """The four Bell states under equal depolarizing noise on both sides."""
    noise = fp.depolarizing(survival=survival)
    return fp.DistributedTask(noise, noise, targets=targets, **options)
