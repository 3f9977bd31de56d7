"""Train the pre-processing together with circuits for some hardware.

One descent moves the pre-processing and the one-qubit gates of a small layout at once. The best
points then get the Clifford circuits on more pairs, and the pre-processing is polished for the
protocol that this settles on.
"""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from fapure_jax.compiling import compiled
from fapure_jax.progress import progress_bar
from fapure_jax.protocols.evaluate import evaluate
from fapure_jax.protocols.problem import Evaluation, Problem
from fapure_jax.search.hardware import layouts
from fapure_jax.search.hardware.aims import Aim
from fapure_jax.search.hardware.evaluation import search_for, solve_circuits
from fapure_jax.search.hardware.layouts import MOST_QUBITS, Layout
from fapure_jax.search.hardware.planning import Choice, rank
from fapure_jax.search.hardware.search import CircuitSearch
from fapure_jax.search.hardware.tuning import Tuned, Tuner
from fapure_jax.search.local.evaluation import require_room
from fapure_jax.search.local.fixed_training import at, best_for
from fapure_jax.search.multistart import flatten, require_trainable, starting_points
from fapure_jax.solvers.threads import blas_threads
from fapure_sdp.circuits.fitting import Placed
from fapure_sdp.circuits.laboratories import correlations
from fapure_sdp.families.hardware.figures import OnNodes


class _Point(NamedTuple):
    parameters: np.ndarray
    search: CircuitSearch
    choice: Choice

    @property
    def rank(self) -> tuple[int, float]:
        return rank(self.choice.figures, self.search.aim)


def train_on_hardware(problem: Problem, progress: bool = False) -> tuple[Problem, Evaluation]:
    """The problem at the best pre-processing found, solved. It is never worse than at `pre`."""
    require_trainable(problem.pre)
    require_room(problem)
    with progress_bar("optimising", None, progress, "round") as bar, blas_threads(0):
        trainer = _Trainer(problem)
        best = first = trainer.first
        for point in trainer.explore() if problem.settings.outputs == 1 else ():
            best = min(best, point, key=lambda each: each.rank)
            bar.update()
        if best is not first:
            best = trainer.point(
                best.parameters, [*best.choice.circuits, *best.search.leaders(3)], whole=True
            )
        for point in trainer.polish(best):
            best = min(best, point, key=lambda each: each.rank)
            bar.update()
    missed, loss = best.rank
    if first.rank <= (missed, loss + problem.settings.tol / 10):
        best = first
    problem = at(problem, best.parameters)
    return problem, evaluate(problem, {"circuits": lambda it: solve_circuits(it, best.choice)})


class _Trainer:
    def __init__(self, problem: Problem) -> None:
        self.problem, settings = problem, problem.settings
        key = jax.random.key(settings.seed)
        origin, *draws = np.asarray(starting_points(problem.pre, key, settings.starts))
        self.starts = np.vstack([origin[:1], *(each[:2] for each in draws)])
        self.first = self.point(self.starts[0], [], whole=True)

    def point(self, parameters: np.ndarray, hints: list[Placed], whole: bool = False) -> _Point:
        """The search at some parameters: all of it, or the hints and the named protocols alone."""
        search = search_for(at(self.problem, parameters))
        if whole:
            return _Point(parameters, search, search.run(hints))
        search.begin(hints)
        return _Point(parameters, search, search.best())

    def tuner(self, point: _Point, layout: Layout, parameters: np.ndarray) -> Tuner:
        def source(parameters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            slopes, values = _correlations(self.problem, parameters)
            return np.asarray(values), np.asarray(slopes)

        return Tuner(layout, point.search.link, source, parameters)

    def ends(self, point: _Point, tuned: Tuned, level: float) -> Iterator[_Point]:
        """The points that a long joint descent leads to."""
        search = point.search
        polished = self.tuner(point, tuned.layout, tuned.parameters).polish(search.aim, level)
        for end in (tuned, *polished):
            hints = [] if search.settings.clifford_only else [end.layout.placed(search.link)]
            yield self.point(end.parameters, [*hints, *search.leaders(3)])

    def explore(self) -> Iterator[_Point]:
        """Joint descents from each start, on one pair with and without a filter, and on more."""
        search, link = self.first.search, self.first.search.link
        level = search.aim.floor if search.aim.target is None else self.first.choice.figures.success
        for pairs in range(1, min(link.copies, 3) + 1):
            bare, found = layouts.bare_layouts(link, pairs), list[Tuned]()
            for index, parameters in enumerate(self.starts if bare else ()):
                plain = layouts.shaken(bare[index % len(bare)], 2.0, search.rng)
                filtered = list(search.with_filters(plain))[:1] if pairs == 1 else []
                for layout in (plain, *filtered) if search.has_time else ():
                    found.append(self.tuner(self.first, layout, parameters).explore(Aim(level)))
            for tuned in sorted(found, key=lambda end: end.loss)[:2]:
                yield from self.ends(self.first, tuned, level)

    def polish(self, point: _Point) -> Iterator[_Point]:
        """Move the pre-processing with the best circuit's gates, then for the whole protocol."""
        search, figures = point.search, point.choice.figures
        for placed in search.leaders(1) if not search.settings.clifford_only else ():
            layout = Layout.of(placed)
            if len(layout.qubits) <= MOST_QUBITS and search.link.fits(layout.placed(search.link)):
                yield from self.ends(point, Tuned(layout, point.parameters, 0.0), figures.success)
        run, floor = OnNodes(point.choice.protocol, search.link.nodes), search.aim.least
        floor = floor if search.aim.target is None else figures.success
        parameters = best_for(self.problem, lambda _: run, floor, [point.parameters])
        if parameters is not None:
            yield self.point(parameters, list(point.choice.circuits), search.settings.outputs > 1)


@compiled()
def _correlations(problem: Problem, parameters: Array) -> tuple[Array, Array]:
    """The slopes of each copy's correlations in the parameters of `pre`, and their values."""

    def values(parameters: Array) -> tuple[Array, Array]:
        moved = dataclasses.replace(problem, pre=flatten(problem.pre)[1](parameters))
        instance, copies = moved.setup().instance(1), range(problem.settings.copies)
        each = jnp.stack([correlations(instance.copy(place).noisy) for place in copies])
        return each, each

    return jax.jacfwd(values, has_aux=True)(parameters)
