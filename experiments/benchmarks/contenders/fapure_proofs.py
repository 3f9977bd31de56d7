"""fapure's search over rotations, with and without a proof, and the size of a grid in its place."""

import math
from typing import Any
from unittest import mock

import numpy as np

import fapure_jax as fp
from experiments.benchmarks.contenders import Call
from experiments.benchmarks.contenders.tasks import four_states
from experiments.tasks import ROTATIONS, bell_states


def found_angle(copies: int) -> Call:
    physics = four_states(0.05)

    def call(tol: float) -> dict[str, Any]:
        result = fp.optimize(physics, "postp", copies=copies, pre=fp.RotationY(), tol=tol)
        return {"values": result.fidelity, "upper": result.upper}

    return call


def proven_angle(copies: int) -> Call:
    physics = four_states(0.05)
    return lambda gap: _proven(
        [fp.optimize(physics, "postp", copies=copies, pre=fp.RotationY(), prove=gap)]
    )


def bell(targets: str, success: float, copies: int, survivals: list[float]) -> Call:
    """The solves of the search count too. It has one start, as the proof finds what that misses."""
    from fapure_jax.search import climb

    options: Any = {"copies": copies, "success": success, "pre": ROTATIONS, "starts": 1}

    def call(gap: float) -> dict[str, Any]:
        results, solves = [], []
        for survival in survivals:
            with mock.patch.object(climb, "advance", wraps=climb.advance) as advance:
                result = fp.optimize(
                    bell_states(targets, survival), "postp", prove=gap, tol=gap / 100, **options
                )
            searched = sum(int(step.args[0].active.sum()) for step in advance.call_args_list)
            assert result.proof is not None
            solves.append(searched + result.proof.solves)
            results.append(result)
        plain, sharp = zip(*(grid_solves(result, gap) for result in results), strict=True)
        return _proven(results) | {"counts": {"solves": solves, "grid": plain, "sharp grid": sharp}}

    return call


def grid_solves(result: fp.Result, gap: float) -> tuple[int, int]:
    """The points of a uniform grid whose best is within `gap` of the best of the family.

    The first count rests on Bernstein's inequality, and the second on the proof's own bounds on the
    curvature. Both use the proof's symmetries, and take exact solves with one multiplier for all.
    """
    from fapure_sdp.proofs.box_bound import Domain
    from fapure_sdp.proofs.chart import Chart
    from fapure_sdp.proofs.corner import Corner
    from fapure_sdp.proofs.response import Response

    assert result.proof is not None and result.proof.cover is not None
    response = Response(result.task.setup(result.pre), result.settings)
    domain = Domain(response, Chart(result.proof.kinds, result.proof.cover.ends))
    size, best = domain.chart.size, result.fidelity
    slope = 1.0 if result.success == 1 else best
    corner = Corner(best, result.success, slope, slope)

    def points(steps: np.ndarray) -> int:
        return math.prod(int(k) + (not wraps) for k, wraps in zip(steps, domain.wraps, strict=True))

    # F ≤ (the best corner) + Σ n² h² / (16 · success), and each angle gets an equal share.
    step = math.sqrt(16 * result.success * gap / size) / result.copies
    steps = np.ceil(domain.spans / step).clip(1)
    # What each angle adds grows as h², so a sample of those boxes tells how wide they could be.
    lows = np.random.default_rng(0).uniform(0, 1 - 1 / steps, (256, size))
    boxes = np.stack([lows, lows + 1 / steps], axis=1)
    known = {place: corner for box in domain.places(boxes) for place in box}
    slack = domain.bounds(boxes, known).slack.max(axis=0)
    return points(steps), points(np.ceil(steps * np.sqrt(slack * size / gap)).clip(1))


def _proven(results: list[fp.Result]) -> dict[str, Any]:
    if any(result.status != "proven" for result in results):
        raise RuntimeError("A proof fell short of its gap.")
    bounds = np.array([(result.fidelity, result.family_upper) for result in results])
    return {"values": bounds[:, 0], "upper": bounds[:, 1]}
