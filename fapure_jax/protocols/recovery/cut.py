"""Solve a recovery problem on the subspaces of a `Cut`, which are chosen from its values."""

import dataclasses
import functools
from collections.abc import Sequence

import jax
import numpy as np

from fapure_jax.protocols.problem import Evaluation, Problem
from fapure_jax.protocols.recovery.truncated import DROPPED, Solution, first_order_lagrangian, plan
from fapure_jax.runtime import concrete, is_abstract, is_traced
from fapure_jax.solvers.backends import backend
from fapure_jax.solvers.channel.accelerated import ascend_apart, gap
from fapure_jax.solvers.channel.ascent import BlockPoint
from fapure_jax.solvers.channel.best_channels import best_channels, solver_bytes
from fapure_jax.solvers.envelope import optimum
from fapure_jax.solvers.threads import blas_threads, in_parallel
from fapure_sdp.arrays import Tensor
from fapure_sdp.channel_sdp import graded
from fapure_sdp.channel_sdp.program import ChannelPoints, ChannelProgram, factorise
from fapure_sdp.families.options import Settings
from fapure_sdp.families.recovery.blocks import CHUNK, Recovery, recovery_program
from fapure_sdp.families.recovery.certificate import final_bounds, store
from fapure_sdp.families.recovery.cut import Cut, Truncated
from fapure_sdp.families.recovery.cyclic import CyclicCut
from fapure_sdp.families.recovery.program import OnBlocks
from fapure_sdp.families.recovery.truncation import widen
from fapure_sdp.limits import require_memory

# The share of `tol` that the solver gets.
_SOLVER = 0.8
# What is dropped is known to rounding only, which a success probability divides.
_LEAST_GAP = 1e-12
_MOST_STEPS = 5000


def truncated_program(recovery: Recovery, problem: Problem, program: OnBlocks) -> Truncated | None:
    """The truncated program that suits the values, if one does."""
    settings, data = problem.settings, (recovery, problem.success)
    if is_abstract(data) or not backend(settings.solver).compiles:
        return None
    recovery, success = jax.tree.map(lambda leaf: np.asarray(concrete(leaf)), data)
    copies, allowed = settings.copies, settings.tol * (1 if success is None else float(success))
    if isinstance(program, Truncated):
        found = program
        copies = plan((recovery, success), copies, settings.tol).used
    elif allowed < _LEAST_GAP or copies == 1:
        return None
    elif recovery.states.shape[-1] > 2 and len(recovery.weights) <= CHUNK:
        from fapure_sdp.families.recovery.heavy_diagrams import HeavyDiagrams

        found = HeavyDiagrams(copies, program.form, copies)
    elif recovery.states.shape[-1] == 2 and program.form == "postp" and not is_traced(data):
        from fapure_sdp.families.recovery.heavy_sectors import HeavySectors

        found = HeavySectors(copies, program.form, copies)
    else:
        return None
    return found if found.cut.suits(recovery, copies, DROPPED * max(allowed, _LEAST_GAP)) else None


def solve_cut(recovery: Recovery, problem: Problem, program: Truncated) -> Evaluation:
    """The differentiable optimum and its bound; for concrete input, its points too."""
    data, settings = (recovery, problem.success), problem.settings

    def solve(values: tuple[Recovery, Tensor]) -> tuple[Tensor, Solution]:
        with blas_threads(0):
            return _solve(jax.tree.map(np.asarray, values), program, settings, is_traced(data))

    value, solution = optimum(solve, first_order_lagrangian, data)
    if not is_traced(data):
        program = dataclasses.replace(program, used=int(solution.used))
    return Evaluation(
        value, solution.upper, solution.points, program, backend(settings.solver).name
    )


def _solve(
    data: tuple[Recovery, Tensor], program: Truncated, settings: Settings, differentiated: bool
) -> tuple[Tensor, Solution]:
    (recovery, asked), copies = data, settings.copies
    used, thinned, success, budget = plan(data, copies, settings.tol)
    estimate = functools.partial(_bytes, program.cut, recovery, budget, success, settings.solver)
    require_memory(f"{program.form!r} on its heavy levels", used, estimate)
    cut = program.cut.choose(recovery, used, DROPPED * budget, in_parallel)
    lower, upper, chois, points = _best(cut, success, _SOLVER * settings.tol, settings.solver)
    multiplier = float(points.multiplier)
    lower, upper = widen(lower, upper, cut.retained, multiplier, float(success or 1))
    bounds = final_bounds(recovery, lower, upper, used, copies, float(asked or 1))

    response = cut.response(chois, multiplier) if differentiated else (None, None)
    stored = {} if differentiated else store(points, None) | cut.stored()
    lower, upper, used, thinned = map(np.float64, (*bounds, used, thinned))
    return lower, Solution(upper, *response, points.multiplier, used, thinned, stored)


def _best(
    cut: Cut, success: Tensor, tol: float, solver: str
) -> tuple[float, float, Sequence[np.ndarray], ChannelPoints]:
    if isinstance(cut, CyclicCut) and success is None:
        factors, duals, lowers, uppers = zip(*_best_graded(cut, tol, solver), strict=True)
        points = ChannelPoints(factors, duals, np.zeros(()))
        return sum(lowers), sum(uppers), cut.graded_chois(factors), points
    program = recovery_program(cut.blocks, cut.recovery, success)
    (lower, upper, chois), points = best_channels(program, cut.recovery.outputs, tol, solver)
    return lower, upper, chois, points


def _best_graded(cut: CyclicCut, tol: float, solver: str) -> list[BlockPoint]:
    """Blocks on which the ascent stalls are solved whole, by every method, and graded again."""
    stacks, order = cut.stacks(), cut.cycle.order
    found = ascend_apart(stacks, tol, 2, lambda stack: min(200 + stack[0].size, _MOST_STEPS))
    for index in np.argsort([-gap(point) for point in found]):
        if sum(map(gap, found)) <= tol or gap(found[index]) <= tol / len(found):
            break
        stack, labels = stacks[index], cut.classes[index].labels()
        whole = ChannelProgram([graded.scatter(stack, labels, 2)])
        (_, _, [choi]), (_, [dual], _) = best_channels(whole, 2, tol / len(found), solver)
        lower, factor = graded.attained(stack, factorise(graded.gather(choi, labels, order)), 2)
        dual = graded.gather(dual, labels, order)
        again = BlockPoint(factor, dual, lower, graded.dual_bound(stack, dual))
        found[index] = min(found[index], again, key=gap)
    return found


def _bytes(
    kind: type[Cut], recovery: Recovery, budget: float, success: Tensor, solver: str, copies: int
) -> float:
    building, inputs, order = kind.size(recovery, copies, DROPPED * budget)
    may_fail = success is not None
    solving = solver_bytes(inputs, recovery.outputs, recovery.is_complex, may_fail, solver)
    return building + solving / (1 if may_fail else order)
