"""A local protocol as data, and its direct simulation.

A shared coin chooses a *plan*. A plan is a list of *attempts* on separate pairs, and the first one
that is accepted gives the output. An attempt is a *round*, perhaps nested. In a round, the parties
apply their instruments, compare outcomes, and a rule accepts and corrects.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from fapure_sdp.arrays import Tensor, dagger, ket_power, kron, namespace, trace
from fapure_sdp.families.local.instruments import Instruments
from fapure_sdp.families.local.pairs import (
    Pairs,
    by_pair,
    marginal,
    measure,
    reordered,
    without_last,
)
from fapure_sdp.families.local.qubits import qubits_of
from fapure_sdp.physics.instance import Instance
from fapure_sdp.rounding import rounding

# A smaller probability of passing a round cannot be told from rounding error.
NEVER = 1e-14


@dataclass(frozen=True, eq=False)
class Round:
    """Two instruments and the rule for their outcomes.

    Attributes:
        outcomes: The accepted outcomes (a, b), sorted, with shape (accepted, 2).
        resets: For each, whether both parties first reset their outputs to |0⟩.
        corrections: For each, the last unitary on each output qubit, in the order A1 B1 A2 B2 ...
            Their shape is (accepted, 2 · outputs, 2, 2).
    """

    instruments: Instruments
    outcomes: np.ndarray
    resets: np.ndarray
    corrections: Tensor

    def output(self, pairs: Pairs) -> Tensor:
        """The accepted output in each case. Its trace is the success probability."""
        kept = measure(self.instruments, self.outcomes, pairs)
        if self.resets.any():
            chances = kept.diagonal(axis1=-2, axis2=-1).sum(axis=-1)
            reset = chances[..., None, None] * np.diag(np.eye(kept.shape[-1])[0])
            kept = namespace(kept).where(self.resets[:, None, None], reset, kept)
        unitaries = functools.reduce(kron, self.corrections.swapaxes(0, 1))
        return (unitaries @ kept @ dagger(unitaries)).sum(axis=1)

    def size(self, pairs: Pairs) -> np.ndarray | float:
        """The sum of the absolute terms of its success probability, which may cancel."""
        if self.instruments.twirled:
            return 1.0
        kraus = abs(by_pair(*self.instruments.operators(self.outcomes)))
        return trace(abs(pairs.whole()) @ (kraus.mT @ kraus).sum(axis=0))

    def on_last(self, joint: Tensor) -> Tensor:
        """`output` on the last pairs of a joint state. The output comes first, then the others."""
        dim = 4**self.instruments.pairs
        cases, rest = len(joint), joint.shape[-1] // dim
        blocks = joint.reshape(cases, rest, dim, rest, dim).swapaxes(2, 3).reshape(-1, dim, dim)
        output = self.output(Pairs((), blocks))
        output = output.reshape(cases, rest, rest, *output.shape[1:]).transpose(0, 3, 1, 4, 2)
        return output.reshape(cases, rest * output.shape[1], -1)


class Run(NamedTuple):
    """Some uses of a round on these pairs: the chance that one passes, and then its output."""

    pairs: Pairs
    uses: int
    chance: Tensor
    output: Tensor


@dataclass(frozen=True, eq=False)
class Attempt:
    """A round that takes the outputs of `depth` − 1 levels of itself, all of which must pass.

    Attributes:
        places: The copies that it takes, in order. By default, the first that its plan has left.
    """

    round: Round
    depth: int = 1
    places: tuple[int, ...] | None = None

    @property
    def pairs(self) -> int:
        return self.round.instruments.pairs**self.depth

    def output(self, each: Sequence[Tensor]) -> Tensor:
        """The accepted output on independent pairs."""
        runs = list(self.runs(each))
        reached = math.prod(run.chance[:, None, None] ** run.uses for run in runs)
        return runs[-1].output * reached

    def runs(self, each: Sequence[Tensor]) -> Iterator[Run]:
        """Its rounds on independent pairs, from the lowest level. Alike ones are run once."""
        size = self.round.instruments.pairs
        for _ in range(self.depth):
            groups = [tuple(each[k : k + size]) for k in range(0, len(each), size)]
            names, passed = [tuple(map(id, group)) for group in groups], {}
            for name, group in dict(zip(names, groups, strict=True)).items():
                output = self.round.output(Pairs(group))
                xp, chance = namespace(output), trace(output)
                passed[name] = output / xp.where(chance > NEVER, chance, np.inf)[:, None, None]
                chance = xp.where(chance > NEVER, chance, 0.0)
                yield Run(Pairs(group), names.count(name), chance, passed[name])
            each = [passed[name] for name in names]

    def rounding(self, each: Sequence[np.ndarray]) -> np.ndarray:
        """The rounding error of its probabilities on independent pairs, in each case."""
        runs = list(self.runs(each))
        sizes = (
            run.uses * self.round.size(run.pairs) / np.maximum(run.chance, NEVER) for run in runs
        )
        return rounding(sum(sizes) * math.prod(run.chance**run.uses for run in runs))

    def on_last(self, joint: Tensor) -> Tensor:
        """`output` on the last pairs of a joint state. The output comes last."""
        count, size = qubits_of(joint.shape[-1]) // 2, self.round.instruments.pairs
        spare, active = count - self.pairs, self.pairs
        for _ in range(self.depth):
            for _ in range(active // size):
                joint = self.round.on_last(joint)
            active = active // size * self.round.instruments.outputs
            joint = reordered(joint, [*range(active, active + spare), *range(active)])
        return joint


Plan: TypeAlias = tuple[Attempt, ...]


def placed(plan: Plan) -> Iterator[tuple[Attempt, tuple[int, ...]]]:
    """Each attempt of a plan, with the copies that it takes."""
    first = 0
    for attempt in plan:
        yield attempt, attempt.places or tuple(range(first, first + attempt.pairs))
        first += attempt.pairs


@dataclass(frozen=True, eq=False)
class LocalProtocol:
    """Some plans, with their probabilities. Pairs that a plan does not use are discarded."""

    copies: int
    plans: tuple[Plan, ...]
    weights: tuple[float, ...] = (1.0,)

    @property
    def outputs(self) -> int:
        return self.plans[0][0].round.instruments.outputs

    @property
    def cnots(self) -> int:
        """The CNOTs of both parties together, in the longest plan."""

        def count(attempt: Attempt) -> int:
            instruments = attempt.round.instruments
            return instruments.cnots * sum(instruments.pairs**k for k in range(attempt.depth))

        return max(sum(map(count, plan)) for plan in self.plans)

    def output(self, pairs: Pairs) -> Tensor:
        """The accepted output in each case, shape (cases, 4^k, 4^k)."""
        if pairs.joint is None:
            outputs = self._on_independent(pairs.each)
        else:
            outputs = (self._on_joint(plan, pairs.joint) for plan in self.plans)
        return sum(weight * output for weight, output in zip(self.weights, outputs, strict=True))

    def _on_independent(self, each: Sequence[Tensor]) -> Iterator[Tensor]:
        known: dict[tuple[object, ...], Tensor] = {}
        for plan in self.plans:
            total, reached = 0.0, 1.0
            for attempt, places in placed(plan):
                taken = [each[place] for place in places]
                if (name := (attempt.round, *map(id, taken))) not in known:
                    known[name] = attempt.output(taken)
                total = total + reached * known[name]
                reached = reached * (1 - trace(known[name]))[:, None, None]
            yield total

    def _on_joint(self, plan: Plan, joint: Tensor) -> Tensor:
        order = [place for _, places in reversed(list(placed(plan))) for place in places]
        failed, total = marginal(joint, order), 0.0
        for attempt in plan:
            passed = attempt.on_last(failed)
            kept, rest = 4**self.outputs, passed.shape[-1] // 4**self.outputs
            blocks = passed.reshape(-1, rest, kept, rest, kept)
            total = total + blocks.diagonal(axis1=1, axis2=3).sum(axis=-1)
            failed = without_last(failed, attempt.pairs) - without_last(passed, self.outputs)
        return total

    def heralded(self, instance: Instance) -> tuple[Tensor, Tensor]:
        """In each case, the probability of success with the target, and that of success."""
        return judged(instance, self.output(Pairs.of(instance, self.copies)))

    def averages(self, instance: Instance) -> tuple[Tensor, Tensor]:
        """The same two probabilities over the ensemble."""
        recovered, accepted = self.heralded(instance)
        return instance.weights @ recovered, instance.weights @ accepted

    def rounding(self, instance: Instance) -> float:
        """The rounding error of the probabilities that a concrete instance is judged by.

        It is worked out for small rounds, since a rare success under heavy loss is often exact.
        """
        pairs = Pairs.of(instance, self.copies)
        if pairs.joint is not None:
            return rounding(1.0, len(pairs.joint[0]))
        errors = np.zeros(len(instance.weights))
        for weight, plan in zip(self.weights, self.plans, strict=True):
            for attempt, places in placed(plan):
                is_large = attempt.round.instruments.pairs > 2
                errors += weight * (
                    rounding(1.0) if is_large else attempt.rounding(pairs.at(places).each)
                )
        return float(errors.max() if instance.worst else instance.weights @ errors)


class Heralds(Protocol):
    """A local protocol in any form, as a program judges it and hands it over."""

    def heralded(self, instance: Instance) -> tuple[Tensor, Tensor]:
        """In each case, the probability of success with the target, and that of success."""
        ...

    def rounding(self, instance: Instance) -> float:
        """The rounding error of those probabilities, on a concrete instance."""
        ...


def judged(instance: Instance, output: Tensor) -> tuple[Tensor, Tensor]:
    """In each case, the probability that all accepted outputs are the target, and their trace."""
    targets = ket_power(instance.targets, qubits_of(output.shape[-1]) // 2)
    return Instance(targets, instance.weights, output).unpurified(), trace(output)


def by_case(recovered: Tensor, accepted: Tensor) -> Tensor:
    """Each case's fidelity given success; 0 for one that never succeeds."""
    return recovered / namespace(accepted).where(accepted > 0, accepted, np.inf)
