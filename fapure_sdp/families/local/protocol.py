"""A local protocol as data, and its direct simulation.

A shared coin chooses a *plan*. A plan is a list of *attempts* on separate pairs, and the first one
that is accepted gives the output. An attempt is a *round*, perhaps nested. In a round, each party
applies an instrument, they compare outcomes, and a rule accepts and corrects.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from fapure_sdp.arrays import Tensor, dagger, kron, namespace, trace
from fapure_sdp.families.local.instruments import Instruments, measure
from fapure_sdp.physics.instance import Instance

# A smaller probability of passing a round cannot be told from rounding error.
NEVER = 1e-14

# Like `measure`, which is the one for perfect gates.
Measure: TypeAlias = Callable[[Instruments, np.ndarray, Tensor], Tensor]


@dataclass(frozen=True, eq=False)
class Round:
    """Two instruments and the rule for their outcomes.

    Attributes:
        outcomes: The accepted outcomes (a, b), sorted, with shape (accepted, 2).
        resets: For each, whether both parties first reset their output to |0⟩.
        corrections: For each, Alice's and Bob's last unitary, with shape (accepted, 2, 2, 2).
    """

    instruments: Instruments
    outcomes: np.ndarray
    resets: np.ndarray
    corrections: Tensor

    def output(self, states: Tensor, measure: Measure) -> Tensor:
        """The accepted output for copies of each state. Its trace is the success probability."""
        heralded = measure(self.instruments, self.outcomes, states)
        reset = trace(heralded)[..., None, None] * np.diag([1.0, 0, 0, 0])
        kept = namespace(heralded).where(self.resets[:, None, None], reset, heralded)
        unitaries = kron(self.corrections[:, 0], self.corrections[:, 1])
        return (unitaries @ kept @ dagger(unitaries)).sum(axis=1)


@dataclass(frozen=True, eq=False)
class Attempt:
    """A round that takes the outputs of `depth` − 1 levels of itself, all of which must pass."""

    round: Round
    depth: int = 1

    @property
    def pairs(self) -> int:
        return self.round.instruments.pairs**self.depth

    def output(self, states: Tensor, measure: Measure = measure) -> Tensor:
        output = self.round.output(states, measure)
        xp, chance, pairs = namespace(output), trace(output), self.round.instruments.pairs
        reached = xp.ones_like(chance)
        for _ in range(self.depth - 1):
            passes = chance > NEVER
            reached = xp.where(passes, reached * chance, 0.0) ** pairs
            states = output / xp.where(passes, chance, np.inf)[:, None, None]
            output = self.round.output(states, measure)
            chance = trace(output)
        return output * xp.where(chance > NEVER, reached, 0.0)[:, None, None]


Plan: TypeAlias = tuple[Attempt, ...]


@dataclass(frozen=True, eq=False)
class LocalProtocol:
    """One plan or two, with their probabilities. Pairs that a plan does not use are discarded."""

    copies: int
    plans: tuple[Plan, ...]
    weights: tuple[float, ...] = (1.0,)

    def output(self, states: Tensor, measure: Measure = measure) -> Tensor:
        """The accepted output for `copies` copies of each state, shape (states, 4, 4)."""
        each = {a: a.output(states, measure) for a in dict.fromkeys(sum(self.plans, ()))}
        total = 0 * states
        for weight, plan in zip(self.weights, self.plans, strict=True):
            reached = np.full((len(states), 1, 1), weight)
            for attempt in plan:
                total = total + reached * each[attempt]
                reached = reached * (1 - trace(each[attempt]))[:, None, None]
        return total

    def heralded(self, instance: Instance, measure: Measure = measure) -> tuple[Tensor, Tensor]:
        """For each state, the probability of success with the target, and that of success."""
        output = self.output(instance.noisy, measure)
        return instance._replace(noisy=output).unpurified(), trace(output)

    def averages(self, instance: Instance, measure: Measure = measure) -> tuple[Tensor, Tensor]:
        """The same two probabilities over the ensemble."""
        recovered, accepted = self.heralded(instance, measure)
        return instance.weights @ recovered, instance.weights @ accepted
