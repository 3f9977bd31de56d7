"""What every task offers, and the global task."""

import abc
from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeAlias

import equinox as eqx
import numpy as np

from fapure_jax.quantum.channel import Operation, as_channel
from fapure_jax.quantum.states import as_density_matrices, as_kets, as_weights
from fapure_jax.runtime import Pytree, is_traced
from fapure_sdp.arrays import Tensor
from fapure_sdp.errors import InputError, unknown_name
from fapure_sdp.physics.instance import Instance
from fapure_sdp.physics.setup import NO_CHANNEL, Setup

# A channel on each copy, or in a distributed task Alice's and Bob's.
Pair: TypeAlias = tuple[Operation | None, Operation | None]
Pre: TypeAlias = Operation | Pair | None


class Task(Pytree):
    """States to recover, and the noise that they pass through."""

    distributed: ClassVar[bool]
    weights: eqx.AbstractVar[Tensor]
    measured: eqx.AbstractVar[Tensor]

    @property
    @abc.abstractmethod
    def targets(self) -> str | Tensor:
        """The name of the ensemble, or its kets."""

    @property
    @abc.abstractmethod
    def dim(self) -> int:
        """The dimension of the states."""

    @property
    @abc.abstractmethod
    def noises(self) -> tuple[Operation, ...]:
        """The noise, or Alice's and Bob's; none in a task of measured states."""

    @property
    def is_haar(self) -> bool:
        """Whether the ensemble is that of all pure states."""
        return isinstance(self.targets, str) and self.targets == "haar"

    @abc.abstractmethod
    def check_pre(self, pre: Any) -> Pre:
        """`pre` in the form that `setup` takes, or an error that says why it does not fit."""

    def setup(self, pre: Pre, choi: Callable[[Operation], Tensor] = lambda c: c.choi()) -> Setup:
        """The task as arrays, which are NumPy's unless they are traced."""
        sides = pre if isinstance(pre, tuple) else (pre,)
        return Setup(
            distributed=self.distributed,
            states=_plain(self.targets),
            dim=self.dim,
            weights=_plain(self.weights),
            noise=tuple(_plain(choi(noise)) for noise in self.noises),
            pre=None
            if pre is None
            else tuple(None if s is None else _plain(choi(s)) for s in sides),
            measured=_plain(self.measured),
            placement=self._placement(),
        )

    def instance(self, pre: Pre, copies: int) -> Instance:
        """One copy of the problem under this pre-processing, exact for up to `copies` copies."""
        return self.setup(pre).instance(copies)

    def _placement(self) -> str | None:
        return None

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

    Examples:
        >>> import fapure_jax as fp
        >>> task = fp.GlobalTask([[1, 0], [0.6, 0.8j]], fp.bit_flip(error=0.1), weights=[3, 1])
        >>> task.weights
        array([0.75, 0.25])
    """

    distributed = False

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
    def from_measured(
        cls, targets: Any, noisy: Any, *, weights: Any = None, project: bool = False
    ) -> Self:
        """A task from measured density matrices, one for each target ket.

        With no channel known, only "none" and "postp" apply, and there is no pre-processing.
        `project` takes the nearest states to slightly unphysical ones, and warns of the distance.
        """
        kets, measured = as_measured(targets, noisy, project)
        weights = as_weights(weights, len(kets))
        task = object.__new__(cls)
        return task._fill(states=kets, weights=weights, noise=None, measured=measured)

    @property
    def targets(self) -> str | Tensor:
        return "haar" if self.states is None else self.states

    @property
    def noises(self) -> tuple[Operation, ...]:
        return () if self.noise is None else (self.noise,)

    @property
    def dim(self) -> int:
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


def as_task(task: Any) -> Task:
    """`task`, which must be one."""
    if not isinstance(task, Task):
        raise InputError(
            f"task must be a GlobalTask or a DistributedTask, got {type(task).__name__}."
        )
    return task


def _plain(value: Any) -> Any:
    return value if isinstance(value, str | None) or is_traced(value) else np.asarray(value)


def as_measured(targets: Any, noisy: Any, project: bool) -> tuple[Tensor, Tensor]:
    """Target kets and the density matrix measured for each."""
    kets = as_kets(targets, "targets")
    measured = as_density_matrices(noisy, "noisy states", project=project)
    if len(kets) != len(measured):
        raise InputError(f"There are {len(kets)} targets but {len(measured)} noisy states.")
    return kets, measured
