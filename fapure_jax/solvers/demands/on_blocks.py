"""The interior-point method for channels on blocks, with the rows of a side program.

It takes the HKM direction with Mehrotra's corrector, and the Newton system of each block from
`solvers.channel.interior_point`. The rows join the blocks through a small Schur complement. The
dual point is feasible throughout, and the primal one only in the limit, so a face needs no
interior point to start from.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fapure_jax.solvers.channel.interior_point import newton_factor, newton_solve
from fapure_jax.solvers.demands.side_program import SideProgram, SideSolution, inner_scalars
from fapure_jax.solvers.engine import NUMPY
from fapure_sdp.arrays import dagger, hermitian_part, inner, kron, trace, trace_output
from fapure_sdp.channel_sdp.case_scores import BlockScores, block_points
from fapure_sdp.channel_sdp.program import factorise
from fapure_sdp.tolerances import BOUND_RESOLUTION
from fapure_sdp.watch import current_watch

Matrices = list[np.ndarray]

_MOST_STEPS = 100
_PATIENCE = 6
# Below this gap the Newton system has lost digits, so each direction takes several solves.
_REFINED_BELOW, _REFINEMENTS = 1e-4, 4
# Cases whose chances of success are this close to being linearly dependent are taken to be.
_DEPENDENT = 1e-11


class _Point(NamedTuple):
    """An iterate, or a step from one.

    Attributes:
        chois: J on each block, in the coordinates of its face.
        scalars: The side program's scalars, and then the slack of each inequality.
        duals: Y on each block.
        prices: The multipliers of the inequalities, and then of the equalities.
    """

    chois: Matrices
    scalars: np.ndarray
    duals: Matrices
    prices: np.ndarray

    def moved(self, step: "_Point", primal: float, dual: float) -> "_Point":
        return _Point(
            [a + primal * b for a, b in zip(self.chois, step.chois, strict=True)],
            self.scalars + primal * step.scalars,
            [a + dual * b for a, b in zip(self.duals, step.duals, strict=True)],
            self.prices + dual * step.prices,
        )


def solve_on_blocks(scores: BlockScores, side: SideProgram, tol: float) -> SideSolution:
    """Points within `tol` of optimal, or the best that were reached."""
    program = _Program(scores, side)
    point = best = program.start()
    least, idle, scale, watch = np.inf, 0, side.success or 1.0, current_watch()
    for _ in zip(range(_MOST_STEPS), watch.steps(), strict=False):
        point = program.step(point)
        error = program.error(point) / scale
        best, least, idle = (point, error, 0) if error < least else (best, least, idle + 1)
        if watch.display:
            watch.display(least)
        if least <= tol or idle >= _PATIENCE or np.isnan(error):
            break
    factors = [program.lifted(k, factorise(choi), False) for k, choi in enumerate(best.chois)]
    rows, equalities = np.split(best.prices, [len(side.offsets)])
    successes = -equalities @ program.successes
    return SideSolution(block_points(factors, best.duals), rows * program.is_needed, successes)


class _Program:
    """Maximise Σ Tr[J Ξ] + gains @ v, given Tr_out J = 1 and Σ Tr[J A] + E v + offsets = 0."""

    def __init__(self, scores: BlockScores, side: SideProgram) -> None:
        self.side, self.levels, self.faces = side, scores.levels, scores.faces
        self.outputs, self.dtype = scores.outputs, scores.dtype
        self.successes = _independent(scores, side)
        count, equalities = len(side.offsets), len(self.successes)
        self.is_needed = needed = ~self._implied(scores)
        on_recovered = np.vstack([side.on_recovered * needed[:, None], 0 * self.successes])
        on_accepted = np.vstack([side.on_accepted * needed[:, None], self.successes])
        rows = [scores.operators(*pair) for pair in zip(on_recovered, on_accepted, strict=True)]
        self.rows = [np.array(block, self.dtype) for block in zip(*rows, strict=True)]
        self.objectives = scores.operators(side.weights, 0 * side.weights)
        asked = self.successes.sum(axis=1) * (side.success or 1.0)
        self.offsets = np.concatenate([side.offsets * needed, -asked])
        self.links = np.pad(np.hstack([side.on_scalars, -np.eye(count)]), [(0, equalities), (0, 0)])
        self.gains = np.pad(side.gains, (0, count))

    def _implied(self, scores: BlockScores) -> np.ndarray:
        """Which rows are floors of 1 that the face meets. They would make the system singular."""
        implied = np.zeros(len(self.side.offsets), bool)
        if self.faces is not None and scores.perfect is not None:
            for case in np.flatnonzero(scores.perfect):
                unit = 1.0 * (np.arange(len(scores.perfect)) == case)
                errors = enumerate(scores.operators(-unit, unit))
                left = sum(trace(self.restricted(k, error)) for k, error in errors)
                implied[case - len(unit)] = left <= BOUND_RESOLUTION
        return implied

    def lifted(self, block: int, matrix: np.ndarray, both_sides: bool = True) -> np.ndarray:
        """A matrix in the coordinates of a block's face, on the whole block."""
        if self.faces is None:
            return matrix
        left = self.faces[block] @ matrix
        return left @ dagger(self.faces[block]) if both_sides else left

    def restricted(self, block: int, matrix: np.ndarray) -> np.ndarray:
        """The part of a matrix on a block's face."""
        return (
            matrix if self.faces is None else dagger(self.faces[block]) @ matrix @ self.faces[block]
        )

    def start(self) -> _Point:
        """The map that gives each output with a fixed chance, and a dual point well inside."""
        side, outputs = self.side, self.outputs
        first = 1.0 if side.success is None else min(side.success, 0.9)
        chances = np.diag([first / outputs] * outputs + [1 - first] * (self.levels - outputs))
        identities = [np.eye(len(o) // self.levels, dtype=self.dtype) for o in self.objectives]
        chois = [self.restricted(k, kron(unit, chances)) for k, unit in enumerate(identities)]
        values = (self._values(chois) + self.offsets)[: len(side.offsets)]
        scalars = np.maximum(inner_scalars(side, values), 1e-3 * first)
        slacks = np.maximum(values + side.on_scalars @ scalars, 1e-3 * first)
        prices = np.pad(np.full(len(values), 2 / len(side.ensemble)), (0, len(self.successes)))
        sums = (
            o + np.tensordot(prices, a, 1) for o, a in zip(self.objectives, self.rows, strict=True)
        )
        scale = 2 * max(np.linalg.norm(total) for total in sums)
        return _Point(chois, np.append(scalars, slacks), [scale * u for u in identities], prices)

    def error(self, point: _Point) -> float:
        """The duality gap, and what the primal point's drift may cost or change."""
        slacks, costs = self._slacks(point)
        drifts = [self._excess(self.lifted(k, choi)) for k, choi in enumerate(point.chois)]
        residuals = self._values(point.chois) + self.links @ point.scalars + self.offsets
        drift = abs(_total(drifts, point.duals)) + abs(residuals) @ (100 + abs(point.prices))
        return float(abs(_total(point.chois, slacks)) + point.scalars @ costs + drift)

    def step(self, point: _Point) -> _Point:
        slacks, costs = self._slacks(point)
        order = sum(map(len, slacks)) + len(costs)
        gap = _total(point.chois, slacks) + point.scalars @ costs
        whiteners = [
            NUMPY.lower_inverse(NUMPY.cholesky(np.stack(pair)))
            for pair in zip(point.chois, slacks, strict=True)
        ]
        inverses = [dagger(whitener[1]) @ whitener[1] for whitener in whiteners]
        solve = self._newton_solver(point, inverses, point.scalars / costs)

        def direction(aims: Matrices, scalar_aims: np.ndarray) -> _Point:
            """The step towards these aims, refined for what the last solve left of the drift."""
            ends = _Point(aims, scalar_aims, [0 * y for y in point.duals], 0 * point.prices)
            for _ in range(
                1 if gap > _REFINED_BELOW * (self.side.success or 1.0) else _REFINEMENTS
            ):
                duals, prices = solve(ends.chois, ends.scalars)
                parts = zip(point.chois, self._linear_slacks(duals, prices), inverses, strict=True)
                chois = [-hermitian_part(j @ step @ inverse) for j, step, inverse in parts]
                scalars = point.scalars / costs * (prices @ self.links)
                ends = ends.moved(_Point(chois, scalars, duals, prices), 1, 1)
            return ends.moved(point, -1, 0)

        aims, scalar_aims, moved = [0 * choi for choi in point.chois], 0 * costs, point
        for _ in range(2):
            chois, scalars, duals, prices = direction(aims, scalar_aims)
            slack_steps, cost_steps = self._linear_slacks(duals, prices), -prices @ self.links
            lowest = [
                NUMPY.eigvalsh(whitener @ np.stack(steps) @ dagger(whitener))[:, 0]
                for whitener, *steps in zip(whiteners, chois, slack_steps, strict=True)
            ]
            lowest += [
                [a, b] for a, b in zip(scalars / point.scalars, cost_steps / costs, strict=True)
            ]
            reach = 1 / np.maximum(-np.min(lowest, axis=0), 1e-3)
            lengths = np.minimum(1.0, (0.9 + 0.09 * min(reach.min(), 1)) * reach)
            moved = point.moved(_Point(chois, scalars, duals, prices), *lengths)
            new_slacks, new_costs = self._slacks(moved)
            shrink = (_total(moved.chois, new_slacks) + moved.scalars @ new_costs) / gap
            centre = np.clip(shrink, 0, 1) ** 2 * gap / order
            parts = zip(chois, slack_steps, inverses, strict=True)
            aims = [centre * inverse - hermitian_part(j @ s @ inverse) for j, s, inverse in parts]
            scalar_aims = (centre - scalars * cost_steps) / costs
        return moved

    def _newton_solver(
        self, point: _Point, inverses: Matrices, ratios: np.ndarray
    ) -> Callable[[Matrices, np.ndarray], tuple[Matrices, np.ndarray]]:
        """The steps of the duals and the prices after which the primal point is at given aims."""
        schur, eliminated = (self.links * ratios) @ self.links.T, []
        for k, rows in enumerate(self.rows):
            choi, inverse = self.lifted(k, point.chois[k]), self.lifted(k, inverses[k])
            factor = newton_factor(choi, inverse, self.levels)
            columns = trace_output(hermitian_part(choi @ rows @ inverse), self.levels)
            responses = np.array([newton_solve(factor, column) for column in columns])
            # Without the part that Y absorbs, the Schur complement has no cancellation.
            rest = rows - kron(responses, np.eye(self.levels))
            images = (choi @ rest @ inverse).reshape(len(rows), -1)
            schur = schur + (rest.reshape(len(rows), -1).conj() @ images.T).real
            eliminated.append((factor, responses, rest))
        scales = np.sqrt(abs(schur.diagonal())) + 1e-150
        balanced = schur / np.outer(scales, scales) + 1e-15 * np.eye(len(schur))

        def solve(aims: Matrices, scalar_aims: np.ndarray) -> tuple[Matrices, np.ndarray]:
            side, duals = -self.links @ scalar_aims - self.offsets, []
            for k, (factor, responses, rest) in enumerate(eliminated):
                aim = self.lifted(k, aims[k])
                side = side - inner(rest, aim) - trace(responses)
                duals.append(newton_solve(factor, self._excess(aim)))
            prices = np.linalg.solve(balanced, side / scales) / scales
            pairs = zip(duals, eliminated, strict=True)
            return [y + np.tensordot(prices, block[1], 1) for y, block in pairs], prices

        return solve

    def _values(self, chois: Matrices) -> np.ndarray:
        parts = [inner(self.rows[k], self.lifted(k, choi)) for k, choi in enumerate(chois)]
        return np.sum(parts, axis=0)

    def _excess(self, choi: np.ndarray) -> np.ndarray:
        return trace_output(choi, self.levels) - np.eye(len(choi) // self.levels)

    def _linear_slacks(self, duals: Matrices, prices: np.ndarray) -> Matrices:
        return [
            self.restricted(
                k, kron(dual, np.eye(self.levels)) - np.tensordot(prices, self.rows[k], 1)
            )
            for k, dual in enumerate(duals)
        ]

    def _slacks(self, point: _Point) -> tuple[Matrices, np.ndarray]:
        """The dual slack of each block, and that of each scalar."""
        linear = self._linear_slacks(point.duals, point.prices)
        slacks = [part - self.restricted(k, self.objectives[k]) for k, part in enumerate(linear)]
        return slacks, -self.gains - point.prices @ self.links


def _independent(scores: BlockScores, side: SideProgram) -> np.ndarray:
    """Combinations of the cases whose chances of success are independent, and span the demands."""
    if len(side.successes) <= 1:
        return side.successes
    inputs = np.hstack([block.reshape(len(block), -1) for block in scores.states])
    inputs = np.hstack([np.real(inputs), np.imag(inputs)]) if np.iscomplexobj(inputs) else inputs
    left, values, _ = np.linalg.svd(inputs, full_matrices=False)
    return left[:, values > _DEPENDENT * values[0]].T


def _total(lefts: Matrices, rights: Matrices) -> float:
    return sum(inner(a, b) for a, b in zip(lefts, rights, strict=True))
