"""What every task offers, and the global task."""

import abc
import dataclasses
from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeAlias

import equinox as eqx
import numpy as np

from fapure_jax.quantum.arrangement import require_filled, settled
from fapure_jax.quantum.channel import Operation, as_channel
from fapure_jax.quantum.states import as_density_matrices, as_kets, as_weights
from fapure_jax.runtime import Pytree, is_traced
from fapure_sdp.arguments import as_count
from fapure_sdp.arrays import Tensor
from fapure_sdp.errors import InputError, unknown_name
from fapure_sdp.limits import MAX_DIMENSION, MAX_JOINT_DIMENSION
from fapure_sdp.physics.arrangement import (
    AnyOf,
    Arrangement,
    PerCopy,
    alternatives_of,
    copies_of,
    first_part,
    forms_of,
    map_parts,
    one_copy,
)
from fapure_sdp.physics.instance import Instance
from fapure_sdp.physics.setup import NO_CHANNEL, ON_AVERAGE, Setup, Wanted

Noise: TypeAlias = Operation | Arrangement
# A channel on each copy, or in a distributed task Alice's and Bob's.
Side: TypeAlias = Operation | PerCopy | None
Pair: TypeAlias = tuple[Side, Side]
Pre: TypeAlias = Side | Pair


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
    def noises(self) -> tuple[Noise, ...]:
        """The noise, or Alice's and Bob's; none in a task of measured states."""

    @property
    def is_haar(self) -> bool:
        """Whether the ensemble is that of all pure states."""
        return isinstance(self.targets, str) and self.targets.partition(":")[0] == "haar"

    @property
    def sent(self) -> int:
        """The dimension that enters one use of the noise."""
        return self.dim

    @abc.abstractmethod
    def check_pre(self, pre: Any) -> Pre:
        """`pre` in the form that `setup` takes, or an error that says why it does not fit."""

    def arranged(self, pre: Pre = None) -> tuple[Any, ...]:
        """All of the task and of `pre` that may be a `per_copy`, a `jointly` or an `any_of`."""
        return *self.noises, self.measured, *(pre if isinstance(pre, tuple) else (pre,))

    def copies_for(self, pre: Pre = None) -> int | None:
        """The number of copies that a `per_copy` or a `jointly` sets, if there is one."""
        return copies_of(self.arranged(pre))

    def setup(
        self,
        pre: Pre,
        choi: Callable[[Operation], Tensor] = lambda c: c.choi(),
        wanted: Wanted = ON_AVERAGE,
    ) -> Setup:
        """The task as arrays, which are NumPy's unless they are traced."""

        def chois(sides: tuple[Any, ...]) -> tuple[Tensor, ...]:
            return tuple(_arrays(choi, side) for side in sides)

        return Setup(
            distributed=self.distributed,
            states="haar" if self.is_haar else _plain(self.targets),
            dim=self.dim,
            weights=_plain(self.weights),
            noise=chois(self.noises),
            pre=None if pre is None else chois(pre if isinstance(pre, tuple) else (pre,)),
            measured=_arrays(lambda states: states, self.measured),
            wanted=wanted,
            physical=None if self.sent == self.dim else self.sent,
            **self._of_parties(),
        )

    def instance(self, pre: Pre, copies: int) -> Instance:
        """The problem under this pre-processing, exact for up to `copies` copies."""
        return self.setup(pre).instance(copies)

    def _of_parties(self) -> dict[str, Any]:
        """The fields of a `Setup` that only a distributed task has."""
        return {}

    def _fill(self, **fields: Any) -> Self:
        for name, value in fields.items():
            object.__setattr__(self, name, value)
        return self


class GlobalTask(Task):
    """Recover one of `states` from copies that each went through `noise`, all in one place.

    Args:
        states: Kets of shape (states, d), which are normalised, or "haar" for all pure states.
            "haar:K" is those of dimension K, which an encoder puts into uses of any noise.
        noise: The channel that acts on each copy; or a `per_copy`, `jointly` or `any_of`.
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
    noise: Noise | None
    measured: Tensor  # the noisy states, where they are given in place of the noise
    logical: int | None = eqx.field(static=True)  # the K of "haar:K", if not the noise's dimension

    def __init__(self, states: Any, noise: Any, *, weights: Any = None) -> None:
        self.measured = self.logical = None
        if isinstance(states, str):
            from fapure_sdp.physics.haar import logical_dimension

            dim = logical_dimension(states)
            if states != "haar" and dim is None:
                raise unknown_name("ensemble", states, ["haar", "haar:K"])
            if weights is not None:
                raise InputError("The Haar ensemble takes no weights.")
            self.states = self.weights = None
            self.noise, (inputs, _) = as_noise(noise, "noise")
            self.logical = None if dim == inputs else dim
            return
        self.states = as_kets(states)
        self.weights = as_weights(weights, len(self.states))
        self.noise, (inputs, _) = as_noise(noise, "noise", self.dim)
        if inputs != self.dim:
            raise InputError(
                f"The states have dimension {self.dim}, but the noise acts on dimension {inputs}."
            )

    @classmethod
    def from_measured(
        cls, targets: Any, noisy: Any, *, weights: Any = None, project: bool = False
    ) -> Self:
        """A task from measured density matrices, one for each target ket.

        With no channel known, only "none" and "postp" apply, and there is no pre-processing.
        `noisy` may be a `per_copy`, `jointly` or `any_of` of such sets of matrices.
        `project` takes the nearest states to slightly unphysical ones, and warns of the distance.
        """
        kets = as_kets(targets, "targets")
        measured, _ = as_measured(noisy, len(kets), kets.shape[-1], project)
        weights = as_weights(weights, len(kets))
        task = object.__new__(cls)
        return task._fill(states=kets, weights=weights, noise=None, measured=measured, logical=None)

    @property
    def targets(self) -> str | Tensor:
        if self.states is not None:
            return self.states
        return "haar" if self.logical is None else f"haar:{self.logical}"

    @property
    def noises(self) -> tuple[Noise, ...]:
        return () if self.noise is None else (self.noise,)

    @property
    def dim(self) -> int:
        return (self.logical or self.sent) if self.states is None else self.states.shape[-1]

    @property
    def sent(self) -> int:
        return self.dim if self.noise is None else sent_dimension(self.noise)

    def check_pre(self, pre: Any) -> Side:
        if pre is not None and self.noise is None:
            raise InputError(NO_CHANNEL)
        whose = "states'" if self.logical is None else "noise's"
        return as_side(pre, "pre", self.sent, f"the {whose} dimension {self.sent}")


def as_task(task: Any) -> Task:
    """`task`, which must be one."""
    if not isinstance(task, Task):
        raise InputError(
            f"task must be a GlobalTask or a DistributedTask, got {type(task).__name__}."
        )
    return task


def by_alternative(by_case: np.ndarray, task: Task) -> np.ndarray:
    """A number for each case, in a row for each entry of the task's `any_of`, if any."""
    count = len(alternatives_of(task.arranged())[1])
    return by_case if count == 1 else by_case.reshape(count, -1)


def _plain(value: Any) -> Any:
    return value if isinstance(value, str | None) or is_traced(value) else np.asarray(value)


def _arrays(array_of: Callable[[Any], Tensor], value: Any) -> Any:
    """A channel or measured states, or an arrangement of them, as a `Setup` holds it."""
    if not isinstance(value, Arrangement):
        return None if value is None else _plain(array_of(value))
    value = map_parts(lambda part: _plain(array_of(part)), value)
    if isinstance(value, AnyOf):
        return dataclasses.replace(value, weights=_plain(value.weights))
    return value


def as_noise(value: Any, name: str, dim: int | None = None) -> tuple[Noise, tuple[int, ...]]:
    """`value` as a noise, and its input and output dimensions on one copy.

    `dim` is the input dimension that the rest of the task suggests, if any.
    """
    if not isinstance(value, Arrangement):
        return (channel := as_channel(value, name)), channel.dims
    require_filled(value, name)
    channels = map_parts(lambda part: as_channel(part, name), value)
    return settled(channels, lambda channel: channel.dims, dim, name)


def sent_dimension(noise: Noise) -> int:
    """The dimension of one copy before a noise."""
    return one_copy(first_part(noise).dims[0], noise)


def as_side(value: Any, name: str, dim: int, acted_on: str) -> Side:
    """`value` as one party's pre-processing, which keeps the dimension `dim`.

    In a `per_copy`, `None` leaves that copy alone. `acted_on` names the system in errors.
    """
    if refused := forms_of([value]) - {"per_copy"}:
        raise InputError(f"{name} may be a channel or a per_copy, but not {min(refused)}.")

    def checked(part: Any) -> Operation:
        channel = as_channel(part, name)
        if channel.dims != (dim, dim):
            raise InputError(f"{name} must act on {acted_on}, got dimensions {channel.dims}.")
        return channel

    return map_parts(checked, value)


def as_measured(
    noisy: Any, count: int, dim: int | None, project: bool, most: int = MAX_DIMENSION
) -> tuple[Tensor, int]:
    """The density matrices measured for `count` targets, and the dimension of one copy.

    `dim` is that of a target, if it is known, by which the copies in a `jointly` are counted.
    `most` is the largest dimension that one copy may have.
    """

    def checked(part: Any) -> Tensor:
        measured = as_density_matrices(
            part, "noisy states", project=project, most=MAX_JOINT_DIMENSION
        )
        if len(measured) != count:
            raise InputError(f"There are {count} targets but {len(measured)} noisy states.")
        return measured

    require_filled(noisy, "noisy")
    measured, (size,) = settled(map_parts(checked, noisy), lambda m: m.shape[-1:], dim, "noisy")
    return measured, as_count(size, "The dimension of noisy states", least=2, most=most)
