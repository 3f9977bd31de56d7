"""Concrete data that have just the symmetries that hold at every value of a traced task.

A gradient taken inside a symmetry that the parameters can break is wrong. So each traced value is
replaced by a random one of its type, which has only the symmetries that all of that type share.
"""

import dataclasses
import functools

import jax
import jax.core
import numpy as np

from fapure_jax.protocols.task import Pre, Task
from fapure_jax.quantum.channel import Operation
from fapure_jax.quantum.noise import Model
from fapure_jax.quantum.preprocessing import RotationY
from fapure_jax.runtime import is_traced
from fapure_sdp.arrays import Tensor, dagger, trace
from fapure_sdp.physics.arrangement import AnyOf, map_parts
from fapure_sdp.physics.setup import ON_AVERAGE, Setup, Wanted

# Every model is a channel wherever its parameters all lie in this range.
_PARAMETERS = 0.2, 0.33


def stand_in(task: Task, pre: Pre, wanted: Wanted = ON_AVERAGE) -> tuple[Setup, bool]:
    """A concrete setup, and whether it is the task's own, as it is where nothing is traced."""
    draw = _Draws()
    setup = task.setup(pre, draw.choi, wanted)
    drawers = {"states": draw.kets, "weights": draw.weights}
    arrays = {name: getattr(setup, name) for name in drawers}
    drawn = {name: drawers[name](array) for name, array in arrays.items() if is_traced(array)}
    if is_traced(setup.noise):
        drawn["noise"] = tuple(map(draw.chances, setup.noise))
    if is_traced(setup.measured):
        drawn["measured"] = draw.chances(map_parts(draw.states, setup.measured))
    return dataclasses.replace(setup, **drawn) if drawn else setup, "random" not in vars(draw)


class _Draws:
    def __init__(self) -> None:
        self._drawn: dict[int, np.ndarray] = {}

    @functools.cached_property
    def random(self) -> np.random.Generator:
        return np.random.default_rng(0)

    def choi(self, channel: Operation) -> np.ndarray:
        """The channel's Choi matrix if that is concrete, and otherwise a random one."""
        if isinstance(channel, Model | RotationY) and is_traced(channel):
            channel = jax.tree.map(self._parameter, channel)
        if is_traced(channel):
            choi = jax.eval_shape(lambda: channel.choi())
        else:
            with jax.core.eval_context():
                choi = channel.choi()
            if not is_traced(choi):
                return np.asarray(choi)
        inputs, outputs = channel.dims
        isometry = np.linalg.qr(self._gaussian(choi, (inputs * outputs**2, inputs)))[0]
        columns = isometry.reshape(-1, outputs, inputs).mT.reshape(choi.shape)
        return columns.T @ columns.conj()

    def kets(self, kets: Tensor) -> np.ndarray:
        kets = self._gaussian(kets, kets.shape)
        return kets / np.linalg.norm(kets, axis=1, keepdims=True)

    def weights(self, weights: Tensor) -> np.ndarray:
        return self.random.dirichlet(np.ones(weights.shape))

    def chances(self, value: Tensor) -> Tensor:
        """The value, with random weights if it is an `AnyOf` whose own are traced."""
        if isinstance(value, AnyOf) and is_traced(value.weights):
            return dataclasses.replace(value, weights=self.weights(value.weights))
        return value

    def states(self, states: Tensor) -> np.ndarray:
        if not is_traced(states):
            return states
        factors = self._gaussian(states, states.shape)
        states = factors @ dagger(factors)
        return states / trace(states)[:, None, None]

    def _parameter(self, value: Tensor) -> np.ndarray:
        if not is_traced(value):
            return np.asarray(value)
        # One tracer used twice, as for equal noise on both sides, is one parameter.
        return self._drawn.setdefault(id(value), self.random.uniform(*_PARAMETERS, value.shape))

    def _gaussian(self, like: Tensor, shape: tuple[int, ...]) -> np.ndarray:
        real, imaginary = self.random.standard_normal((2, *shape))
        return real + 1j * imaginary if like.dtype.kind == "c" else real
