"""What every task offers, and the global task."""

import abc
from typing import Any, Self

from fapure_jax.quantum.channel import Operation, as_channel
from fapure_jax.quantum.states import as_density_matrices, as_kets, as_weights
from fapure_jax.runtime import Pytree
from fapure_sdp.arrays import Tensor
from fapure_sdp.errors import InputError, unknown_name
from fapure_sdp.physics.haar import haar_instance
from fapure_sdp.physics.instance import Instance, global_instance


class Task(Pytree):
    """States to recover, and the noise that they pass through."""

    @abc.abstractmethod
    def check_pre(self, pre: Any) -> Any:
        """`pre` in the form that `instance` takes, or an error that says why it does not fit."""

    @abc.abstractmethod
    def instance(self, pre: Any, copies: int) -> Instance:
        """One copy of the problem under this pre-processing, exact for up to `copies` copies."""

    def _fill(self, **fields: Any) -> Self:
        for name, value in fields.items():
            object.__setattr__(self, name, value)
        return self


class GlobalTask(Task):
    """Recover one of `states` from copies that each went through `noise`, all in one place.

    Args:
        states: Kets of shape (states, d), which are normalised, or "haar" for all pure states.
        noise: The channel that acts on each copy.
        weights: The states' relative probabilities; equal by default.
    """

    states: Tensor  # None for the Haar ensemble
    weights: Tensor
    noise: Operation | None
    measured: Tensor  # the noisy states, where they are given in place of the noise

    def __init__(self, states: Any, noise: Any, *, weights: Any = None) -> None:
        self.noise = as_channel(noise, "noise")
        self.measured = None
        if isinstance(states, str):
            if states != "haar":
                raise unknown_name("ensemble", states, ["haar"])
            if weights is not None:
                raise InputError("The Haar ensemble takes no weights.")
            self.states = self.weights = None
            return
        self.states = as_kets(states)
        self.weights = as_weights(weights, len(self.states))
        if self.noise.dims[0] != self.dim:
            raise InputError(
                f"The states have dimension {self.dim}, but the noise acts on dimension "
                f"{self.noise.dims[0]}."
            )

    @classmethod
    def from_measured(cls, targets: Any, noisy: Any, *, weights: Any = None) -> Self:
        """A task from measured density matrices, one for each target ket.

        With no channel known, only "none" and "postp" apply, and there is no pre-processing.
        """
        kets, measured = as_measured(targets, noisy)
        weights = as_weights(weights, len(kets))
        task = object.__new__(cls)
        return task._fill(states=kets, weights=weights, noise=None, measured=measured)

    @property
    def dim(self) -> int:
        """The dimension of the states."""
        if self.states is not None:
            return self.states.shape[-1]
        assert self.noise is not None
        return self.noise.dims[0]

    def check_pre(self, pre: Any) -> Operation | None:
        if pre is None:
            return None
        if self.noise is None:
            raise InputError(NO_CHANNEL)
        pre = as_channel(pre, "pre")
        if pre.dims != (self.dim, self.dim):
            raise InputError(
                f"pre must act on the states' dimension {self.dim}, got dimensions {pre.dims}."
            )
        return pre

    def instance(self, pre: Operation | None, copies: int) -> Instance:
        if self.noise is None:
            return Instance(self.states, self.weights, self.measured)
        chois = self.noise.choi(), None if pre is None else pre.choi()
        if self.states is None:
            return haar_instance(self.dim, copies, *chois)
        return global_instance(self.states, self.weights, *chois)


NO_CHANNEL = (
    "This task has measured states in place of a channel, so nothing can act before the noise."
)


def as_measured(targets: Any, noisy: Any) -> tuple[Tensor, Tensor]:
    """Target kets and the density matrix measured for each."""
    kets, measured = as_kets(targets, "targets"), as_density_matrices(noisy, "noisy states")
    if len(kets) != len(measured):
        raise InputError(f"There are {len(kets)} targets but {len(measured)} noisy states.")
    return kets, measured
