"""A task and its pre-processing as plain arrays, and the one route from there to an instance."""

from dataclasses import dataclass, field

import numpy as np

from fapure_sdp.arrays import Tensor
from fapure_sdp.errors import InputError
from fapure_sdp.physics.bell_gate import distributed_instance, target_kets
from fapure_sdp.physics.instance import Instance, global_instance

NO_CHANNEL = (
    "This task has measured states in place of a channel, so nothing can act before the noise."
)


@dataclass(frozen=True, eq=False)
class Setup:
    """What a family needs to know of a task, whether it was built in Python or read from a file.

    Attributes:
        states: The target kets, "haar", or the name of a distributed ensemble.
        dim: Their dimension.
        weights: Their probabilities; `None` if they are equal.
        noise: The Choi matrix of the noise, or Alice's and Bob's; none for measured states.
        pre: Those of the pre-processing, of which one may be `None`; `None` if there is none.
        measured: The noisy states, where they are given in place of the noise.
        placement: Where a distributed task's pre-processing acts.
    """

    distributed: bool
    states: str | Tensor
    dim: int
    weights: Tensor
    noise: tuple[Tensor, ...]
    pre: tuple[Tensor, ...] | None
    measured: Tensor
    placement: str | None = None
    _instances: dict[int, Instance] = field(default_factory=dict, init=False, repr=False)

    @property
    def is_haar(self) -> bool:
        return isinstance(self.states, str) and self.states == "haar"

    @property
    def received(self) -> int:
        """The dimension of one noisy copy."""
        if self.measured is not None:
            return self.measured.shape[-1]
        return self.dim if self.distributed else self.noise[0].shape[-1] // self.dim

    def require_channel(self) -> None:
        """Refuse a task of measured states, for a class that acts before the noise."""
        if self.measured is not None:
            raise InputError(NO_CHANNEL)

    def instance(self, copies: int) -> Instance:
        """One copy of the problem, exact for up to `copies` copies."""
        degree = copies if self.is_haar else 1
        if degree not in self._instances:
            self._instances[degree] = self._build(degree)
        return self._instances[degree]

    def _build(self, copies: int) -> Instance:
        pre = self.pre and self.pre[0]
        if self.is_haar:
            from fapure_sdp.physics.haar import haar_instance

            return haar_instance(self.dim, copies, self.noise[0], pre)
        kets = target_kets(self.states)
        weights = np.full(len(kets), 1 / len(kets)) if self.weights is None else self.weights
        if self.measured is not None:
            return Instance(kets, weights, self.measured)
        if self.distributed:
            return distributed_instance(self.states, weights, self.noise, self.pre, self.placement)
        return global_instance(kets, weights, self.noise[0], pre)
