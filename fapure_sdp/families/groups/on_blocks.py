"""What the programs over channels that score each case apart have in common."""

import abc
import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from fapure_sdp.arrays import Tensor, namespace
from fapure_sdp.channel_sdp.case_scores import BlockScores
from fapure_sdp.channel_sdp.program import ChannelPoints, ChannelProgram
from fapure_sdp.errors import LimitError
from fapure_sdp.families.demands import ByCase, coefficients, prices_of
from fapure_sdp.families.interface import Points, Question
from fapure_sdp.families.recovery.dual import expanded_dual
from fapure_sdp.limits import require_memory
from fapure_sdp.physics.dual import Dual
from fapure_sdp.physics.instance import Instance
from fapure_sdp.rounding import LAST_BITS

# A solver's bytes, given each block's inputs, the outputs, whether the data are complex, and
# whether there are floors.
Solving: TypeAlias = Callable[[list[int], int, bool, bool], float]

# Floors, and a success for every state, need Newton steps. On a larger block one takes minutes.
_MOST_INPUTS_WITH_ROWS = 128


@dataclass(frozen=True)
class ChannelByCase(ByCase):
    """One channel on each block of the input, with a reward on its output for each case."""

    method = "channels by case"

    @abc.abstractmethod
    def states(self, instance: Instance, constants: Points) -> Sequence[Tensor]:
        """The field of `BlockScores`."""

    @abc.abstractmethod
    def rewards(self, instance: Instance) -> Tensor:
        """The field of `BlockScores`."""

    @abc.abstractmethod
    def embeddings(self, instance: Instance, constants: Points) -> list[np.ndarray]:
        """For each block, its isometries into the whole input: (multiplicity, levels, inputs)."""

    @abc.abstractmethod
    def sizes(self, question: Question) -> tuple[list[int], int]:
        """The input dimension of each block, and the output's. They are found without building."""

    def fewer(self, copies: int) -> Self:
        """The like program on fewer copies, by which a refusal tells what would fit."""
        return dataclasses.replace(self, copies=copies)

    def truncated(
        self, instance: Instance, probabilistic: bool, tol: float
    ) -> tuple["ChannelByCase", Points]:
        """A smaller program for a concrete instance, if there is one, and its constants."""
        return self, {}

    def case_scores(
        self, instance: Instance, constants: Points, probabilistic: bool
    ) -> BlockScores:
        floors = instance.floors
        # A floor that is δ below 1 can buy √δ, so only its last bits may be taken for rounding.
        perfect = None if floors is None or namespace(floors) is not np else floors >= 1 - LAST_BITS
        states = self.states(instance, constants)
        return BlockScores(states, self.rewards(instance), probabilistic, perfect)

    def require_room(self, question: Question, solving: Solving) -> None:
        """Refuse a program that cannot be built and solved."""
        setup, settings, probabilistic = question
        one = setup.instance(1)
        cases = len(self.instance(setup).weights) if setup.is_haar else len(one.weights)
        has_rows = settings.no_harm or (one.worst and probabilistic)
        is_complex = any(np.iscomplexobj(g.noisy) for g in one.grouped(1))

        def needed(copies: int) -> float:
            inputs, outputs = self.fewer(copies).sizes(question)
            entries = 16 * sum(float(size) ** 2 for size in inputs)
            # A worst case keeps the maps that it mixes, and floors an operator for each row.
            kept = (3 + 12 * (outputs + 1) ** 2 * (has_rows or one.worst)) * cases
            return entries * kept + solving(inputs, outputs, is_complex, settings.no_harm)

        require_memory(repr(settings.protocol), self.copies, needed)
        if has_rows and (largest := max(self.sizes(question)[0])) > _MOST_INPUTS_WITH_ROWS:
            raise LimitError(
                f"With no_harm, or a worst case that may fail, a block has at most "
                f"{_MOST_INPUTS_WITH_ROWS} inputs: {_MOST_INPUTS_WITH_ROWS - 1} alike qubit "
                f"copies, or 7 unlike ones. This task has one of {largest:,}."
            )

    def seconds(self, question: Question) -> float:
        inputs, outputs = self.sizes(question)
        setup, settings, probabilistic = question
        if probabilistic or settings.no_harm:
            return 0.1 + 1e-10 * sum(float(size) ** 6 for size in inputs)
        work = sum((float(size) * outputs) ** 3 for size in inputs)
        return 0.1 + 4e-9 * work * (10 if setup.wanted.worst else 1)

    def dual(self, instance: Instance, points: Points, success: float | None) -> Dual | None:
        scores = self.case_scores(instance, points, success is not None)
        if scores.faces is not None:
            return None
        prices = prices_of(instance, points, success)
        on_recovered, on_accepted = coefficients(instance, prices)
        program = ChannelProgram(
            scores.operators(on_recovered, on_accepted * (success is not None))
        )
        duals = ChannelPoints([], scores.duals(points), 0.0)
        dual = expanded_dual(program, duals, scores.levels, self.embeddings(instance, points))
        return dual._replace(prices=prices)
