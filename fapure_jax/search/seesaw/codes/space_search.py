"""A race of climbs in many spaces of codes, on a budget of modelled time."""

import itertools
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fapure_jax.search.seesaw.ascent import gaussian, is_out_of_time
from fapure_jax.search.seesaw.candidates import VALUE
from fapure_jax.search.seesaw.codes.block_fidelity import BlockFidelity
from fapure_jax.search.seesaw.codes.spaces import CodeSpace, around, structured_spaces
from fapure_jax.search.seesaw.codes.terms import Factors
from fapure_jax.search.seesaw.quasi_newton import Ascent

# The calls of a heat, of a semi-final, and of a climb to its end.
_HEAT, _SEMI_FINAL, _WHOLE, _LONGEST = 9, 12, 50, 400
# The shares of the budget that are spent after the heats and after the semi-finals.
_AFTER_HEATS, _AFTER_SEMI_FINALS = 0.45, 0.7
# So many codes are followed from strong noise to weak, where their order may change.
_FOLLOWED = 4
# A given code is taken further if its infidelity is within this factor of the best.
_CLOSE = 1.5
_MOST_ENTRIES = 3e6


class Contender(NamedTuple):
    """A climb, and the space that it is in."""

    space: CodeSpace
    ascent: Ascent

    @property
    def value(self) -> float:
        return self.ascent.value

    @property
    def code(self) -> np.ndarray:
        """The isometry that it has reached."""
        code = np.zeros(self.space.pattern.shape, self.ascent.code.dtype)
        code[self.space.pattern.any(axis=1)] = self.ascent.code
        return code


class SpaceRace:
    """The codes in one number of uses.

    Args:
        stages: The task under ever weaker noise, ending with that which is asked for.
        seconds: The budget of the race under the strongest noise. No clock is read.
        largest: The most levels that one syndrome may have.
        enough: The gain at which a climb has converged.
    """

    def __init__(
        self, stages: Sequence[Factors], uses: int, seconds: float, largest: int, enough: float
    ) -> None:
        self.stages, self.uses, self.seconds = stages, uses, seconds
        self.largest, self.enough, self.spent = largest, enough, 0.0
        self.dim, self.codewords = stages[0].kraus.shape[2], stages[0].ends.shape[2]

    def run(
        self, seeds: Iterable[tuple[str, np.ndarray]], heats: int, random: np.random.Generator
    ) -> list[Contender]:
        """The leading climbs, from these named codes and from random ones, the best first."""
        field = [
            self._heat(space, objective, code + 0.01 * gaussian(random, *code.shape))
            for name, code in seeds
            if (objective := self._affordable(self.stages[0], space := around(name, code), 1))
        ]
        spaces = structured_spaces(self.dim, self.uses, self.codewords)
        built = ((space, self._affordable(self.stages[0], space, 1)) for space in spaces)
        for space, objective in itertools.islice(itertools.cycle(p for p in built if p[1]), heats):
            assert objective is not None
            field.append(self._heat(space, objective, gaussian(random, *space.pattern.shape)))
            if self.spent > _AFTER_HEATS * self.seconds or is_out_of_time():
                break
        for contender in _ranked(field)[: max(2, len(field) // 3)]:
            if self.spent < _AFTER_SEMI_FINALS * self.seconds:
                self._advance(contender, _SEMI_FINAL)
        for place, contender in enumerate(_ranked(field)[:_FOLLOWED]):
            if place == 0 or self.spent < self.seconds:
                self._advance(contender, _WHOLE if place == 0 else 2 * _SEMI_FINAL)
        field = _ranked(field)[:_FOLLOWED]
        for factors in self.stages[1:]:
            field = [self._followed(contender, factors) for contender in field]
        return _ranked(field)

    def given(self, name: str, code: np.ndarray, to_beat: float, effort: float) -> Contender | None:
        """The climb from a code under the last noise, if `effort` budgets afford it."""
        space = around(name, code)
        objective = self._affordable(self.stages[-1], space, effort)
        if objective is None:
            return None
        contender = Contender(space, Ascent(objective, code[objective.filled]))
        if 1 - contender.value < _CLOSE * (1 - to_beat):
            self._advance(contender, _WHOLE)
        return contender

    def finish(self, contender: Contender) -> None:
        """Take the winner as far as one more third of the budget goes."""
        calls = len(self.stages) * self.seconds / 3 / _seconds(contender)
        self._advance(contender, int(min(calls, _LONGEST)))

    def _affordable(
        self, factors: Factors, space: CodeSpace, effort: float
    ) -> BlockFidelity | None:
        """The objective of a space, unless a whole climb would take much more than the budget."""
        seconds, order = effort * self.seconds / _WHOLE, self.uses if space.cyclic else 1
        size, entries = space.freedom(self.dim, self.uses).max(), factors.entries(space, self.uses)
        # Building it takes as long as several calls, so a rough test comes first.
        if 2e-8 * order * size**3 > 1.5 * seconds or entries > min(3e7 * seconds, _MOST_ENTRIES):
            return None
        objective = BlockFidelity(factors, space, self.uses)
        self.spent += 4e-3 + 3e-7 * entries
        is_affordable = objective.seconds <= 1.5 * seconds
        return objective if is_affordable and objective.largest * order <= self.largest else None

    def _heat(self, space: CodeSpace, objective: BlockFidelity, start: np.ndarray) -> Contender:
        contender = Contender(space, Ascent(objective, start[objective.filled]))
        self.spent += 3 * objective.seconds
        self._advance(contender, _HEAT)
        return contender

    def _followed(self, contender: Contender, factors: Factors) -> Contender:
        objective = BlockFidelity(factors, contender.space, self.uses)
        followed = Contender(contender.space, Ascent(objective, contender.ascent.code))
        self._advance(followed, _WHOLE)
        return followed

    def _advance(self, contender: Contender, calls: int) -> None:
        self.spent += contender.ascent.advance(calls, self.enough) * _seconds(contender)


def _seconds(contender: Contender) -> float:
    return contender.ascent.objective.seconds


def _ranked(field: list[Contender]) -> list[Contender]:
    return sorted(field, key=VALUE, reverse=True)
