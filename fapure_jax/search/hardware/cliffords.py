"""Find bilocal Clifford circuits for a link, on more and more of its pairs."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from fapure_jax.search.hardware.aims import Aim
from fapure_jax.search.hardware.beam import Beam
from fapure_jax.search.hardware.link import Link
from fapure_jax.search.hardware.realising import realised
from fapure_jax.search.hardware.slots import Model
from fapure_jax.search.local.frames import diagonal_frames
from fapure_sdp.arrays import PAULIS
from fapure_sdp.circuits import building, fitting
from fapure_sdp.circuits.fitting import Placed

# The most pairs in one circuit, on three registers and on four.
MOST_PAIRS, WIDE_PAIRS = 16, 8
# The most pairs in a circuit that is only worth its success, as a first try before spare pairs.
_FIRST_TRY_PAIRS = 6
_WIDTH = 32
# Above this floor, long runs are made only if a short one has beaten doing nothing.
_OFTEN = 0.9
# How the correlations of a pair change under each Pauli operator on one side.
_SIGNS = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])


class CliffordSearch:
    """The search on a link with one maximally entangled target.

    Attributes:
        effort: Scales the number of restarts.
    """

    def __init__(self, link: Link, effort: float, rng: np.random.Generator) -> None:
        self.link, self.effort, self.rng = link, effort, rng
        self.model = Model(link.nodes)
        self.bases, self.diagonals = zip(*map(self._diagonalised, link.pairs), strict=True)
        fidelities = np.sum(self.diagonals, axis=1)
        # The last checks matter most, so where the order is free the best pairs come last.
        self.order = list(range(link.copies)) if link.reloads else fidelities.argsort().tolist()
        self.registers = int(min(fitting.most_registers(link.nodes), 4))

    def _diagonalised(self, pair: np.ndarray) -> tuple[np.ndarray, tuple[float, ...]]:
        """The bases in which Φ+ is a pair's likeliest Bell state, and its correlations there."""
        assert self.link.turn is not None
        mean = np.tensordot(self.link.instance.weights, pair, 1)
        bases, diagonal = diagonal_frames(mean, np.array([self.link.turn.conj().T, np.eye(2)]))
        flip = (_SIGNS @ diagonal).round(12).argmax()
        return np.array([PAULIS[flip] @ bases[0], bases[1]]), tuple(_SIGNS[flip] * diagonal)

    def first_tries(self, aim: Aim) -> Iterator[Placed]:
        """Small circuits that leave a spare pair to fall back on, for an aim of that kind."""
        for size in range(2, min(self.link.copies - 1, _FIRST_TRY_PAIRS) + 1):
            ends = [self.order[:size], self.order[-size:]]
            for takes in ends[: 1 if self.link.alike or self.link.in_order else 2]:
                beam = self._beam(takes, min(self.registers, 3), aim)
                yield from self._circuits(beam, takes, beam.run([0.02, 0.01, 0]), 2)

    def circuits(self, aim: Aim) -> Iterator[Placed]:
        """The best circuits for an aim: by a short run at each size, and long ones at the best."""
        link, waits = self.link, any(node.idle for node in self.link.nodes)
        for registers in range(2, min(self.registers, link.copies) + 1):
            if registers == 2 < min(self.registers, link.copies) and not waits:
                yield from self._climb(aim, 2, 2)
            else:
                most = min(link.copies, MOST_PAIRS if registers < 4 else WIDE_PAIRS)
                yield from self._climb(aim, registers, most)

    def _climb(self, aim: Aim, registers: int, most: int) -> Iterator[Placed]:
        least, best, seeds, found = np.inf, most, None, {}
        # The cost of a target depends on more than the success, so more circuits are offered.
        count = 2 if aim.target is None else 6
        for size in range(registers, most + 1):
            if size > best + 3 and self.link.alike:
                break
            takes = self.order[-size:]
            beam = self._beam(takes, registers, aim)
            ranked = beam.judge(beam.run(np.linspace(0.06, 0, 3), self._lengthened(seeds, beam)))
            seeds = found[size] = ranked.choices[: _WIDTH // 2]
            loss = ranked.loss[0] * (1 if aim.target is None else size)
            least, best = (loss, size) if loss < least * (1 - 1e-9) else (least, best)
            yield from self._circuits(beam, takes, seeds, count)
        if aim.target is not None:
            sizes = [best - 1, best] if least < np.inf else [most]
        elif least < (1 - self.link.raw_fidelities.max()) * (1 - 1e-6) or aim.floor < _OFTEN:
            sizes = [min(best + 2, most) if self.link.alike else most]
        else:
            sizes = []
        for size in (size for size in sizes if size >= max(registers, 4)):
            beam = self._beam(self.order[-size:], registers, aim)
            seen = self._anneal(beam, found[size], self.effort / (3 if size < 5 else 1))
            yield from self._circuits(beam, self.order[-size:], seen, 4 * count)

    def _lengthened(self, seeds: np.ndarray | None, beam: Beam) -> np.ndarray | None:
        """Circuits on one pair more, which they discard at once."""
        if seeds is None:
            return None
        return np.hstack([np.zeros((len(seeds), len(beam.slots) - seeds.shape[1]), int), seeds])

    def _anneal(self, beam: Beam, seeds: np.ndarray, effort: float) -> np.ndarray:
        """Independent runs, then a run that crosses their best, and a last one that cools."""
        gentle = dataclasses.replace(beam, aim=beam.aim._replace(steepness=1.0))
        is_wide = max(slot.forward[0].shape[-1] for slot in beam.slots) > 4**3
        runs = []
        for index in range(max(round(effort * (6 if is_wide else 12)), 1)):
            # Where a limit binds, only the steep guide keeps near it.
            each = beam if index % (6 if is_wide else 2) == 1 else gentle
            runs.append(each.judge(each.run(np.linspace(0.06, 0.04, 7)), by_guide=True).choices)
        tops = [choices[: max(_WIDTH // (len(runs) + 1), 1)] for choices in (seeds, *runs)]
        crossed = gentle.run(np.linspace(0.05, 0.03, round(10 * min(effort, 1))), np.vstack(tops))
        seen = np.vstack([seeds, crossed, *runs])
        tops = [gentle.judge(seen, by_guide).choices[: _WIDTH // 2] for by_guide in (False, True)]
        return beam.run(np.linspace(0.04, 0, 2 + round(4 * min(effort, 1))), np.vstack(tops))

    def _beam(self, takes: Sequence[int], registers: int, aim: Aim) -> Beam:
        slots = self.model.slots([self.diagonals[k] for k in takes], min(registers, len(takes)))
        return Beam(slots, aim, _WIDTH, self.rng, fitting.most_gates(self.link.nodes))

    def _circuits(
        self, beam: Beam, takes: Sequence[int], choices: np.ndarray, count: int
    ) -> Iterator[Placed]:
        """The best few, and more of them where the model of the faults is not exact."""
        link, waits = self.link, any(node.idle for node in self.link.nodes)
        is_exact = not waits and not any(node.one_qubit_error for node in link.nodes)
        rows = beam.judge(choices).choices[: count if is_exact else 4 * count]
        for row, stores in itertools.product(rows, (False, True)[: 1 + waits]):
            options = (slot.options[option] for slot, option in zip(beam.slots, row, strict=True))
            moves = list(itertools.chain(*options))
            circuit, places = realised(moves, takes, self.bases, self.diagonals, stores)
            circuit = building.with_turns_merged(circuit, before_waits=stores)
            late = building.with_late_loads(building.with_early_checks(circuit), link.in_order)
            on_line = self.model.is_line
            laid = building.renamed(late, places.__getitem__) if on_line else building.packed(late)
            yield Placed(laid, tuple(building.loads(late)))
