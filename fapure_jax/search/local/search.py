"""Gather candidates, from the cheapest to find to the dearest, and keep their best mixture."""

import functools
from typing import NamedTuple

import numpy as np

from fapure_jax.search.local import adaptive, ascent, structured
from fapure_jax.search.local.ascent import Aim, FixedPairs
from fapure_jax.search.local.candidates import Candidate, Measured
from fapure_jax.search.local.plans import FREE, Mixture, Planner, best_mixture, shortest_mixture
from fapure_jax.search.local.supply import Places, Supply
from fapure_sdp.families.local.heisenberg import all_correlations
from fapure_sdp.families.local.instruments import (
    BilocalClifford,
    Instruments,
    Isometries,
    Simultaneous,
)
from fapure_sdp.families.local.stored import GENERAL_PAIRS, most_pairs
from fapure_sdp.families.options import OPTIONS, Settings
from fapure_sdp.physics.instance import Instance
from fapure_sdp.watch import current_watch

# Rounding error would decide the fidelity of a rarer success, so the search asks for this much.
_RAREST = 1e-8
_REFINEMENTS = 16


class Hint(NamedTuple):
    """Instruments that are known to be good on some copies."""

    instruments: Instruments
    places: Places


class LocalSearch:
    """The search for the best average fidelity on one concrete instance.

    It ends early once it has reached `goal`.

    Attributes:
        best: The best mixture so far.
    """

    def __init__(
        self, instance: Instance, settings: Settings, success: float, goal: float = 1.0
    ) -> None:
        self.settings, self.success, self.goal = settings, max(success, _RAREST), goal
        self.supply, self.effort = Supply(instance, settings.copies), settings.starts / 8
        self.candidates = structured.unpurified(self.supply, settings.outputs)
        self.planner = Planner(self.candidates, settings.copies, self.supply.retries)
        self.filtered: list[Measured] = []
        self.source = functools.cache(
            lambda at: FixedPairs(all_correlations(self.supply.pairs.at(at)))
        )
        self.best = self._mix()

    @property
    def is_over(self) -> bool:
        return self.best.fidelity >= self.goal or not current_watch().seconds_left()

    @property
    def is_insistent(self) -> bool:
        return self.settings.starts > OPTIONS["starts"].default

    @property
    def ascends(self) -> bool:
        """Whether to look beyond Clifford circuits.

        On Bell-diagonal pairs the ascent has never been seen to gain, so it takes more `starts`.
        """
        if self.settings.clifford_only or self.settings.outputs > 1:
            return False
        return self.is_insistent or not self.supply.are_diagonal

    def run(self, *hints: Hint, adapts: bool = True) -> Mixture:
        """Search. Without `adapts`, both parties act before they talk."""
        self._begin(hints)
        if not self.ascends:
            return self.best
        copies = self.settings.copies
        for pairs in range(1, min(copies, GENERAL_PAIRS) + 1):
            for places in self.promising(pairs):
                self.try_filters(places)
                # An attempt that falls back on further pairs, or on a product state, may be rare.
                for rare in (0.03, 0.3) if pairs <= 2 else (0.3,) * (pairs < copies):
                    if rare < 0.6 * self.success and pairs < GENERAL_PAIRS:
                        self.try_instruments(places, rare)
                self.try_instruments(places, self.success)
        self.refine()
        self.spare_ancillas()
        for pairs in range(2, min(copies, 3 if self.is_insistent else 2) + 1) if adapts else ():
            self.try_exchanges(self.promising(pairs)[0])
        return self.best

    def revisit(self, *hints: Hint) -> None:
        """The search without its random ascents, for pairs like those that the hints came from."""
        self._begin(hints)
        if self.ascends:
            self.refine()

    def shortest(self, fidelity: float) -> Mixture:
        """Of the mixtures found that reach a fidelity, one with the fewest CNOTs."""
        return shortest_mixture(self.planner, self.best, self.success, fidelity)

    def in_use(self) -> list[Hint]:
        """The instruments of the best mixture, but for those of the named protocols."""
        used = dict.fromkeys(each for draft in self.best.drafts for each, _ in draft.attempts)
        return [Hint(each.instruments, each.places) for each in used if isinstance(each, Measured)]

    def add(self, instruments: Instruments, places: Places) -> Measured:
        self.candidates.append(candidate := Measured(instruments, self.supply, places))
        return candidate

    def _mix(self) -> Mixture:
        return best_mixture(self.planner, self.success)

    def _random(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, *purpose])

    def _begin(self, hints: tuple[Hint, ...]) -> None:
        """The hints, the named protocols, and stabiliser codes of each size."""
        supply, outputs = self.supply, self.settings.outputs
        for hint in hints:
            if isinstance(hint.instruments, BilocalClifford) or not self.settings.clifford_only:
                self.add(*hint)
        if outputs == 1:
            self.candidates += structured.named(supply)
        self.best = self._mix()
        most = most_pairs(outputs) if supply.has_one_target else GENERAL_PAIRS
        for pairs in range(outputs + 1, min(supply.copies, most) + 1):
            if self.is_over:
                break
            for places in supply.subsets(pairs):
                self.candidates += structured.best_codes(
                    supply, places, outputs, self.success, self.effort, self._random(0, pairs)
                )
            self.best = self._mix()

    def _simultaneous(self) -> list[Measured]:
        """The candidates that an ascent can start from."""
        measured = (each for each in self.candidates if isinstance(each, Measured))
        return [
            c
            for c in measured
            if isinstance(c.instruments, Simultaneous) and c.pairs <= GENERAL_PAIRS
        ]

    def promising(self, pairs: int) -> list[Places]:
        """The copies on which rounds of this size have done best: one set, or two if small."""
        sized = [each for each in self._simultaneous() if each.pairs == pairs]
        sets: dict[frozenset[int], Places] = {}
        for candidate in sorted(sized, key=lambda each: -each.fidelity(self.success)):
            sets.setdefault(frozenset(candidate.places), candidate.places)
        return list(sets.values())[: 2 if pairs <= 2 else 1] or self.supply.subsets(pairs)[:1]

    def try_filters(self, places: Places) -> None:
        if self.supply.has_one_target and not self.is_over:
            found = list(structured.filtered(self.supply, places))
            self.filtered += found
            self.candidates += found
            self.best = self._mix()

    def starts(self, places: Places, success: float) -> list[np.ndarray]:
        """Points near the best and the named instruments, and random ones."""
        pairs = len(places)
        rng, size = self._random(1, pairs), ascent.vector_size(pairs)
        known = [each for each in self._simultaneous() if each.places == places[: each.pairs]]
        known.sort(key=lambda candidate: -candidate.fidelity(success))
        near = [c.instruments for c in known[:1] + [c for c in known[1:] if c.pairs == pairs][:1]]
        if pairs == 2:
            near += structured.named_circuits(self.supply)
        starts = [
            ascent.shaken(ascent.as_vector(instruments, pairs), pairs, 0.1, ancilla, rng)
            for instruments in near
            for ancilla in (False, True)
        ]
        filtered = [each for each in self.filtered if each.places == places]
        for best in sorted(filtered, key=lambda each: -each.fidelity(success))[:1]:
            starts.append(
                ascent.shaken(ascent.as_vector(best.instruments, pairs), pairs, 0.01, True, rng)
            )
        count = self.settings.starts * (2 if pairs <= 2 else 1)
        return starts + [
            ascent.shaken(np.zeros(size), pairs, 1, k % 2 == 0, rng) for k in range(count)
        ]

    def aims(self, success: float) -> list[Aim]:
        """Aims that end at this success, since a rare one is best approached through milder ones.

        Each has a first guess at its price, and a stiffness to match the infidelity.
        """
        if success == 1:
            return [Aim(1.0, FREE)]
        aims = []
        for power in range(max(int(np.log(0.3 / success) / np.log(30)), 0), -1, -1):
            level = success * 30**power
            mixture = best_mixture(self.planner._replace(retries=False), level)
            aims.append(Aim(level, mixture.price, max(2 * (1 - mixture.fidelity), 1e-6)))
        return aims

    def try_instruments(self, places: Places, success: float) -> None:
        """Ascend from each start, and polish the best with an ancilla and the best without."""
        explored, aims = [], self.aims(success)
        for vector in self.starts(places, success):
            if self.is_over or not ascent.fits_in_time(len(places)):
                return
            found = self._ascend(vector, places, aims, ascent.EXPLORING)
            explored.append((_merit(found, aims[-1]), found))
        explored.sort(key=lambda each: -each[0])
        plain = [c for _, c in explored if len(c.order) < 4 ** len(places)]
        for candidate in dict.fromkeys(plain[:1] + [c for _, c in explored[:2]]):
            if not self.is_over:
                self.polish(ascent.as_vector(candidate.instruments, len(places)), places, aims[-1])

    def polish(self, vector: np.ndarray, places: Places, aim: Aim) -> None:
        pairs, rival = len(places), self.best.fidelity * (aim.success == self.success)
        vector, price = ascent.meet(
            vector, pairs, self.source(places), self.supply.scores, aim, rival
        )
        self.add(ascent.as_instruments(vector, pairs), places).price = price
        self.best = self._mix()

    def spare_ancillas(self) -> None:
        """Try a lone small round again without each party's ancilla, which costs most CNOTs."""
        [(instruments, places), *others] = self.in_use() or [(None, ())]
        if others or not isinstance(instruments, Isometries) or len(places) > 2:
            return
        for vector in ascent.without_ancillas(instruments, self._random(3)):
            if current_watch().seconds_left() and ascent.fits_in_time(len(places)):
                self.polish(vector, places, self.aims(self.success)[-1])

    def try_exchanges(self, places: Places) -> None:
        """Adaptive instruments: for the success asked for, or before the best plan for the rest."""
        if self.is_over:
            return
        aim, supply, price = self.aims(self.success)[-1], self.supply, self.best.price
        rest = self.planner.best(price, Candidate(supply, places, 0))
        if rest.attempts:
            aim = Aim(self.success, price + rest.worth(price))
        land = adaptive.Landscape(supply.instance, supply.pairs.at(places), supply.has_one_target)
        effort = self.effort / (1 if len(places) == supply.copies == 2 else 4)
        found = adaptive.explore(land, aim, effort, self._random(4, len(places)))
        # The next best is polished too, if it is near, since it may be the shorter circuit.
        for reached in found[:2]:
            rival = found[0].value if rest.attempts else max(found[0].value, self.best.fidelity)
            if reached.value > rival - max(self.settings.tol, 1e-5):
                instruments, price = adaptive.meet(land, reached, aim)
                self.add(instruments, places).price = None if rest.attempts else price
                self.best = self._mix()

    def refine(self) -> None:
        """Improve the attempts at the thresholds that the best mixture gives them."""
        rng, copies = self._random(2), self.settings.copies
        for index in range(_REFINEMENTS):
            before, price, wanted, known = self.best, self.best.price, {}, self._simultaneous()
            for pairs in range(1, GENERAL_PAIRS + 1) if index == 0 else ():
                if sized := [each for each in known if each.pairs == pairs]:
                    first = max(sized, key=lambda each: each.worth(price))
                    threshold = price + self.planner.best(price, first).worth(price)
                    wanted[max(sized, key=lambda each: each.worth(threshold)), threshold] = None
            for draft in before.drafts:
                threshold = price
                for candidate, _ in reversed(draft.attempts):
                    wanted[candidate, threshold] = None
                    threshold += candidate.worth(threshold)
            for candidate, threshold in wanted:
                if self.is_over:
                    return
                if candidate in known and ascent.fits_in_time(candidate.pairs):
                    vector = ascent.as_vector(candidate.instruments, candidate.pairs)
                    vector = ascent.shaken(vector, candidate.pairs, 0.01 * (index == 0), False, rng)
                    aim = Aim(self.success, threshold)
                    self._ascend(vector, candidate.places, [aim], ascent.POLISHING)
            self.best = self._mix()
            if self.best.fidelity < before.fidelity + (1e-10 if copies <= 2 else 1e-7):
                return

    def _ascend(
        self, vector: np.ndarray, places: Places, aims: list[Aim], budget: tuple[int, float]
    ) -> Measured:
        """Ascend to each aim in turn, and add the end as a candidate."""
        (steps, enough), pairs, source = budget, len(places), self.source(places)
        enough *= max(1 - self.best.fidelity, 1e-2)
        for aim in aims:
            vector, _, _ = ascent.ascend(
                vector, pairs, source, self.supply.scores, aim, steps, enough
            )
        return self.add(ascent.as_instruments(vector, pairs), places)


def _merit(candidate: Candidate, aim: Aim) -> float:
    """Its fidelity at the success aimed at, if a near miss can be made up for at the price."""
    nearby = np.minimum(aim.success * np.geomspace(0.5, 2, 29), 1.0)
    excess = nearby / aim.success - 1
    recovered = np.interp(nearby, candidate.success, candidate.recovered) / aim.success
    return float((recovered - excess * (aim.price + aim.stiffness * excess / 2)).max())
