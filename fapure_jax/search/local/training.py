"""Train the pre-processing together with a local protocol.

One ascent moves the pre-processing and both instruments at once. The best points then get the rest
of the search, and the pre-processing is polished for the protocol that this settles on.
"""

import dataclasses
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy.optimize

from fapure_jax.compiling import compiled
from fapure_jax.progress import progress_bar
from fapure_jax.protocols.evaluate import evaluate
from fapure_jax.protocols.problem import Evaluation, Problem
from fapure_jax.protocols.task import Task
from fapure_jax.search.local import ascent
from fapure_jax.search.local.candidates import Given, Measured, best_mixture
from fapure_jax.search.local.evaluation import require_room, solve_locally
from fapure_jax.search.local.search import LocalSearch
from fapure_jax.search.multistart import flatten, map_trainable, require_trainable, starting_points
from fapure_jax.solvers.threads import blas_threads
from fapure_sdp.arrays import Tensor
from fapure_sdp.families.local.instruments import Isometries
from fapure_sdp.families.local.qubits import correlations
from fapure_sdp.families.local.stored import GENERAL_PAIRS

_ROUNDS, _MOST_EVALUATIONS = 4, 400


class TrainedPairs(NamedTuple):
    """Noisy pairs as a function of the parameters of their pre-processing."""

    task: Task
    pre: Any

    def noisy(self, parameters: Tensor) -> Tensor:
        return self.task.instance(flatten(self.pre)[1](parameters), 1).noisy

    def correlations(self, parameters: Tensor) -> Tensor:
        return correlations(self.noisy(parameters))


class _Point(NamedTuple):
    parameters: np.ndarray
    search: LocalSearch

    @property
    def fidelity(self) -> float:
        return self.search.best.fidelity


def train_locally(problem: Problem, progress: bool = False) -> tuple[Problem, Evaluation]:
    """The problem at the best pre-processing found, solved. It is never worse than at `pre`."""
    require_trainable(problem.pre)
    require_room(problem)
    problem.state()
    with progress_bar("optimising", None, progress, "round") as bar, blas_threads(0):
        trainer = _Trainer(problem)
        best = trainer.first
        for pairs in sorted({1, min(problem.settings.copies, 2)}):
            best = max([best, *trainer.explore(pairs)], key=lambda point: point.fidelity)
            bar.update()
        for _ in range(_ROUNDS):
            before, best = best, max(best, trainer.improve(best), key=lambda point: point.fidelity)
            bar.update()
            if best.fidelity < before.fidelity + 1e-8:
                break
    if best.fidelity <= trainer.first.fidelity + problem.settings.tol / 10:
        best = trainer.first
    pre = jax.tree.map(np.asarray, flatten(problem.pre)[1](best.parameters))
    problem = dataclasses.replace(problem, pre=map_trainable(lambda m: m.canonical(), pre))
    hints = best.search.in_use()
    return problem, evaluate(problem, {"local": lambda statement: solve_locally(statement, hints)})


class _Trainer:
    def __init__(self, problem: Problem) -> None:
        self.settings, self.source = problem.settings, TrainedPairs(problem.task, problem.pre)
        self.success = problem.success_probability
        self.instance = problem.setup().instance(1)
        key = jax.random.key(self.settings.seed)
        origin, *self.draws = np.asarray(starting_points(problem.pre, key, self.settings.starts))
        self.first = _Point(origin[0], LocalSearch(self.instance, self.settings, self.success))
        self.first.search.run()

    def search_at(self, parameters: np.ndarray) -> LocalSearch:
        return LocalSearch(self._instance(parameters), self.settings, self.success)

    def _instance(self, parameters: np.ndarray) -> Any:
        return self.instance._replace(noisy=np.asarray(_noisy(self.source, parameters)))

    def explore(self, pairs: int) -> list[_Point]:
        """Joint ascents from each start of the pre-processing, and the best two carried on."""
        search, ends = self.first.search, []
        aims, starts = search.aims(search.success), search.starts(pairs, search.success)
        for index, parameters in enumerate(np.concatenate(self.draws)):
            vector, value = np.r_[starts[index % len(starts)], parameters], 0.0
            for aim in aims:
                vector, value, _ = ascent.ascend(
                    vector, pairs, self.source, search.scores, aim, *ascent.EXPLORING
                )
            ends.append((value, vector))
        ends.sort(key=lambda end: -end[0])
        return [self._carry_on(vector, pairs, aims[-1]) for _, vector in ends[:2]]

    def _carry_on(self, vector: np.ndarray, pairs: int, aim: ascent.Aim) -> _Point:
        vector, _ = ascent.meet(vector, pairs, self.source, self.first.search.scores, aim)
        parameters = vector[ascent.vector_size(pairs) :]
        search = self.search_at(parameters)
        search.revisit(ascent.as_instruments(vector, pairs))
        return _Point(parameters, search)

    def improve(self, point: _Point) -> _Point:
        """Move the pre-processing for the protocol in use, and then adapt the protocol."""
        search, [first, *others] = point.search, point.search.in_use() or [None]
        if isinstance(first, Isometries) and not others and 2 < first.pairs <= GENERAL_PAIRS:
            vector = np.r_[ascent.as_vector(first, first.pairs), point.parameters]
            return self._carry_on(vector, first.pairs, search.aims(search.success)[-1])
        used = {candidate for draft in search.best.drafts for candidate, _ in draft.attempts}
        used = [each for each in search.candidates if each in used or each is search.candidates[0]]

        def loss(parameters: np.ndarray) -> float:
            instance = self._instance(parameters)
            moved = [
                Measured(each.instruments, instance, search.scores)
                if isinstance(each, Measured)
                else Given(each.attempt(1), instance)
                for each in used
            ]
            return -best_mixture(
                moved, self.settings.copies, search.success, search.retries
            ).fidelity

        # The rule and the mixture are chosen anew at each point, so the slopes are differences.
        options = {"maxfun": _MOST_EVALUATIONS, "ftol": 1e-13, "gtol": 1e-7}
        found = scipy.optimize.minimize(loss, point.parameters, method="L-BFGS-B", options=options)
        moved = self.search_at(found.x)
        moved.revisit(*search.in_use())
        return _Point(found.x, moved)


@compiled()
def _noisy(source: TrainedPairs, parameters: Tensor) -> Tensor:
    return source.noisy(parameters)
