"""The worst case of a deterministic channel program, from solves of its average.

By the minimax theorem the worst case is the least, over weights on the cases, of the best average.
Each solve bounds it from above, and gives a map. The best mixture of those maps bounds it from
below, and is a small linear program (Dantzig and Wolfe's column generation). A single map that is
best at the right weights need not be the worst-case map, so the mixture is needed.
"""

import numpy as np
from scipy.optimize import linprog

from fapure_jax.solvers.channel.best_channels import best_channels
from fapure_jax.solvers.channel.resume import Trail, following
from fapure_jax.solvers.demands.side_program import SideSolution
from fapure_sdp.channel_sdp.case_scores import BlockScores, block_points
from fapure_sdp.channel_sdp.program import ChannelProgram, factorise
from fapure_sdp.watch import current_watch, watching

# The solves that it may take: this many, and so many more for each case.
_FIRST_SOLVES, _SOLVES_PER_CASE = 40, 15
# A solve is taken to this share of the gap that is left.
_ACCURACY = 0.02


def solve_by_reweighting(scores: BlockScores, tol: float, solver: str) -> SideSolution:
    """The best mixture found, with the dual point and the weights of the least bound."""
    count, watch = len(scores.rewards), current_watch()
    weights = np.full(count, 1 / count)
    maps, tried, fidelities = [], [], np.zeros((0, count))
    trail, lower, upper, best, shares = Trail(tol), 0.0, np.inf, None, np.ones(1)
    budget = range(_FIRST_SOLVES + _SOLVES_PER_CASE * count)
    for step in budget:
        program = ChannelProgram(scores.operators(weights, 0 * weights))
        accuracy = max(tol / 2, _ACCURACY * min(upper - lower, 1 - lower, 0.01))
        with following(trail), watching(display=lambda _: None):
            (_, bound, chois), points = best_channels(
                program, scores.outputs, accuracy, solver, True
            )
        if best is None or bound < upper:
            upper, best = bound, (weights, points.duals)
        maps.append(chois)
        tried.append(weights)
        fidelities = np.vstack([fidelities, scores.attained(chois)[0]])
        shares, cutting = _best_mixture(
            fidelities, min(upper, 1.0), max(min(upper, 1) - lower, tol)
        )
        lower = (shares @ fidelities).min()
        if watch.display:
            watch.display(upper - lower)
        if upper - lower <= tol or not watch.seconds_left():
            break
        # Cutting planes alone converge slowly, and the extrapolation alone may not converge.
        weights = (best[0] + cutting) / 2 if step % 3 == 2 else _equalising(tried, fidelities)
    assert best is not None
    used = np.flatnonzero(shares)
    mixed = [sum(shares[k] * maps[k][b] for k in used) for b in range(len(scores.states))]
    factors = [factorise(choi) for choi in mixed]
    return SideSolution(block_points(factors, best[1]), best[0], 0 * weights)


def _best_mixture(
    fidelities: np.ndarray, level: float, gap: float
) -> tuple[np.ndarray, np.ndarray]:
    """The shares of the maps with the highest least fidelity, and the weights that prove it."""
    maps, cases = fidelities.shape
    # The solver's tolerances are absolute, so the differences that matter are made of order 1.
    table = np.minimum((fidelities - level) / gap, 1e9)
    found = linprog(
        -np.eye(maps + 1)[-1],
        np.hstack([-table.T, np.ones((cases, 1))]),
        np.zeros(cases),
        np.append(np.ones(maps), 0)[None],
        [1.0],
        [(0, None)] * maps + [(None, None)],
    )
    if not found.success:
        return np.eye(maps)[fidelities.min(axis=1).argmax()], np.full(cases, 1 / cases)
    shares, weights = found.x[:-1].clip(0), (-found.ineqlin.marginals).clip(0)
    return shares / shares.sum(), weights / weights.sum()


def _equalising(tried: list[np.ndarray], fidelities: np.ndarray) -> np.ndarray:
    """Weights under which the cases should err equally often.

    A case's weight grows with its error. The last few such updates are extrapolated in the
    logarithms of the weights, by Anderson's method.
    """
    recent = sorted(range(len(tried)), key=lambda k: tried[k] @ fidelities[k])[: len(tried[0]) + 1]
    weights, errors = np.array(tried)[recent], np.maximum(1 - fidelities[recent], 1e-16)
    logs = np.log(weights + 1e-30)
    updates = np.log(errors / (weights * errors).sum(axis=1, keepdims=True)).clip(-3, 3)
    # A case that has all but no weight, and errs less than the others, is settled.
    residuals = np.sqrt(weights[0]) * updates
    mixing = np.linalg.lstsq((residuals[0] - residuals[1:]).T, residuals[0], rcond=1e-6)[0]
    images = logs + updates
    change = images[0] - mixing @ (images[0] - images[1:]) - logs[0]
    moved = weights[0] * np.exp(change.clip(-4, 4)) + 1e-14
    return moved / moved.sum()
