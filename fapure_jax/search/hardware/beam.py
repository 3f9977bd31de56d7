"""A beam search through a row of slots, forwards and backwards in turn.

The beginning of a circuit is a state, and its end is two linear forms, which give the probability
of success and that of an accepted error. So one matrix product judges every beginning with every
option of a slot and every end. A sweep extends the best beginnings by one slot at a time, and ranks
each by the best of the ends that the sweep before it kept. That tries every change of one move, and
every crossing of two good circuits, for a few nanoseconds each.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fapure_jax.search.hardware.aims import Aim
from fapure_jax.search.hardware.slots import Slot
from fapure_sdp.watch import current_watch

# On one pair: its trace, and its infidelity with Φ+.
_FORMS = np.array([[1.0, 0, 0, 0], [0.75, -0.25, -0.25, -0.25]])
# Guides that agree to this many digits are taken for those of one circuit.
_DIGITS = 10


class Parts(NamedTuple):
    """Beginnings or ends of circuits.

    Attributes:
        vectors: Their states, of shape (1, parts, size), or their two forms, (2, parts, size).
        choices: The option in each of their slots, in the order of time.
        gates: Their CNOTs.
    """

    vectors: np.ndarray
    choices: np.ndarray
    gates: np.ndarray


class Found(NamedTuple):
    """Whole circuits, the best first, with their infidelity given success."""

    choices: np.ndarray
    success: np.ndarray
    infidelity: np.ndarray
    loss: np.ndarray


_NO_CHOICES = np.zeros((1, 0), int)
_START = Parts(np.ones((1, 1, 1)), _NO_CHOICES, np.zeros(1, int))
_END = Parts(_FORMS[:, None], _NO_CHOICES, np.zeros(1, int))


@dataclass(frozen=True)
class Beam:
    """The search for one aim, which keeps `width` parts at each cut between two slots."""

    slots: Sequence[Slot]
    aim: Aim
    width: int
    rng: np.random.Generator
    most_gates: float = math.inf

    def run(self, temperatures: Iterable[float], seeds: np.ndarray | None = None) -> np.ndarray:
        """Sweep forwards and back at each temperature, while there is time.

        Args:
            temperatures: The share of its guide by which a part's rank is left to chance.
            seeds: The choices of circuits to start from. Random ones fill the beam.

        Returns:
            The choices of the best circuits on the way, and of the seeds.
        """
        sizes = [len(slot.options) for slot in self.slots]
        drawn = self.rng.integers(sizes, size=(self.width, len(sizes)))
        is_gate = np.array([slot.gates.any() for slot in self.slots])
        drawn[is_gate & (self.rng.random(drawn.shape) < 0.5)] = 0
        seen = [drawn if seeds is None else np.vstack([seeds, drawn])[: self.width]]
        ends = self._ends_of(seen[0])
        for temperature in temperatures:
            if current_watch().seconds_left():
                ends = self._sweep(ends, temperature, seen)
        return np.vstack([*seen, ends[0].choices])

    def _sweep(self, ends: list[Parts], temperature: float, seen: list[np.ndarray]) -> list[Parts]:
        beginnings = [_START]
        for slot, after in zip(self.slots[:-1], ends[1:], strict=False):
            losses, guides = self._losses(beginnings[-1], slot, after)
            seen.append(_best_circuit(losses, beginnings[-1], after))
            options, rows = self._kept(guides.min(axis=0), temperature)
            beginnings.append(_extended(beginnings[-1], slot, options, rows))
        ends = [_END]
        for slot, before in zip(self.slots[::-1], beginnings[::-1], strict=True):
            losses, guides = self._losses(before, slot, ends[0])
            seen += [_best_circuit(each, before, ends[0]) for each in (losses, guides)]
            options, rows = self._kept(guides.min(axis=2).T, temperature)
            ends.insert(0, _extended(ends[0], slot, options, rows))
        return ends

    def judge(self, choices: np.ndarray, by_guide: bool = False) -> Found:
        """The distinct ones among these circuits, in the order of their loss or of their guide."""
        choices = np.unique(choices, axis=0)
        forms, _, gates = self._ends_of(choices)[0]
        success, errors = forms[..., 0]
        loss, guide = self._capped(success, errors, gates)
        rows, _ = self._distinct(guide)
        rows = rows if by_guide else rows[np.argsort(loss[rows], kind="stable")]
        infidelity = errors[rows] / success[rows].clip(1e-300)
        return Found(choices[rows], success[rows], infidelity, loss[rows])

    def _ends_of(self, choices: np.ndarray) -> list[Parts]:
        ends, rows = [_END], np.zeros(len(choices), int)
        for slot, options in zip(self.slots[::-1], choices.T[::-1], strict=True):
            ends.insert(0, _extended(ends[0], slot, options, rows))
            rows = np.arange(len(choices))
        return ends

    def _losses(self, beginnings: Parts, slot: Slot, ends: Parts) -> tuple[np.ndarray, np.ndarray]:
        """`Aim.losses` for each end, option and beginning."""
        size, shape = ends.vectors.shape[-1], (len(ends.gates), len(slot.options), -1)
        states = (slot.stacked @ beginnings.vectors[0].T).reshape(size, -1)
        success, errors = (ends.vectors.reshape(-1, size) @ states).reshape(2, *shape)
        if self.most_gates == math.inf:
            return self.aim.losses(success, errors)
        gates = ends.gates[:, None, None] + slot.gates[:, None] + beginnings.gates
        return self._capped(success, errors, gates)

    def _capped(
        self, success: np.ndarray, errors: np.ndarray, gates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        loss, guide = self.aim.losses(success, errors)
        excess = np.maximum(gates - self.most_gates, 0)
        return np.where(excess, np.inf, loss), guide * (1 + 1e3 * excess)

    def _kept(self, guides: np.ndarray, temperature: float) -> tuple[np.ndarray, np.ndarray]:
        """Which options to give which parts, from the guide of each option with each part."""
        rows, marks = self._distinct(guides.ravel())
        marks = marks - temperature * self.rng.gumbel(size=len(rows))
        return np.divmod(rows[np.argsort(marks)[: self.width]], guides.shape[1])

    def _distinct(self, guides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A random row for each value of the guide, the lowest first, and its logarithm."""
        shuffled = self.rng.permutation(len(guides))
        marks = np.log(guides[shuffled].clip(1e-300)).round(_DIGITS)
        marks, rows = np.unique(marks, return_index=True)
        return shuffled[rows], marks


def _best_circuit(losses: np.ndarray, beginnings: Parts, ends: Parts) -> np.ndarray:
    end, option, beginning = np.unravel_index(losses.argmin(), losses.shape)
    return np.concatenate([beginnings.choices[beginning], [option], ends.choices[end]])


def _extended(parts: Parts, slot: Slot, options: np.ndarray, rows: np.ndarray) -> Parts:
    """Some beginnings with an option after each, or some ends with one before."""
    is_beginning = len(parts.vectors) == 1
    sources, factors = slot.forward if is_beginning else slot.backward
    terms = parts.vectors[:, rows[:, None, None], sources[options]] * factors[options]
    columns = [parts.choices[rows], options[:, None]]
    choices = np.hstack(columns if is_beginning else columns[::-1])
    return Parts(terms.sum(axis=2), choices, parts.gates[rows] + slot.gates[options])
