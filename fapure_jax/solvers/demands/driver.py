"""Meet an instance's demands with whichever method suits its class, and judge the outcome."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from fapure_jax.solvers.backends import backend
from fapure_jax.solvers.channel.best_channels import best_channels
from fapure_jax.solvers.demands.side_program import (
    SideProgram,
    SideSolution,
    best_fidelity,
    widest_margin,
)
from fapure_jax.solvers.threads import blas_threads
from fapure_sdp.channel_sdp.case_scores import BlockScores, block_points
from fapure_sdp.channel_sdp.program import ChannelProgram, without_last_level
from fapure_sdp.conic.case_scores import ConicScores
from fapure_sdp.families.demands import Judged, Scores, dual_value, judge
from fapure_sdp.physics.dual import Prices
from fapure_sdp.physics.instance import Instance
from fapure_sdp.tolerances import BOUND_EXCESS, FLOOR_TOLERANCE
from fapure_sdp.watch import current_watch

# The penalties on missing the floors, which are tried in turn.
_PENALTIES = (10.0, 1e2, 1e3, 1e4, 1e5)
# A protocol that misses them by more than this is worth a higher penalty.
_BARELY_MISSED = 1e-11
# Past this input dimension of a block, solves of the average are quicker than Newton steps.
_LARGEST_QUICK_NEWTON = 16
_LARGEST_NEWTON = 64
# Up to this many entries in all blocks, the general conic solver follows one that fell short.
_MOST_GENERAL_ENTRIES = 2500
# More cases than this fill their blocks, so finding their heavy levels does not repay.
_MOST_DIAGONALISED = 16


class Met(NamedTuple):
    """The outcome for an instance's demands.

    Attributes:
        points: Those of the certificate, or of the proof that the floors cannot be met.
        margin: A bound on the most by which a protocol can exceed all floors at once; 1 without
            floors. If it is negative they cannot be met, and near 0 they leave no interior.
        margin_weights: The weights on the cases that prove that bound.
    """

    judged: Judged
    points: dict[str, np.ndarray]
    prices: Prices
    margin: float
    margin_weights: np.ndarray


def meet(instance: Instance, scores: Scores, success: float | None, tol: float, solver: str) -> Met:
    """The best protocol of a class under the demands of a concrete instance."""
    zeros, margin = np.zeros(len(instance.weights)), 1.0
    margin_weights = zeros
    if instance.floors is not None:
        # A face holds only protocols that meet the floors of 1, and there may be none.
        whole = (
            dataclasses.replace(scores, perfect=None) if isinstance(scores, BlockScores) else scores
        )
        points, rows, successes = _solve(whole, widest_margin(instance, success), tol, solver)
        total = max(rows.sum(), 1e-300)
        prices = Prices(zeros, rows, successes)
        margin = dual_value(instance, whole, prices, points, success) / total
        margin_weights = rows / total
        if margin < -FLOOR_TOLERANCE:
            points["prices"] = np.array(prices)
            return Met(Judged(margin, margin, -margin, 0.0), points, prices, margin, margin_weights)

    def attempt(penalty: float, is_general: bool) -> Met:
        side = best_fidelity(instance, success, penalty)
        points, rows, successes = _solve(scores, side, tol, solver, is_general)
        weights = rows[: len(zeros)] if instance.worst else instance.weights
        floors = zeros if instance.floors is None else rows[-len(zeros) :]
        points["prices"] = np.array(prices := Prices(weights, floors, successes))
        return Met(judge(instance, scores, points, success), points, prices, margin, margin_weights)

    def faults(met: Met) -> tuple[bool, bool, float]:
        lower, upper, missed, drift = met.judged
        is_open = not -BOUND_EXCESS <= upper - lower <= tol
        return not (missed <= FLOOR_TOLERANCE and drift <= FLOOR_TOLERANCE), is_open, missed

    outcomes: list[Met] = []
    for is_general in (False, True) if _has_second_method(instance, scores, solver) else (False,):
        for penalty in _PENALTIES[: 1 if instance.floors is None else None]:
            outcomes.append(met := attempt(penalty, is_general))
            # Where the penalty binds, a higher one misses the floors by less.
            is_final = (
                met.judged.missed <= _BARELY_MISSED or met.prices.floors.sum() < 0.9 * penalty
            )
            if (is_final and not any(faults(met)[:2])) or not current_watch().seconds_left():
                return min(outcomes, key=faults)
        if not any(faults(min(outcomes, key=faults))[:2]):
            break
    return min(outcomes, key=faults)


def _has_second_method(instance: Instance, scores: Scores, solver: str) -> bool:
    """Whether the general conic solver may follow the method for blocks."""
    if not (isinstance(scores, BlockScores) and instance.has_demands and backend(solver).compiles):
        return False
    return sum(math.prod(shape) for shape, _ in scores.shapes()) <= _MOST_GENERAL_ENTRIES


def _solve(
    scores: Scores, side: SideProgram, tol: float, solver: str, is_general: bool = False
) -> SideSolution:
    from fapure_jax.solvers.demands.on_feasible_set import solve_blocks_on_set, solve_on_set

    if isinstance(scores, ConicScores):
        return solve_on_set(scores, side, tol / 10, solver)
    assert isinstance(scores, BlockScores)
    if not len(side.offsets):
        return _average(scores, side, tol, solver)
    if is_general or not backend(solver).compiles:
        return solve_blocks_on_set(scores, side, tol / 10, solver)
    largest = max(block.shape[-1] for block in scores.states)
    with np.errstate(all="ignore"):
        is_worst_alone = side.success is None and len(side.gains) == 1 and not side.offsets.any()
        if is_worst_alone and not side.weights.any() and largest > _LARGEST_QUICK_NEWTON:
            from fapure_jax.solvers.demands.reweighting import solve_by_reweighting

            found = solve_by_reweighting(scores, tol / 2, solver)
            if largest > _LARGEST_NEWTON or _worst_gap(scores, found) <= 0.75 * tol:
                return found
        from fapure_jax.solvers.demands.on_blocks import solve_on_blocks

        with blas_threads(largest**2 // 2):
            return solve_on_blocks(scores, side, tol / 10)


def _worst_gap(scores: BlockScores, found: SideSolution) -> float:
    least = scores.attained(scores.protocol(found.points, found.rows, None))[0].min()
    return scores.support(found.rows, 0 * found.rows, found.points) - least


def _average(scores: BlockScores, side: SideProgram, tol: float, solver: str) -> SideSolution:
    """A program with no rows, which the solvers of channel programs take as it is."""
    weights, outputs = side.weights, scores.outputs
    is_large = max(block.shape[-1] for block in scores.states) > _LARGEST_NEWTON
    is_few = len(weights) <= _MOST_DIAGONALISED
    if side.success is None and is_large and is_few and backend(solver).compiles:
        from fapure_jax.solvers.demands.heavy_levels import solve_on_heavy_levels

        with np.errstate(all="ignore"), blas_threads(0):
            points = solve_on_heavy_levels(scores, weights, tol)
        return SideSolution(points, np.zeros(0), 0 * weights)
    program = ChannelProgram(scores.operators(weights, 0 * weights))
    if side.success is not None:
        blocks = [without_last_level(block, outputs) for block in program.blocks]
        states = [np.tensordot(weights, block, 1) for block in scores.states]
        program = ChannelProgram(blocks, states, np.float64(side.success))
    _, (factors, duals, multiplier) = best_channels(program, outputs, tol / 2, solver)
    return SideSolution(block_points(factors, duals), np.zeros(0), multiplier * weights)
