"""A primal-dual interior-point method for the program of `fapure_sdp.channel_sdp.chain`.

Each link is a 2 × 2 cone, kept as its entries (first, second, off-diagonal). The Newton system is
tridiagonal, so a step costs a fixed number of passes over the chain. It follows the HKM direction
with Mehrotra's corrector, in NumPy.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs  # pyright: ignore[reportAttributeAccessIssue]

from fapure_jax.solvers.threads import in_parallel
from fapure_sdp.channel_sdp.chain import Chain, ChainPoints
from fapure_sdp.watch import current_watch

_MAX_ITERATIONS = 150
_PATIENCE = 6
# Independent blocks are solved in runs of about this many levels, which stay in the cache.
_RUN = 8192


class _Iterate(NamedTuple):
    cones: np.ndarray
    failures: np.ndarray
    duals: np.ndarray
    multiplier: float


def solve_chain(chain: Chain, success: float | None, tol: float) -> ChainPoints:
    """Points within `tol` of optimal, or the best reached."""
    if success is not None:
        # With no failure left the program has no interior. The certificate makes up the rest.
        inside = min(success, chain.mass.sum() * (1 - tol / 100))
        return _follow(_Program(chain, inside), tol * success)
    ends = np.flatnonzero(chain.link == 0) + 1
    cuts = [0, *ends[np.flatnonzero(np.diff(ends // _RUN, append=-1))]]
    runs = [Chain(*(part[a:b] for part in chain)) for a, b in itertools.pairwise(cuts)]
    found = in_parallel(lambda run: _follow(_Program(run, None), tol / len(runs)), runs)
    shares, duals, _ = zip(*found, strict=True)
    return ChainPoints(np.concatenate(shares, axis=1), np.concatenate(duals), np.zeros(()))


def _follow(program: "_Program", tol: float) -> ChainPoints:
    iterate = best = program.start()
    least, idle, watch = np.inf, 0, current_watch()
    with np.errstate(all="ignore"):
        for _ in range(_MAX_ITERATIONS):
            if least <= tol or idle > _PATIENCE or not watch.seconds_left():
                break
            iterate = program.step(iterate)
            error = program.error(iterate)
            best, least, idle = (iterate, error, 0) if error < least else (best, least, idle + 1)
    shares = np.stack([best.cones[0], np.roll(best.cones[1], 1)])
    duals = best.duals + best.multiplier * program.on_failure
    return ChainPoints(shares, duals, np.asarray(best.multiplier))


class _Program:
    """The constraint is on the rarer of success and failure: the other nearly repeats x + y = 1.

    So λ · mass is either added to the cones' slacks, or taken off the failures'.
    """

    def __init__(self, chain: Chain, success: float | None) -> None:
        mass, self.success = chain.mass, success
        self.objective = np.stack([chain.ground, np.roll(chain.excited, -1), chain.link])
        self.mass, self.fails = mass, float(success is not None)
        is_flipped = success is not None and success > 0.5
        self.on_success, self.on_failure = mass * (not is_flipped), -mass * is_flipped
        self.target = (success or 0.0) - mass.sum() * is_flipped

    def start(self) -> _Iterate:
        accepted, ones = min(self.success, 0.9) if self.success else 1.0, np.ones(len(self.mass))
        cones = np.outer([accepted / 2, accepted / 2, 0], ones)
        return _Iterate(cones, (1 - accepted) * ones, 3 * self.mass.max() * ones, 0.0)

    def lift(self, duals: np.ndarray, multiplier: float) -> tuple[np.ndarray, np.ndarray]:
        """What a dual point adds to the slacks of the cones and of the failures."""
        levels = duals + multiplier * self.on_success
        cones = np.stack([levels, np.roll(levels, -1), np.zeros(len(levels))])
        return cones, duals + multiplier * self.on_failure

    def excess(self, cones: np.ndarray, failures: np.ndarray) -> tuple[np.ndarray, float]:
        """By how much each level's shares, and the success probability, are too large."""
        used = cones[0] + np.roll(cones[1], 1)
        reached = used @ self.on_success + failures @ self.on_failure
        return used + failures - 1, self.fails * (reached - self.target)

    def error(self, iterate: _Iterate) -> float:
        lifted, floors = self.lift(iterate.duals, iterate.multiplier)
        levels, total = self.excess(iterate.cones, iterate.failures)
        gap = _inner(iterate.cones, lifted - self.objective) + iterate.failures @ floors
        return float(abs(gap) + abs(levels) @ abs(iterate.duals) + abs(total))

    def step(self, iterate: _Iterate) -> _Iterate:
        cones, failures, duals, multiplier = iterate
        lifted, floors = self.lift(duals, multiplier)
        slacks = lifted - self.objective
        inverses = np.stack([slacks[1], slacks[0], -slacks[2]]) / _determinant(slacks)
        reciprocals = self.fails / floors if self.fails else failures
        gap = _inner(cones, slacks) + failures @ floors
        solve = self._newton_solver(cones, inverses, failures * reciprocals)
        aims, wishes, moved = np.zeros(cones.shape), np.zeros(len(duals)), iterate
        for is_predictor in (True, False):
            dual_step, multiplier_step = solve(*self.excess(aims, wishes))
            slack_step, floor_step = self.lift(dual_step, multiplier_step)
            cone_step = aims - cones - _sandwich(cones, slack_step, inverses)
            failure_step = wishes - failures * (1 + floor_step * reciprocals)
            speeds = [_speed(cones, cone_step), _speed(slacks, slack_step)]
            if self.fails:
                speeds = np.maximum(speeds, [-(failure_step / failures).min(), 0])
                speeds = np.maximum(speeds, [0, -(floor_step / floors).min()])
            reach = 1 / np.maximum(speeds, 1e-3)
            primal, dual = np.minimum(1, (0.9 + 0.09 * min(reach.min(), 1)) * reach)
            moved = _Iterate(
                cones + primal * cone_step,
                failures + primal * failure_step,
                duals + dual * dual_step,
                multiplier + dual * multiplier_step,
            )
            if is_predictor:
                left = _inner(moved.cones, slacks + dual * slack_step)
                left += moved.failures @ (floors + dual * floor_step)
                centre = np.clip(left / gap, 0, 1) ** 2 * gap / (len(duals) * (2 + self.fails))
                aims = centre * inverses - _sandwich(cone_step, slack_step, inverses)
                wishes = (centre - failure_step * floor_step) * reciprocals
        return moved

    def _newton_solver(
        self, cones: np.ndarray, inverses: np.ndarray, ratios: np.ndarray
    ) -> Callable[[np.ndarray, float], tuple[np.ndarray, float]]:
        first, second, links = cones * inverses
        own = first + np.roll(second, 1)
        # LAPACK's wrapper wants an off-diagonal entry even for a single level.
        *factors, _ = dpttrf((own + ratios) * (1 + 1e-15), links[: max(len(links) - 1, 1)])

        def divide(side: np.ndarray) -> np.ndarray:
            return dpttrs(*factors, side)[0]

        if not self.fails:
            return lambda levels, _: (divide(levels), 0.0)
        mass = self.on_success
        pushed = own * mass + links * np.roll(mass, -1) + np.roll(links * mass, 1)
        column = pushed + ratios * self.on_failure
        response = divide(column)
        # This is the Schur complement, in a form in which nothing cancels.
        pivot = (ratios * self.mass) @ divide(
            own * self.mass + links * np.roll(self.mass, -1) + np.roll(links * self.mass, 1)
        )

        def solve(levels: np.ndarray, total: float) -> tuple[np.ndarray, float]:
            step = float((total - response @ levels) / pivot)
            return divide(levels) - step * response, step

        return solve


def _inner(left: np.ndarray, right: np.ndarray) -> float:
    return left[0] @ right[0] + left[1] @ right[1] + 2 * left[2] @ right[2]


def _determinant(cones: np.ndarray) -> np.ndarray:
    return cones[0] * cones[1] - cones[2] ** 2


def _sandwich(left: np.ndarray, diagonal: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The symmetric part of left · diagonal · right."""
    (x, y, c), (u, v, _), (s, t, b) = left, diagonal, right
    xu, yv, cu, cv = x * u, y * v, c * u, c * v
    return np.stack([xu * s + cv * b, cu * b + yv * t, ((xu + yv) * b + cv * t + cu * s) / 2])


def _speed(cones: np.ndarray, step: np.ndarray) -> float:
    """The reciprocal of the longest step that keeps every cone positive."""
    scale = 1 / _determinant(cones)
    mean = ((cones[0] * step[1] + cones[1] * step[0]) / 2 - cones[2] * step[2]) * scale
    return float((np.sqrt(np.maximum(mean**2 - _determinant(step) * scale, 0)) - mean).max())
