"""A task, its pre-processing and its objective as plain arrays, and the route to an instance."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fapure_sdp.arrays import Tensor, compose_choi
from fapure_sdp.errors import InputError
from fapure_sdp.physics.arrangement import (
    Arrangement,
    alternatives_of,
    first_part,
    forms_of,
    one_copy,
    simplest,
)
from fapure_sdp.physics.bell_gate import QUBITS, distributed_instance, target_kets
from fapure_sdp.physics.instance import Dims, Instance, Parties, global_instance

NO_CHANNEL = (
    "This task has measured states in place of a channel, so nothing can act before the noise."
)
# Each way in which a problem may leave the paper's, as an error message names it.
FORMS = {
    "per_copy": "per_copy",
    "jointly": "jointly",
    "any_of": "any_of",
    "worst": 'objective="worst"',
    "no_harm": "no_harm",
    "qudits": "pairs other than two qubits",
    "logical": '"haar:K" of another dimension than the noise\'s without an encoder',
}
# Those that any class with an unreduced program states.
OWN_PROBLEMS = frozenset({"per_copy", "jointly", "any_of", "worst", "no_harm"})


class Wanted(NamedTuple):
    """How a protocol is judged.

    Attributes:
        worst: Whether by its least fidelity over the states and the alternatives of the noise.
        no_harm: Whether no state may end below its own unpurified copy without pre-processing.
    """

    worst: bool = False
    no_harm: bool = False


ON_AVERAGE = Wanted()


@dataclass(frozen=True, eq=False)
class Setup:
    """What a family needs to know of a task, whether it was built in Python or read from a file.

    A channel, or the measured states, may be an `Arrangement` of arrays. One whose parts are all
    equal is replaced by that part, so such a problem gets the programs of the plain one.

    Attributes:
        states: The target kets, "haar", or the name of a distributed ensemble.
        dim: Their dimension.
        weights: Their probabilities; `None` if they are equal.
        noise: The Choi matrix of the noise, or Alice's and Bob's; none for measured states.
        pre: Those of the pre-processing, of which one may be `None`; `None` if there is none.
        measured: The noisy states, where they are given in place of the noise.
        placement: Where a distributed task's pre-processing acts.
        shares: In a distributed task, Alice's and Bob's dimensions of a target.
        physical: The dimension that enters the noise, where "haar:K" has another.
    """

    distributed: bool
    states: str | Tensor
    dim: int
    weights: Tensor
    noise: tuple[Tensor, ...]
    pre: tuple[Tensor, ...] | None
    measured: Tensor
    placement: str | None = None
    shares: Dims = QUBITS
    wanted: Wanted = ON_AVERAGE
    physical: int | None = None
    _instances: dict[int, Instance] = field(default_factory=dict, init=False, repr=False)

    def __post_init__(self) -> None:
        if self._is_arranged:
            object.__setattr__(self, "noise", tuple(map(simplest, self.noise)))
            object.__setattr__(self, "pre", self.pre and tuple(map(simplest, self.pre)))
            object.__setattr__(self, "measured", simplest(self.measured))

    @property
    def arranged(self) -> tuple[Tensor, ...]:
        """All that may be an `Arrangement`."""
        return *self.noise, *(self.pre or ()), self.measured

    @property
    def _is_arranged(self) -> bool:
        return any(isinstance(value, Arrangement) for value in self.arranged)

    @property
    def forms(self) -> frozenset[str]:
        """The keys of `FORMS` that apply to this problem."""
        forms = {name for name, is_asked in self.wanted._asdict().items() if is_asked}
        if self.distributed and self.parties != (QUBITS, QUBITS):
            forms.add("qudits")
        if self.physical is not None:
            forms.add("logical")
        return forms_of(self.arranged) | forms

    @property
    def is_haar(self) -> bool:
        return isinstance(self.states, str) and self.states == "haar"

    @property
    def alternatives(self) -> int:
        """How many channels the noise may be."""
        return len(alternatives_of(self.arranged)[1])

    @property
    def parties(self) -> Parties:
        """The local dimensions of a copy before the noise, and after it."""
        sent = self.shares if self.distributed else (self.physical or self.dim,)
        if self.measured is None:
            sizes = (one_copy(first_part(side).shape[-1], side) for side in self.noise)
            return Parties(sent, tuple(size // dim for size, dim in zip(sizes, sent, strict=True)))
        size = one_copy(first_part(self.measured).shape[-1], self.measured)
        return Parties(sent, (math.isqrt(size),) * 2 if self.distributed else (size,))

    @property
    def sent(self) -> int:
        """The dimension that enters one use of the noise."""
        return math.prod(self.parties.sent)

    @property
    def received(self) -> int:
        """The dimension of one noisy copy."""
        return math.prod(self.parties.received)

    def require_channel(self) -> None:
        """Refuse a task of measured states, for a class that acts before the noise."""
        if self.measured is not None:
            raise InputError(NO_CHANNEL)

    def require_listed_states(self) -> None:
        """Refuse the Haar ensemble where each state would be a constraint of its own."""
        if self.is_haar and (asked := sorted(self.forms & {"worst", "no_harm"})):
            raise InputError(
                f"{FORMS[asked[0]]} needs a finite list of states, and Haar states are none. Give "
                "the states that matter, such as the six Pauli eigenstates."
            )

    def instance(self, copies: int) -> Instance:
        """The problem, exact for up to `copies` copies."""
        degree = copies if self.is_haar else 1
        if degree not in self._instances:
            self._instances[degree] = self._judged(self._build(degree), degree)
        return self._instances[degree]

    def ensemble(self, copies: int) -> tuple[Tensor, Tensor]:
        """The target kets and their probabilities; for Haar states, a quadrature for `copies`."""
        if self.is_haar:
            from fapure_sdp.physics.haar import haar_ensemble

            return haar_ensemble(self.dim, copies)
        kets = target_kets(self.states, self.shares)
        return kets, np.full(len(kets), 1 / len(kets)) if self.weights is None else self.weights

    def _build(self, copies: int) -> Instance:
        if self._is_arranged:
            from fapure_sdp.physics.unlike_copies import arranged_instance

            return arranged_instance(self, copies)
        kets, weights = self.ensemble(copies)
        if self.measured is not None:
            return Instance(kets, weights, self.measured)
        if self.distributed:
            channels = self.noise, self.pre, self.placement, self.shares
            return distributed_instance(self.states, weights, *channels)
        noise, pre = self.noise[0], self.pre and self.pre[0]
        if self.physical is None:
            return global_instance(kets, weights, noise, pre)
        channel = noise if pre is None else compose_choi(pre, noise, self.physical)
        return Instance(kets, weights, None, kets, channel)

    def _judged(self, instance: Instance, copies: int) -> Instance:
        """The instance with its parties and with what is wanted of it."""
        instance = instance._replace(parties=self.parties, worst=self.wanted.worst)
        if not self.wanted.no_harm:
            return instance
        if self.parties.sent != self.parties.received:
            raise InputError(
                "no_harm compares each state with its unpurified copy, but the noise changes the "
                f"dimension from {self.dim} to {self.received}."
            )
        # Of copies that differ, the unpurified one is that which is best on average.
        bare = dataclasses.replace(self, pre=None, wanted=ON_AVERAGE).instance(copies)
        return instance._replace(floors=bare.unpurified_by_group()[bare.best_group()])
