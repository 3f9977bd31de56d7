"""Gather candidates, from the cheapest to find to the dearest, and keep their best mixture."""

import numpy as np

from fapure_jax.search.local import ascent, codes
from fapure_jax.search.local.ascent import Aim, FixedPairs
from fapure_jax.search.local.candidates import (
    FREE,
    Candidate,
    Given,
    Measured,
    Mixture,
    best_drafts,
    best_mixture,
)
from fapure_jax.search.local.decoding import decoder
from fapure_jax.search.local.filters import after_filters, witness_filters
from fapure_jax.search.local.frames import diagonal_frames
from fapure_jax.search.local.rule import Scores
from fapure_sdp.arrays import kron
from fapure_sdp.families.local.instruments import BilocalClifford, Instruments
from fapure_sdp.families.local.protocol import Attempt
from fapure_sdp.families.local.qubits import correlations
from fapure_sdp.families.local.stored import CLIFFORD_PAIRS, GENERAL_PAIRS
from fapure_sdp.families.local.textbook import ROUNDS, has_bell_target, named_round, turn_of
from fapure_sdp.families.options import OPTIONS, Settings
from fapure_sdp.physics.instance import Instance
from fapure_sdp.watch import current_watch

# Rounding error would decide the fidelity of a rarer success, so the search asks for this much.
_RAREST = 1e-8
_REFINEMENTS = 16
_IDLE = np.array([np.eye(2)] * 2)


class LocalSearch:
    """The search on one concrete instance. It ends early once it has reached `goal`.

    Attributes:
        best: The best mixture so far.
    """

    def __init__(
        self, instance: Instance, settings: Settings, success: float, goal: float = 1.0
    ) -> None:
        self.instance, self.settings, self.goal = instance, settings, goal
        self.success, self.scores = max(success, _RAREST), Scores.of(instance)
        self.source = FixedPairs(correlations(instance.noisy))
        self.retries, self.has_bell_target = len(instance.targets) == 1, has_bell_target(instance)
        single = self.source.single[0]
        marginals = np.r_[single[0, 1:], single[1:, 0]]
        self.is_diagonal = self.has_bell_target and abs(marginals).max() < 1e-12
        self.candidates: list[Candidate] = []
        self.named: list[Instruments] = []
        self.filtered: list[Measured] = []
        self.add(BilocalClifford(1, _IDLE, ()))
        self.best = self._mix()

    @property
    def is_over(self) -> bool:
        return self.best.fidelity >= self.goal or not current_watch().seconds_left()

    def run(self, *hints: Instruments) -> Mixture:
        """Search. `hints` are instruments that are known to be good."""
        self._begin(hints)
        if not self.ascends:
            return self.best
        for pairs in range(1, min(self.settings.copies, GENERAL_PAIRS) + 1):
            self.try_filters(pairs)
            # An attempt that can fall back on further pairs, or on a product state, may be rare.
            for rare in (0.03, 0.3) if pairs <= 2 else (0.3,) * (pairs < self.settings.copies):
                if rare < 0.6 * self.success and pairs < GENERAL_PAIRS:
                    self.try_instruments(pairs, rare)
            self.try_instruments(pairs, self.success)
        self.refine()
        return self.best

    def revisit(self, *hints: Instruments) -> None:
        """The search without its random ascents, for pairs like those that the hints came from."""
        self._begin(hints)
        if self.ascends:
            self.refine()

    def _begin(self, hints: tuple[Instruments, ...]) -> None:
        for instruments in hints:
            if isinstance(instruments, BilocalClifford) or not self.settings.clifford_only:
                self.add(instruments)
        self.try_cliffords()

    @property
    def ascends(self) -> bool:
        """Whether to look beyond Clifford circuits.

        On Bell-diagonal pairs the ascent has never been seen to gain, so it takes more `starts`.
        """
        is_insistent = self.settings.starts > OPTIONS["starts"].default
        return not self.settings.clifford_only and (is_insistent or not self.is_diagonal)

    def in_use(self) -> list[Instruments]:
        """The instruments of the best mixture, but for those of the named protocols."""
        used = dict.fromkeys(each for draft in self.best.drafts for each, _ in draft.attempts)
        return [candidate.instruments for candidate in used if isinstance(candidate, Measured)]

    def add(self, instruments: Instruments) -> Measured:
        self.candidates.append(candidate := Measured(instruments, self.instance, self.scores))
        return candidate

    def _mix(self) -> Mixture:
        return best_mixture(self.candidates, self.settings.copies, self.success, self.retries)

    def _random(self, *purpose: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, *purpose])

    def try_cliffords(self) -> None:
        """The named protocols, and stabiliser codes of each size."""
        copies, plain = self.settings.copies, _IDLE
        frames, diagonal = plain, None
        if self.has_bell_target:
            turn = turn_of(self.instance)
            plain = np.array([turn.conj().T, np.eye(2)])
            for step in (named_round(name, turn) for name in ROUNDS):
                depths = range(1, copies.bit_length())
                self.candidates += [Given(Attempt(step, depth), self.instance) for depth in depths]
                self.named += [step.instruments] * (not step.instruments.twirled)
        # On Bell-diagonal pairs the codes are judged exactly, and these are among them.
        if copies > 1 and not self.is_diagonal:
            # The paper's "dejmps" is not turned to the target.
            for instruments in [*self.named, named_round("recurrence", np.eye(2)).instruments]:
                self.add(instruments)
        if self.retries:
            frames, diagonal = diagonal_frames(self.instance.noisy[0], plain)
        self.best = self._mix()
        for pairs in range(2, min(copies, CLIFFORD_PAIRS if self.retries else GENERAL_PAIRS) + 1):
            if self.is_over:
                break
            found = codes.repetition_codes(pairs) * (
                not self.is_diagonal or pairs > codes.LISTED_PAIRS
            )
            if diagonal is not None:
                effort = self.settings.starts / 8
                found += codes.best_codes(
                    diagonal, pairs, self.success, effort, self._random(0, pairs)
                )
            for stabilisers in found:
                self.add(BilocalClifford(pairs, frames, decoder(stabilisers)))
            self.best = self._mix()

    def try_filters(self, pairs: int) -> None:
        """A filter on each pair, and then a comparison of them all along one axis."""
        if not self.retries or self.is_over:
            return
        state = self.instance.noisy[0]
        for filters in witness_filters(state):
            passed = kron(*filters) @ state @ kron(*filters)
            frames, _ = diagonal_frames(passed, _IDLE)
            for stabilisers in codes.repetition_codes(pairs):
                circuits = BilocalClifford(pairs, frames, decoder(stabilisers))
                self.filtered.append(self.add(after_filters(filters, circuits)))
        self.best = self._mix()

    def starts(self, pairs: int, success: float) -> list[np.ndarray]:
        """Points near the best and the named instruments, and random ones."""
        rng, size = self._random(1, pairs), ascent.vector_size(pairs)
        known = [c for c in self.candidates if isinstance(c, Measured) and c.pairs <= pairs]
        known.sort(key=lambda candidate: -candidate.fidelity(success))
        near = [c.instruments for c in known[:1] + [c for c in known[1:] if c.pairs == pairs][:1]]
        near += self.named * (pairs == 2)
        starts = [
            ascent.shaken(ascent.as_vector(instruments, pairs), pairs, 0.1, ancilla, rng)
            for instruments in near
            for ancilla in (False, True)
        ]
        filtered = [each for each in self.filtered if each.pairs == pairs]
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
            mixture = best_mixture(self.candidates, self.settings.copies, level, retries=False)
            aims.append(Aim(level, mixture.price, max(2 * (1 - mixture.fidelity), 1e-6)))
        return aims

    def try_instruments(self, pairs: int, success: float) -> None:
        """Ascend from each start, and polish the best with an ancilla and the best without."""
        explored, aims = [], self.aims(success)
        for vector in self.starts(pairs, success):
            if self.is_over:
                return
            for aim in aims:
                vector, _, _ = self._ascend(vector, pairs, aim, ascent.EXPLORING)
            found = self.add(ascent.as_instruments(vector, pairs))
            explored.append((self._merit(found, aims[-1]), found))
        explored.sort(key=lambda each: -each[0])
        plain = [c for _, c in explored if len(c.order) < 4**pairs]
        for candidate in dict.fromkeys(plain[:1] + [c for _, c in explored[:2]]):
            if not self.is_over:
                self.polish(candidate, aims[-1])
                self.best = self._mix()

    def _merit(self, candidate: Candidate, aim: Aim) -> float:
        """Its fidelity at the success aimed at, if a near miss can be made up for at the price."""
        nearby = np.minimum(aim.success * np.geomspace(0.5, 2, 29), 1.0)
        excess = nearby / aim.success - 1
        recovered = np.interp(nearby, candidate.success, candidate.recovered) / aim.success
        return float((recovered - excess * (aim.price + aim.stiffness * excess / 2)).max())

    def polish(self, candidate: Measured, aim: Aim) -> None:
        pairs, rival = candidate.pairs, self.best.fidelity * (aim.success == self.success)
        vector = ascent.as_vector(candidate.instruments, pairs)
        vector, price = ascent.meet(vector, pairs, self.source, self.scores, aim, rival)
        self.add(ascent.as_instruments(vector, pairs)).price = price

    def refine(self) -> None:
        """Improve the attempts at the thresholds that the best mixture gives them."""
        rng, copies = self._random(2), self.settings.copies
        for index in range(_REFINEMENTS):
            before, price, wanted = self.best, self.best.price, {}
            if index == 0:
                rests = best_drafts(self.candidates, copies, price, self.retries)
                for pairs in range(1, min(copies, GENERAL_PAIRS) + 1):
                    threshold = price + self.retries * rests[copies - pairs].worth(price)
                    sized = [
                        c for c in self.candidates if isinstance(c, Measured) and c.pairs == pairs
                    ]
                    if sized:
                        wanted[max(sized, key=lambda c: c.worth(threshold)), threshold] = None
            for draft in before.drafts:
                threshold = price
                for candidate, _ in reversed(draft.attempts):
                    wanted[candidate, threshold] = None
                    threshold += candidate.worth(threshold)
            for candidate, threshold in wanted:
                if self.is_over:
                    return
                if isinstance(candidate, Measured) and candidate.pairs <= GENERAL_PAIRS:
                    pairs, aim = candidate.pairs, Aim(self.success, threshold)
                    vector = ascent.as_vector(candidate.instruments, pairs)
                    vector = ascent.shaken(vector, pairs, 0.01 * (index == 0), False, rng)
                    vector, _, _ = self._ascend(vector, pairs, aim, ascent.POLISHING)
                    self.add(ascent.as_instruments(vector, pairs))
            self.best = self._mix()
            if self.best.fidelity < before.fidelity + (1e-10 if copies <= 2 else 1e-7):
                return

    def _ascend(
        self, vector: np.ndarray, pairs: int, aim: Aim, budget: tuple[int, float]
    ) -> tuple[np.ndarray, float, float]:
        steps, enough = budget
        enough *= max(1 - self.best.fidelity, 1e-2)
        return ascent.ascend(vector, pairs, self.source, self.scores, aim, steps, enough)
