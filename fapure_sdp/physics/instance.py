"""What a task comes to once its pre-processing is fixed: plain arrays, NumPy or JAX.

A *case* is one state under one alternative of the noise. With S states, case k · S + s is state s
under alternative k, so where the noise is known the cases are the states.
"""

import functools
import math
from typing import NamedTuple, TypeAlias

import numpy as np

from fapure_sdp.arrays import (
    Tensor,
    apply_choi,
    compose_choi,
    kron,
    namespace,
    parallel_chois,
    projector,
)
from fapure_sdp.tolerances import BOUND_RESOLUTION, FLOOR_TOLERANCE

# The dimension of each party's share of one copy. A global task has one party.
Dims: TypeAlias = tuple[int, ...]


class Parties(NamedTuple):
    """The local dimensions of a copy before the noise, and after it."""

    sent: Dims
    received: Dims


class Group(NamedTuple):
    """Copies that are alike in every case.

    Attributes:
        places: Their positions among all copies, from 0.
        noisy: The density matrix of one of them in each case, shape (cases, c, c).
        channels: The Choi matrix that leads there in each alternative, shape
            (alternatives, b·c, b·c); `None` where no encoder can act, or the noise is joint.
    """

    places: tuple[int, ...]
    noisy: Tensor
    channels: Tensor = None


class Instance(NamedTuple):
    """A purification problem. Real dtypes mean real data, and allow real programs.

    Attributes:
        targets: The kets to recover, shape (cases, d).
        weights: Their probabilities, shape (cases,).
        noisy: The density matrix of the first copy, shape (cases, c, c). Without `groups`, every
            copy has it, and the copies are independent. `None` if only an encoder fits the states
            to the noise.
        sources: The kets that an encoder receives, shape (cases, b).
        channel: The Choi matrix that takes `sources` to `noisy`: the per-copy pre-processing,
            then the noise. `None`, like `sources`, where no encoder can act; and `None` where
            there are `groups`. With several alternatives it has a leading axis for them.
        groups: Where the copies differ or are correlated, the groups of alike ones.
        joint: Where they are correlated, all of them as one group. `groups` has their marginals.
        parties: The local dimensions.
        worst: Whether the least fidelity over the cases counts, and not the average. The success
            probability is then that of every case.
        floors: A fidelity that each case must reach, if any.
    """

    targets: Tensor
    weights: Tensor
    noisy: Tensor
    sources: Tensor = None
    channel: Tensor = None
    groups: tuple[Group, ...] = ()
    joint: Group | None = None
    parties: Parties | None = None
    worst: bool = False
    floors: Tensor = None

    @property
    def has_demands(self) -> bool:
        """Whether the cases must be scored apart: for a worst case, or for floors."""
        return self.worst or self.floors is not None

    @property
    def sent(self) -> int:
        """The dimension that enters one use of the noise."""
        return self.sources.shape[-1] if self.parties is None else math.prod(self.parties.sent)

    def unpurified(self) -> Tensor:
        """The fidelity of the first noisy copy with its target, in each case."""
        xp = namespace(self.targets, self.noisy)
        return xp.einsum("si,sij,sj->s", self.targets.conj(), self.noisy, self.targets).real

    def unpurified_by_group(self) -> Tensor:
        """The same for a copy of each group, shape (groups, cases)."""
        rows = [self._replace(noisy=group.noisy).unpurified() for group in self.grouped(1)]
        return namespace(*rows).stack(rows)

    def best_group(self) -> Tensor:
        """The number of the group whose copies are best on average. Rounding breaks no tie."""
        averages = self.unpurified_by_group() @ self.weights
        return (averages >= averages.max() - BOUND_RESOLUTION).argmax()

    def grouped(self, copies: int) -> tuple[Group, ...]:
        """The groups of alike copies, of which there is one where all `copies` are alike."""
        if self.groups:
            return self.groups
        stack = None if self.channel is None else self.channel.reshape(-1, *self.channel.shape[-2:])
        return (Group(tuple(range(copies)), self.noisy, stack),)

    def copy(self, place: int) -> Group:
        """The group of the copy at this position."""
        return next((group for group in self.groups if place in group.places), self.grouped(1)[0])

    def received(self, copies: int) -> Tensor:
        """The state of all copies in each case, with the first copy most significant."""
        if self.joint is not None:
            return self.joint.noisy
        return functools.reduce(kron, [self.copy(place).noisy for place in range(copies)])

    def uses(self, copies: int) -> Tensor:
        """The Choi matrix of the channel on all copies, in each alternative."""
        if self.joint is not None:
            return self.joint.channels
        chois = [self.copy(place).channels for place in range(copies)]
        return parallel_chois(chois, [self.sources.shape[-1]] * copies)

    def shortfalls(self, fidelities: Tensor) -> Tensor:
        """How far each case's fidelity is below its floor; `None` if there are no floors."""
        return None if self.floors is None else self.floors - fidelities

    def is_harmed(self, fidelities: Tensor) -> Tensor:
        """Whether these fidelities miss a floor."""
        return self.floors is not None and self.shortfalls(fidelities).max() > FLOOR_TOLERANCE

    def score(self, recovered: Tensor, accepted: Tensor = None) -> tuple[Tensor, Tensor]:
        """The fidelity and the success probability of a protocol, as this instance judges them.

        Args:
            recovered: In each case, the probability that it succeeds and outputs the target.
            accepted: That of success; `None` if it never fails.
        """
        if accepted is None:
            return recovered.min() if self.worst else self.weights @ recovered, np.float64(1)
        if self.worst:
            xp = namespace(recovered, accepted)
            return (recovered / xp.where(accepted > 0, accepted, math.inf)).min(), accepted.min()
        success = self.weights @ accepted
        return self.weights @ recovered / success, success


def global_instance(kets: Tensor, weights: Tensor, noise: Tensor, pre: Tensor = None) -> Instance:
    """The instance of a global task, from the Choi matrices of its noise and pre-processing."""
    channel = noise
    if pre is not None:
        channel = compose_choi(pre, noise, pre.shape[-1] // kets.shape[-1])
    return Instance(kets, weights, apply_choi(channel, projector(kets)), kets, channel)
