"""The power iteration of `ascent` for large concrete blocks, graded or not, in NumPy.

Its branches depend on values, so it does not compile, and on small blocks its calls cost more than
its fewer steps save; `experiments.benchmarks.methods` measures both iterations.

An extreme channel has no more Kraus operators than inputs, so the factor is only a little wider
than that. Anderson's mixing halves the steps while it works; along a nearly flat face it does
not, and momentum takes over. Where rounding allows, the polar factor comes from a Gram matrix,
for half the cost of an SVD. Elsewhere, the steps that are mixed take it to first order, by QR.
"""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from fapure_jax.solvers.channel.ascent import BlockPoint
from fapure_jax.solvers.threads import in_parallel
from fapure_sdp.arrays import dagger, hermitian_part, trace
from fapure_sdp.channel_sdp.graded import (
    as_factors,
    by_input,
    dual_bound,
    lift,
    marginals,
    orthonormal,
)
from fapure_sdp.watch import Display, current_watch, summed_displays

_MEMORY = 8
# Mixing finds saddle points too, so the first steps are plain ones.
_PLAIN_STEPS = 4
# After this many steps, the blocks that are still open share all the gap that the others left.
_FIRST_STEPS = 120
_MOST_UNCHECKED = 40
# The calls of a step cost as much as the arithmetic on a matrix of this cubed size.
_LEAST_COST = 60**3
# Threads on smaller blocks than this would only wait in turn for the interpreter.
_LEAST_THREADED = 4 * _LEAST_COST
_EPSILON = float(np.finfo(float).eps)
# The Gram matrix squares the ratio of the lightest input to the heaviest.
_LEAST_GRAM_RATIO = 3e-7


def ascend_apart(
    stacks: Sequence[np.ndarray],
    tol: float,
    outputs: int,
    patience: Callable[[np.ndarray], int],
    starts: Sequence[BlockPoint] | None = None,
) -> list[BlockPoint]:
    """Iterate on graded blocks until their gaps sum to `tol`, or for each one's `patience`."""
    found: dict[int, BlockPoint] = {}
    # Each digit takes a block so many steps, so the gap is best shared by the cost of a step.
    costs = np.array([len(stack) * stack.shape[-1] ** 3 + _LEAST_COST for stack in stacks], float)
    shares = tol * costs / costs.sum()

    display = summed_displays(trace(stack).sum() for stack in stacks)

    def ascend(index: int, steps: int, start: BlockPoint | None) -> BlockPoint:
        return _ascend(stacks[index], shares[index], steps, outputs, start, display(index))

    def begin(index: int) -> BlockPoint:
        return ascend(index, _FIRST_STEPS, starts[index] if starts else None)

    def finish(index: int) -> BlockPoint:
        return ascend(index, patience(stacks[index]), found[index])

    def run(work: Callable[[int], BlockPoint], indices: list[int]) -> None:
        large = [index for index in indices if costs[index] >= _LEAST_THREADED]
        for jobs in large, *([index] for index in indices if index not in large):
            found.update(zip(jobs, in_parallel(work, jobs), strict=True))

    order = sorted(range(len(stacks)), key=lambda index: -stacks[index].size)
    run(begin, order)
    if unfinished := [index for index in order if not gap(found[index]) <= shares[index]]:
        spent = sum(gap(found[index]) for index in order if index not in unfinished)
        shares *= (tol - spent) / shares[unfinished].sum()
        unfinished = [index for index in unfinished if not gap(found[index]) <= shares[index]]
        run(finish, unfinished)
    return [found[index] for index in range(len(stacks))]


def gap(point: BlockPoint) -> float:
    """How far the point's bounds lie apart."""
    return float(point.gap)


def _ascend(
    blocks: np.ndarray,
    tol: float,
    steps: int,
    outputs: int,
    start: BlockPoint | None,
    display: Display | None,
) -> BlockPoint:
    masses, basis = np.linalg.eigh(marginals(blocks, outputs))
    masses, basis = masses[:, ::-1].clip(0), basis[..., ::-1]
    turn = lift(basis, outputs)
    ascent = _Ascent(dagger(turn) @ blocks @ turn, masses, tol, outputs)
    rows = ascent.start() if start is None else by_input(dagger(turn) @ start.factor, outputs)
    factor, dual, lower, upper = ascent.run(rows, steps, display)
    return BlockPoint(turn @ factor, basis @ dual @ dagger(basis), lower, upper)


class _Ascent:
    """In the eigenbasis of the average input, whose eigenvalues `masses` weigh the rows."""

    def __init__(self, blocks: np.ndarray, masses: np.ndarray, tol: float, outputs: int) -> None:
        self.blocks, self.tol, self.outputs = blocks, tol, outputs
        # A shift moves no maximiser, and keeps the rows that carry nothing from wandering.
        self.shift = max(tol / masses.size / 10, _EPSILON * masses.max(), 1e-100)
        self.masses = masses[..., None] + self.shift
        self.spare = max(2, masses.shape[1] // 16)
        ratio = self.masses.min() / self.masses.max()
        self.uses_gram = ratio > _LEAST_GRAM_RATIO and _EPSILON * self.masses.max() < tol * ratio

    def start(self) -> np.ndarray:
        """The leading eigenvectors of Ξ, once every input is given the same weight."""
        scales = as_factors(np.repeat(self.masses**-0.5, self.outputs, 2), self.outputs)
        values, vectors = np.linalg.eigh(scales * self.blocks * scales.mT)
        width = self.masses.shape[1] + self.spare
        factors = vectors[..., -width:] * (values[:, None, -width:].clip(0) + 1e-3)
        return orthonormal(by_input(factors, self.outputs))

    def push(self, rows: np.ndarray) -> np.ndarray:
        return by_input(self.blocks @ as_factors(rows, self.outputs), self.outputs)

    def step(self, rows: np.ndarray, is_near: bool) -> np.ndarray:
        pushed = self.push(rows) + self.shift * rows
        if self.uses_gram:
            values, vectors = np.linalg.eigh(pushed @ dagger(pushed))
            if values.min() > 10 * _EPSILON * values.max():
                return (vectors / np.sqrt(values)[:, None, :]) @ dagger(vectors) @ pushed
        return _nearly_polar(pushed, rows, self.shift) if is_near else orthonormal(pushed)

    def check(self, rows: np.ndarray) -> BlockPoint:
        rows = orthonormal(rows) if self.uses_gram else rows
        dual = hermitian_part(self.push(rows) @ dagger(rows))
        bounds = np.array([trace(dual).sum(), dual_bound(self.blocks, dual)])
        return BlockPoint(as_factors(rows, self.outputs), dual, *bounds)

    def widened(self, point: BlockPoint) -> np.ndarray:
        """More Kraus operators, along the directions in which the dual point fails most."""
        failing = np.linalg.eigh(lift(point.dual, self.outputs) - self.blocks)[1][..., : self.spare]
        return orthonormal(by_input(np.dstack([point.factor, 0.01 * failing]), self.outputs))

    def run(self, rows: np.ndarray, steps: int, display: Display | None) -> BlockPoint:
        weights, watch = np.sqrt(self.masses), current_watch()
        onward: _Mixer | _Momentum = _Mixer()
        # The gap costs some steps to find, so it is foretold from how far the rows still move.
        best, ratio, due, last_gap, last_motion = None, 0.3, _MOST_UNCHECKED, np.inf, np.inf
        for count in range(steps + 1):
            moved = self.step(rows, isinstance(onward, _Mixer) and onward.count >= 0)
            residual = weights * (moved - rows)
            motion = float(np.linalg.norm(weights * residual, axis=2).sum()) + 1e-300
            rows = onward(moved, residual, weights)
            is_last = count == steps or not watch.seconds_left()
            if not (is_last or count >= due or ratio * motion <= self.tol):
                continue
            point = self.check(moved)
            best = point if best is None or gap(point) < gap(best) else best
            if display:
                display(gap(point))
            if is_last or gap(point) <= self.tol:
                break
            if gap(point) > max(last_gap / 2, 2 * self.tol):
                # Rows that come to rest while the gap stays are at a saddle point.
                is_saddle = motion < last_motion / 8 and gap(point) > 30 * motion
                if is_saddle and point.factor.shape[2] < point.factor.shape[1]:
                    rows, onward = self.widened(point), _Momentum()
                elif isinstance(onward, _Mixer):
                    rows, onward = moved, _Momentum()
            last_gap, last_motion = gap(point), motion
            ratio, due = 1.3 * gap(point) / motion, count + max(_MOST_UNCHECKED, count // 5)
        assert best is not None
        return best


def _nearly_polar(pushed: np.ndarray, rows: np.ndarray, least: float) -> np.ndarray:
    """Orthonormal rows near the polar factor of `pushed`, and equal to `rows` where that is.

    With Y = pushed · rows†, taking away Y's upper triangle leaves a triangular matrix times `rows`.
    Of Y's skew part, each row keeps its share, and turns by that.
    """
    dual = pushed @ dagger(rows)
    diagonal = np.maximum(dual.diagonal(0, 1, 2).real, least)[..., None]
    upper = dual - (dual - dagger(dual)) * (diagonal / (diagonal + diagonal.mT))
    columns, triangle = np.linalg.qr((pushed - (upper * _above(len(dual[0]))) @ rows).mT)
    return columns.mT * np.copysign(1, np.real(triangle.diagonal(0, 1, 2)))[..., None]


@functools.lru_cache(maxsize=64)
def _above(size: int) -> np.ndarray:
    return np.tri(size, k=-1, dtype=bool).T


class _Momentum:
    """Nesterov's momentum, dropped whenever it points downhill."""

    def __init__(self) -> None:
        self.streak, self.previous = 0, np.zeros(())

    def __call__(self, image: np.ndarray, residual: np.ndarray, weights: np.ndarray) -> np.ndarray:
        step, self.previous = image - self.previous, image
        is_downhill = self.streak and np.vdot(residual, weights * step).real < 0
        self.streak = 1 if is_downhill else self.streak + 1
        return image + (self.streak - 1) / (self.streak + 2) * step


class _Mixer:
    """Anderson's mixing: the mean of the last few images whose mean residual is least."""

    def __init__(self) -> None:
        self.count = -_PLAIN_STEPS
        self.images = self.residuals = np.zeros(0)
        self.gram = np.zeros((_MEMORY, _MEMORY))

    def __call__(self, image: np.ndarray, residual: np.ndarray, weights: np.ndarray) -> np.ndarray:
        self.count += 1
        if self.count <= 0:
            return image
        flat, slot = residual.ravel().view(float), (self.count - 1) % _MEMORY
        if not len(self.images):
            self.images, self.residuals = np.empty((2, _MEMORY, len(flat)))
        known = min(self.count, _MEMORY)
        self.images[slot], self.residuals[slot] = image.ravel().view(float), flat
        self.gram[slot, :known] = self.gram[:known, slot] = self.residuals[:known] @ flat
        gram = self.gram[:known, :known]
        if not 1e-250 < gram[slot, slot] <= 100 * gram.diagonal().min():
            self.count = -1
            return image
        shares = np.linalg.solve(gram + 1e-10 * np.diag(gram.diagonal()), np.ones(known))
        return (shares / shares.sum() @ self.images[:known]).view(image.dtype).reshape(image.shape)
