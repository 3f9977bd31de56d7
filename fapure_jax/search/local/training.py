"""Train the pre-processing together with a local protocol.

One ascent moves the pre-processing and both instruments at once. The best points then get the rest
of the search, and the pre-processing is polished for the protocol that this settles on.
"""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import numpy as np
import scipy.optimize

from fapure_jax.compiling import compiled
from fapure_jax.progress import progress_bar
from fapure_jax.protocols.evaluate import evaluate
from fapure_jax.protocols.problem import Evaluation, Problem
from fapure_jax.runtime import Pytree
from fapure_jax.search.local import ascent
from fapure_jax.search.local.candidates import Given, Measured
from fapure_jax.search.local.cases import CaseSearch, has_demands
from fapure_jax.search.local.evaluation import require_room, solve_locally
from fapure_jax.search.local.fixed_training import at, best_for, train_fixed
from fapure_jax.search.local.plans import best_mixture
from fapure_jax.search.local.search import Hint, LocalSearch
from fapure_jax.search.local.supply import Places, Supply
from fapure_jax.search.multistart import flatten, require_trainable, starting_points
from fapure_jax.solvers.threads import blas_threads
from fapure_sdp.arrays import Tensor
from fapure_sdp.families.local.heisenberg import all_correlations
from fapure_sdp.families.local.instruments import Isometries
from fapure_sdp.families.local.pairs import Pairs
from fapure_sdp.families.local.program import Simulated
from fapure_sdp.families.local.stored import GENERAL_PAIRS
from fapure_sdp.physics.instance import Group, Instance
from fapure_sdp.tolerances import FLOOR_TOLERANCE

_ROUNDS, _MOST_EVALUATIONS = 4, 400
# More than adaptive rounds have been seen to gain.
_ADAPTIVE_GAIN = 0.05


class TrainedPairs(Pytree):
    """Some of the noisy pairs, as a function of the parameters of their pre-processing."""

    problem: Problem
    places: Places = eqx.field(static=True, default=())

    def pairs(self, parameters: Tensor) -> Pairs:
        problem = dataclasses.replace(self.problem, pre=flatten(self.problem.pre)[1](parameters))
        return Pairs.of(problem.setup().instance(1), problem.settings.copies)

    def correlations(self, parameters: Tensor) -> Tensor:
        return all_correlations(self.pairs(parameters).at(self.places))


class _Point(NamedTuple):
    parameters: np.ndarray
    search: LocalSearch

    @property
    def fidelity(self) -> float:
        return self.search.best.fidelity


def train_locally(problem: Problem, progress: bool = False) -> tuple[Problem, Evaluation] | None:
    """The problem at the best pre-processing found, solved. It is never worse than at `pre`.

    It is `None` where the search of any other class will do.
    """
    require_trainable(problem.pre)
    if problem.family.convex:
        return train_fixed(problem, progress)
    require_room(problem)
    problem.state()
    with progress_bar("optimising", None, progress, "round") as bar, blas_threads(0):
        trainer = _Trainer(problem)
        best = trainer.first
        for pairs in sorted({1, min(problem.settings.copies, 2)}) if trainer.ascends else ():
            best = max([best, *trainer.explore(pairs)], key=lambda point: point.fidelity)
            bar.update()
        for _ in range(_ROUNDS if trainer.ascends else 0):
            before, best = best, max(best, trainer.improve(best), key=lambda point: point.fidelity)
            bar.update()
            if best.fidelity < before.fidelity + 1e-8:
                break
        if best.fidelity <= trainer.first.fidelity + problem.settings.tol / 10:
            best = trainer.first
        parameters, hints = best.parameters, best.search.in_use()
        if has_demands(trainer.instance) or not trainer.ascends:
            parameters = trainer.alternate([trainer.first.parameters, parameters], hints)
    faces = {"local": lambda statement: solve_locally(statement, hints)}
    solved = [(moved, evaluate(moved, faces)) for moved in [at(problem, parameters)]]
    # The training leaves out adaptive rounds, with which the start may have been the better.
    if best is not trainer.first and best.fidelity < trainer.first.fidelity + _ADAPTIVE_GAIN:
        solved.append((problem, evaluate(problem, faces)))
    return max(solved, key=lambda each: each[1].value - 2 * _is_harmful(each[1]))


def _is_harmful(found: Evaluation) -> bool:
    return found.harm is not None and found.harm.missed > FLOOR_TOLERANCE


class _Trainer:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.settings = problem, problem.settings
        self.success, self.instance = problem.success_probability, problem.setup().instance(1)
        self.ascends = self.settings.outputs == 1
        key = jax.random.key(self.settings.seed)
        origin, *self.draws = np.asarray(starting_points(problem.pre, key, self.settings.starts))
        self.first = _Point(origin[0], self.search_at(origin[0]))
        self.first.search.run(adapts=False)

    def search_at(self, parameters: np.ndarray) -> LocalSearch:
        return LocalSearch(self._instance(parameters), self.settings, self.success)

    def _instance(self, parameters: np.ndarray) -> Instance:
        """The instance at some parameters. Copies that they could make differ stay apart."""
        each, joint = jax.tree.map(np.asarray, _noisy(TrainedPairs(self.problem), parameters))
        groups = tuple(Group((k,), noisy) for k, noisy in enumerate(each)) if len(each) > 1 else ()
        joint = None if joint is None else Group(tuple(range(len(each))), joint)
        return self.instance._replace(noisy=each[0], groups=groups, joint=joint)

    def explore(self, pairs: int) -> list[_Point]:
        """Joint ascents from each start of the pre-processing, and the best two carried on."""
        search, ends = self.first.search, []
        aims, places = search.aims(search.success), search.promising(pairs)[0]
        starts, source = search.starts(places, search.success), TrainedPairs(self.problem, places)
        for index, parameters in enumerate(np.concatenate(self.draws)):
            vector, value = np.r_[starts[index % len(starts)], parameters], 0.0
            for aim in aims:
                vector, value, _ = ascent.ascend(
                    vector, pairs, source, search.supply.scores, aim, *ascent.EXPLORING
                )
            ends.append((value, vector))
        ends.sort(key=lambda end: -end[0])
        return [self._carry_on(vector, places, aims[-1]) for _, vector in ends[:2]]

    def _carry_on(self, vector: np.ndarray, places: Places, aim: ascent.Aim) -> _Point:
        source, pairs = TrainedPairs(self.problem, places), len(places)
        vector, _ = ascent.meet(vector, pairs, source, self.first.search.supply.scores, aim)
        parameters = vector[ascent.vector_size(pairs) :]
        search = self.search_at(parameters)
        search.revisit(Hint(ascent.as_instruments(vector, pairs), places))
        return _Point(parameters, search)

    def improve(self, point: _Point) -> _Point:
        """Move the pre-processing for the protocol in use, and then adapt the protocol."""
        search, [(first, places), *others] = point.search, point.search.in_use() or [(None, ())]
        if isinstance(first, Isometries) and not others and 2 < first.pairs <= GENERAL_PAIRS:
            vector = np.r_[ascent.as_vector(first, first.pairs), point.parameters]
            return self._carry_on(vector, places, search.aims(search.success)[-1])
        used = {candidate for draft in search.best.drafts for candidate, _ in draft.attempts}
        used = [each for each in search.candidates if each in used or each is search.candidates[0]]

        def loss(parameters: np.ndarray) -> float:
            supply = Supply(self._instance(parameters), self.settings.copies)
            moved = [
                Measured(each.instruments, supply, each.places)
                if isinstance(each, Measured)
                else Given(each.attempt(1), supply)
                for each in used
            ]
            return -best_mixture(search.planner._replace(candidates=moved), search.success).fidelity

        # The rule and the mixture are chosen anew at each point, so the slopes are differences.
        options = {"maxfun": _MOST_EVALUATIONS, "ftol": 1e-13, "gtol": 1e-7}
        found = scipy.optimize.minimize(loss, point.parameters, method="L-BFGS-B", options=options)
        moved = self.search_at(found.x)
        moved.revisit(*search.in_use())
        return _Point(found.x, moved)

    def alternate(self, starts: list[np.ndarray], hints: list[Hint]) -> np.ndarray:
        """For a worst case, floors or several outputs: search for a protocol, move the
        pre-processing for it, and so on. This gives the best parameters met."""
        met = []
        for parameters in {each.tobytes(): each for each in starts}.values():
            for turn in range(3):
                instance = self._instance(parameters)
                search = CaseSearch(instance, self.settings, self.success, 1.0)
                search.run(*hints, explores=False)
                protocol = search.shortest(search.fidelity).protocol
                fidelity, _, shortfalls = Simulated.of(protocol, instance)
                missed = 0.0 if shortfalls is None else shortfalls.max()
                met.append((fidelity - 2 * (missed > FLOOR_TOLERANCE), parameters))
                if turn == 2:
                    break
                points = [parameters, *(draws[0] for draws in self.draws)]
                moved = best_for(self.problem, lambda _, own=protocol: own, self.success, points)
                if moved is None or np.allclose(moved, parameters, atol=1e-6):
                    break
                parameters = moved
        return max(met, key=lambda each: each[0])[1]


@compiled()
def _noisy(source: TrainedPairs, parameters: Tensor) -> tuple[tuple[Tensor, ...], Tensor]:
    """The state of each copy, or of one if they are alike, and any joint state."""
    pairs = source.pairs(parameters)
    return pairs.each[:1] if pairs.are_alike else pairs.each, pairs.joint
