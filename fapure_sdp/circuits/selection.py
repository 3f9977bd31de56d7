"""Published circuits that refill a few registers, stated for Φ+ with copy k in register k.

- Pumping purifies one stored pair with a fresh one again and again, by the round of DEJMPS: Dür,
  Briegel, Cirac and Zoller, "Quantum repeaters based on entanglement purification" (1999).
- Double selection checks the pair that checks the output, which also catches the faults of the
  gates: Fujii and Yamamoto, "Entanglement purification with double selection" (2009).
- EXPEDIENT is a double selection against bit flips and then one against phase flips: Nickerson, Li
  and Benjamin, "Topological quantum computing with a very noisy network and local error rates
  approaching one percent" (2013). These are the five pairs that make its first purified pair.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fapure_sdp.arrays import dagger
from fapure_sdp.circuits.building import (
    HADAMARD,
    as_circuit,
    bilateral_cnot,
    bilateral_turn,
    coincidence,
    with_turns_merged,
)
from fapure_sdp.circuits.steps import Circuit, Load, Step, Turn

_QUARTER_X = np.array([[1, -1j], [-1j, 1]]) * np.sqrt(0.5)


def _pumping(copies: int) -> list[Step]:
    steps: list[Step] = [Load(0)]
    for fresh in range(1, copies):
        steps += [Load(fresh), *bilateral_turn(0, _QUARTER_X), *bilateral_turn(fresh, _QUARTER_X)]
        steps += [*bilateral_cnot(0, fresh), coincidence(fresh)]
    return steps


def _selected(kept: int, first: int, second: int) -> list[Step]:
    """One double selection, after which the kept pair's two kinds of error change places."""
    steps = [*bilateral_cnot(kept, first), *bilateral_cnot(second, first)]
    steps += [*bilateral_turn(second, HADAMARD), coincidence(first, second)]
    return steps + bilateral_turn(kept, HADAMARD)


def _double_selection(copies: int, first: int = 0) -> list[Step]:
    if copies == 1:
        return [Load(first)]
    starts = range(first, first + copies, copies // 3)
    below = [step for start in starts for step in _double_selection(copies // 3, start)]
    return below + _selected(*starts)


def _expedient(copies: int) -> list[Step]:
    return [*map(Load, range(3)), *_selected(0, 1, 2), Load(3), Load(4), *_selected(0, 3, 4)]


class Selection(NamedTuple):
    """A named circuit: the numbers of copies that it takes, those in words, and its steps."""

    sizes: tuple[int, ...]
    sizes_in_words: str
    steps: Callable[[int], list[Step]]

    def circuit(self, copies: int, turn: np.ndarray) -> Circuit:
        """For the target (U ⊗ 1) Φ+ with U = `turn`: Alice applies U† to each pair, and U last."""
        steps, written = self.steps(copies), list[Step]()
        # Turning Φ+ on both sides changes no fidelity, so turns after the last check are dropped.
        while isinstance(steps[-1], Turn):
            steps.pop()
        for step in steps:
            is_load = isinstance(step, Load)
            written += [step, Turn(0, step.register, dagger(turn))] if is_load else [step]
        written.insert(-1, Turn(0, 0, turn))
        return with_turns_merged(as_circuit(written, 0))


SELECTIONS = {
    "pumping": Selection(tuple(range(2, 65)), "from 2 to 64", _pumping),
    "double-selection": Selection((3, 9, 27, 81), "3, 9, 27 or 81", _double_selection),
    "expedient": Selection((5,), "5", _expedient),
}
