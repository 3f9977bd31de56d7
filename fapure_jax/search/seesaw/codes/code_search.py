"""The structured codes in one number of uses: stabiliser, graded, cyclic and concatenated ones."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fapure_jax.search.seesaw.ascent import is_out_of_time
from fapure_jax.search.seesaw.candidates import VALUE
from fapure_jax.search.seesaw.codes import published
from fapure_jax.search.seesaw.codes.code import Code, CodeTask, PostSelectedFidelity
from fapure_jax.search.seesaw.codes.space_search import SpaceRace
from fapure_jax.search.seesaw.codes.spaces import around, repeated
from fapure_jax.search.seesaw.codes.stabiliser_search import Stabiliser, StabiliserSearch
from fapure_jax.search.seesaw.codes.terms import Factors
from fapure_jax.search.seesaw.objectives import MOST_POST_SELECTED, polishing_calls
from fapure_jax.search.seesaw.quasi_newton import Ascent
from fapure_jax.search.seesaw.race import USUAL_STARTS
from fapure_sdp.families.assisted.links import pauli_transfer
from fapure_sdp.families.assisted.network import with_failure
from fapure_sdp.families.assisted.noise_forms import graded_form, on_each, pauli_form
from fapure_sdp.families.assisted.reach import MOST_CODE_LEVELS, MOST_LEVELS, dense_levels
from fapure_sdp.families.assisted.stabilisers import codewords

# The modelled seconds of a race: for a qubit in qubits, which has many races, and for the rest.
_BRIEF, _THOROUGH = 0.08, 0.5
# A published code, and the user's, may take this many times as long.
_GIVEN_EFFORT = 8
# A search begins under noise with at least this error on each use, and weakens it by this factor.
_STRONG, _WEAKENING = 0.035, 5
# A decoder that may fail is paid 1 less one of these for failing. Each favours other codes.
_FAILURE_COSTS = 0.15, 0.03, 0.005
# The steps of annealing for each qubit.
_ANNEALING = 30
# Noise is too far from unital for stabiliser codes once its shift is this many times its error.
_MOST_SHIFT = 1.8
# A code whose fidelity is only an estimate is recovered within this factor of the best infidelity.
_PROMISING = 1.15
# A longer code must cut the infidelity to this share, which is beyond the error of its figure.
_CLEARLY_BETTER = 0.9999


class CodesFound(NamedTuple):
    """The code in some number of uses that beats those in fewer, and the starts for one more."""

    best: Code | None = None
    seeds: tuple[tuple[str, np.ndarray], ...] = ()
    stabiliser: Stabiliser | None = None


class CodeSearch:
    """The search on one task. Its random numbers depend only on the seed and the uses."""

    def __init__(self, task: CodeTask) -> None:
        self.task, self.settings, self.dim = task, task.settings, task.setup.sent
        self.form, self.span = graded_form(task.noise), task.ensemble.shape[1]
        self.effort = self.settings.starts / USUAL_STARTS

    @property
    def is_damping(self) -> bool:
        """Whether the noise is graded and has two Kraus operators, so that every space is cheap."""
        return self.form.exact and len(Factors.of(self.form.core, self.task.ensemble).kraus) == 2

    def reaches(self, used: int) -> bool:
        levels = dense_levels(self.task.setup, used)
        is_small = levels <= MOST_CODE_LEVELS and levels * self.span <= 4 * MOST_CODE_LEVELS
        return is_small and self.dim**used >= self.span > 1

    def search(
        self, used: int, below: CodesFound, to_beat: float, others: Sequence[Code] = ()
    ) -> CodesFound:
        """The best of its own codes and `others`, if that clearly beats the fidelity `to_beat`."""
        if not self.reaches(used):
            return CodesFound()
        random = np.random.default_rng([self.settings.seed, used])
        stabiliser, codes, seeds = self._stabiliser(used, below.stabiliser, random), [*others], []
        if stabiliser is not None:
            codes.append(self._as_code(stabiliser, used))
        for ensemble in self._ensembles():
            race = self._race(ensemble, used)
            longer = [(name, self._longer(code, used)) for name, code in below.seeds]
            heats = math.ceil(min(2 * USUAL_STARTS, self.dim**used / 4) * self.effort)
            field = race.run(longer, heats, random)
            best = max([to_beat, *map(VALUE, field)]) if self.task.success is None else 1.0
            given = published.published_codes(self.dim, used, self.span)
            climbs = [race.given(name, code, best, _GIVEN_EFFORT) for name, code in given]
            if winner := max([*filter(None, climbs), *field], key=VALUE, default=None):
                race.finish(winner)
                seeds.append((winner.space.name, winner.code))
                codes.append(self._in_form(winner.space.name, winner.code, used, winner.value))
        if self.task.success is not None:
            given = published.published_codes(self.dim, used, self.span)
            codes += [self._in_form(name, code, used, 0.0) for name, code in given]
        return CodesFound(self._winner(codes, to_beat), tuple(seeds), stabiliser)

    def from_start(self, start: Code) -> Code:
        """A code with its best recovery, or the end of a climb from it if that is higher."""
        best = self.task.recovered(start)
        if len(start.kraus) > 1 or not self.reaches(start.used):
            return best
        turned = on_each(self.form.before, start.kraus, start.used)[0]
        if self.task.success is not None:
            climbed = self._polished(self._in_form(start.origin, turned, start.used, best.value))
            return max(best, climbed, key=VALUE)
        race = self._race(self.task.ensemble, start.used)
        climb = race.given(start.origin, turned, 0.0, _GIVEN_EFFORT)
        if climb is None:
            return best
        race.finish(climb)
        climbed = self._in_form(start.origin, climb.code, start.used, climb.value)
        winner = self._winner([climbed], best.value)
        return best if winner is None else max(best, self.task.recovered(winner), key=VALUE)

    def _winner(self, codes: Sequence[Code], to_beat: float) -> Code | None:
        best = None
        for code in sorted(codes, key=VALUE, reverse=True):
            if self.task.success is not None:
                recovery = self.task.recovery(code)
                if max(recovery.syndromes.sizes) > MOST_POST_SELECTED or is_out_of_time():
                    continue
                code = self.task.recovered(code, recovery)
            elif not self._is_exact(code):
                if 1 - code.value > _PROMISING * (1 - to_beat):
                    continue
                code = self.task.recovered(code)
            if 1 - code.value < _CLEARLY_BETTER * (1 - to_beat):
                best, to_beat = code, code.value
        if best is None or self.task.success is None or best.checks:
            return best
        return max(best, self._polished(best), key=VALUE)

    def _is_exact(self, code: Code) -> bool:
        """Whether the search's figure for a code is its fidelity."""
        is_whole = self.task.setup.is_haar and self.span.bit_count() == 1
        return code.form is not None and code.form.exact and (is_whole or not code.checks)

    def _polished(self, code: Code) -> Code:
        """The end of a climb with the best decoder at the success that is asked for."""
        objective = PostSelectedFidelity(self.task, code, around(code.origin, code.kraus[0]))
        calls = polishing_calls(objective.seconds, self.effort)
        if not calls:
            return dataclasses.replace(code, value=0.0)
        ascent = Ascent(objective, code.kraus[0])
        ascent.advance(calls, self.settings.tol)
        return self.task.recovered(objective.at(ascent.code))

    def _ensembles(self) -> Iterator[np.ndarray]:
        if self.task.success is None:
            yield self.task.ensemble
            return
        for cost in _FAILURE_COSTS:
            yield with_failure(self.task.ensemble, 1 - cost)

    def _race(self, ensemble: np.ndarray, used: int) -> SpaceRace:
        stages = [Factors.of(noise, ensemble) for noise in self._noises]
        is_brief = self.span == self.dim == 2 or self.task.success is not None
        seconds = (_BRIEF if is_brief else _THOROUGH) * self.effort * len(stages)
        largest = MOST_LEVELS if self.task.success is None else MOST_POST_SELECTED
        return SpaceRace(stages, used, seconds, largest, self.settings.tol / 100)

    @functools.cached_property
    def _noises(self) -> list[np.ndarray]:
        """The noise applied many times in a row, then ever fewer times, and at last once."""
        core = self.form.core
        if core.shape[0] != core.shape[1]:
            return [core]
        times = _STRONG / max(1 - np.trace(core).real / len(core), 1e-5)
        stages = math.ceil(math.log(max(times, 1), _WEAKENING))
        counts = np.geomspace(max(times, 1), 1, stages + 1).round().astype(int).tolist()
        return [np.linalg.matrix_power(core, count) for count in dict.fromkeys(counts)]

    def _longer(self, code: np.ndarray, used: int) -> np.ndarray:
        """A code in one use fewer, with its last use repeated."""
        return repeated(code, self.dim, (1,) * (used - 2) + (2,))

    def _in_form(self, origin: str, code: np.ndarray, used: int, value: float) -> Code:
        return dataclasses.replace(self.task.code(origin, used, code[None], value), form=self.form)

    def _stabiliser(
        self, used: int, shorter: Stabiliser | None, random: np.random.Generator
    ) -> Stabiliser | None:
        """The best under the Pauli noise that is nearest to the task's."""
        logical, noise = (self.span - 1).bit_length(), self.task.noise
        if noise.shape != (4, 4) or used <= logical or self.task.read > 1:
            return None
        eigenvalues = pauli_transfer(pauli_form(noise).core).diagonal()[1:]
        error = 1 - (1 + abs(eigenvalues).sum()) / 4
        if np.linalg.norm(pauli_transfer(noise)[1:, 0]) > _MOST_SHIFT * error:
            return None
        named = [*published.published_stabilisers(used, logical).items()]
        if shorter is not None:
            z, x = np.divmod(shorter.checks, 2 ** (used - 1))
            named.append((shorter.origin, [*(x + (z << used)), 1 << (2 * used - 1)]))
        search = StabiliserSearch(eigenvalues, used, logical, self.task.success or 1.0)
        return search.best(named, math.ceil(_ANNEALING * used * self.effort), random)

    def _as_code(self, stabiliser: Stabiliser, used: int) -> Code:
        kraus = codewords(stabiliser.checks, used)[None, :, : self.span]
        average = (self.span * stabiliser.fidelity + 1) / (self.span + 1)
        code = self.task.code(stabiliser.origin, used, kraus, average)
        form, checks = pauli_form(self.task.noise), tuple(stabiliser.checks)
        return dataclasses.replace(code, form=form, checks=checks)
