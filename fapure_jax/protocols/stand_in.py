"""Concrete data that have just the symmetries that hold at every value of a traced problem.

A gradient taken inside a symmetry that the parameters can break is wrong. So each traced value is
replaced by a random one of its type, which has only the symmetries that all of that type share.
"""

from typing import Any

import equinox as eqx
import jax
import numpy as np

from fapure_jax.protocols.distributed_task import DistributedTask
from fapure_jax.protocols.problem import Problem
from fapure_jax.protocols.task import GlobalTask
from fapure_jax.quantum.channel import ChoiMap, Operation
from fapure_jax.quantum.device_noise import PauliChannel, Relaxation
from fapure_jax.quantum.noise import NoiseModel
from fapure_jax.quantum.preprocessing import RotationY
from fapure_jax.runtime import is_traced
from fapure_sdp.arrays import Tensor, compose_choi, dagger, trace
from fapure_sdp.physics.instance import Instance

# Families that hold a channel wherever their parameters all lie in this range.
_FAMILIES = NoiseModel, PauliChannel, Relaxation, RotationY
_PARAMETERS = 0.2, 0.33


def generic_channel(problem: Problem, instance: Instance) -> np.ndarray:
    """A global problem's `instance.channel` if that is concrete, and otherwise a stand-in."""
    if not is_traced(instance.channel):
        return np.asarray(instance.channel)
    assert isinstance(problem.task, GlobalTask)
    draw = _Draws()
    noise, pre = draw.channel(problem.task.noise), draw.channel(problem.pre)
    assert noise is not None
    return noise.choi() if pre is None else compose_choi(pre.choi(), noise.choi(), pre.dims[1])


def generic_instance(problem: Problem, instance: Instance) -> Instance:
    """A distributed problem's own `instance` if that is concrete, and otherwise a stand-in."""
    if not is_traced(instance):
        return instance
    task = problem.task
    assert isinstance(task, DistributedTask)
    draw = _Draws()
    fields = {
        "noise_a": draw.channel(task.noise_a),
        "noise_b": draw.channel(task.noise_b),
        "kets": draw.kets(task.kets),
        "weights": draw.weights(task.weights),
        "measured": draw.states(task.measured),
    }
    pre = (
        None
        if problem.pre is None
        else (draw.channel(problem.pre[0]), draw.channel(problem.pre[1]))
    )
    stand_in = eqx.tree_at(
        lambda task: [getattr(task, name) for name in fields],
        task,
        list(fields.values()),
        is_leaf=lambda node: node is None,
    )
    return stand_in.instance(pre, problem.settings.copies)


class _Draws:
    """Each method returns a concrete argument as NumPy, and replaces a traced one."""

    def __init__(self) -> None:
        self._random = np.random.default_rng(0)
        self._drawn: dict[int, np.ndarray] = {}

    def channel(self, channel: Operation | None) -> Operation | None:
        if channel is None:
            return None
        if isinstance(channel, _FAMILIES):
            return jax.tree.map(self._parameter, channel)
        choi = channel.choi()
        if is_traced(choi):
            inputs, outputs = channel.dims
            isometry = np.linalg.qr(self._gaussian(choi, (len(choi) * outputs, inputs)))[0]
            columns = isometry.reshape(-1, outputs, inputs).mT.reshape(choi.shape)
            choi = columns.T @ columns.conj()
        return ChoiMap(np.asarray(choi), channel.dims)

    def kets(self, kets: Tensor) -> Any:
        if not is_traced(kets):
            return jax.tree.map(np.asarray, kets)
        kets = self._gaussian(kets, kets.shape)
        return kets / np.linalg.norm(kets, axis=1, keepdims=True)

    def weights(self, weights: Tensor) -> Any:
        if not is_traced(weights):
            return jax.tree.map(np.asarray, weights)
        return self._random.dirichlet(np.ones(weights.shape))

    def states(self, states: Tensor) -> Any:
        if not is_traced(states):
            return jax.tree.map(np.asarray, states)
        factors = self._gaussian(states, states.shape)
        states = factors @ dagger(factors)
        return states / trace(states)[:, None, None]

    def _parameter(self, value: Tensor) -> np.ndarray:
        if not is_traced(value):
            return np.asarray(value)
        # One tracer used twice, as for equal noise on both sides, is one parameter.
        return self._drawn.setdefault(id(value), self._random.uniform(*_PARAMETERS, value.shape))

    def _gaussian(self, like: Tensor, shape: tuple[int, ...]) -> np.ndarray:
        real, imaginary = self._random.standard_normal((2, *shape))
        return real + 1j * imaginary if like.dtype.kind == "c" else real
