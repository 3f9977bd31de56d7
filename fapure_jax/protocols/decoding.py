"""The faces of the recovery after a given encoder, and of "prep" with other inputs."""

import dataclasses
import functools
from typing import NamedTuple

import jax
import numpy as np
from scipy.sparse.csgraph import connected_components

from fapure_jax.protocols.problem import Evaluation, Statement
from fapure_jax.protocols.recovery.evaluation import solve_recovery
from fapure_jax.runtime import is_abstract, is_traced
from fapure_jax.solvers.backends import backend
from fapure_jax.solvers.channel.best_channels import best_channels, solver_bytes
from fapure_jax.solvers.envelope import optimum
from fapure_sdp.arrays import Tensor, inner, trace_output
from fapure_sdp.channel_sdp.program import ChannelPoints, ChannelProgram, certify
from fapure_sdp.errors import InputError
from fapure_sdp.families.decoding import on_inputs
from fapure_sdp.families.decoding.after_encoder import AfterEncoder
from fapure_sdp.families.decoding.other_inputs import OtherInputs
from fapure_sdp.families.recovery.dual import expanded_dual
from fapure_sdp.limits import require_memory

# An entry this far below the largest is taken for zero, where the bounds are then charged for it.
_NEGLIGIBLE = 1e-15


class _Solution(NamedTuple):
    upper: Tensor
    choi: Tensor
    points: dict[str, Tensor]


def solve_on_inputs(statement: Statement) -> Evaluation:
    problem = dataclasses.replace(statement.problem, settings=on_inputs(statement.problem.settings))
    found = solve_recovery(Statement(problem, statement.program.equal, statement.concrete))
    return dataclasses.replace(found, program=OtherInputs(statement.program.copies, found.program))


def solve_after_encoder(statement: Statement) -> Evaluation:
    """The best channel on all that leaves the noise."""
    problem, settings = statement.problem, statement.problem.settings
    program: AfterEncoder = statement.program
    if is_abstract(problem) and not backend(settings.solver).compiles:
        raise InputError('Under jit or vmap, the recovery after an encoder needs solver="auto".')
    stated = program.channel_program(statement.instance(), problem.encoder, problem.success)
    solve = functools.partial(
        _solve,
        copies=settings.copies,
        dim=problem.task.dim,
        tol=settings.tol,
        solver=settings.solver,
    )
    value, (upper, _, points) = optimum(solve, _lagrangian, stated)
    points |= {"encoder": problem.encoder}
    return Evaluation(value, upper, points, program, backend(settings.solver).name)


def _solve(
    program: ChannelProgram, copies: int, dim: int, tol: float, solver: str
) -> tuple[Tensor, _Solution]:
    def require_room(sizes: list[int]) -> None:
        needed = solver_bytes(sizes, dim, True, program.success is not None, solver)
        require_memory("The recovery after this encoder", copies, lambda _: needed)

    if is_traced(program):
        require_room([len(program.blocks[0]) // dim])
        blocks, states = ([block[None] for block in part] for part in program[:2])
        (lower, upper, [choi]), ([factor], [dual], multiplier) = best_channels(
            ChannelProgram(blocks, states, program.success), dim, tol / 2, solver
        )
        choi, factor, dual = choi[0], factor[0], dual[0]
    else:
        program = jax.tree.map(np.asarray, program)
        syndromes = _syndromes(program.blocks[0], dim)
        require_room([len(levels) for levels in syndromes])
        [factor], [dual], multiplier = points = _by_syndrome(program, syndromes, dim, tol, solver)
        lower, upper, [choi] = certify(program, points, dim)
    return lower, _Solution(upper, choi, {"factor": factor, "dual": dual, "multiplier": multiplier})


def _syndromes(operator: np.ndarray, dim: int) -> list[np.ndarray]:
    """The sets of input levels that Ξ does not connect. The decoder may measure which it has."""
    weights = abs(operator).reshape((len(operator) // dim, dim) * 2).max(axis=(1, 3))
    count, labels = connected_components(weights > _NEGLIGIBLE * weights.max(), directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def _by_syndrome(
    program: ChannelProgram, syndromes: list[np.ndarray], dim: int, tol: float, solver: str
) -> ChannelPoints:
    """Points of the whole program, from those of its blocks."""

    def rows(levels: np.ndarray, width: int) -> np.ndarray:
        return (levels[:, None] * width + np.arange(width)).ravel()

    def parts(matrices: list[np.ndarray], width: int) -> list[np.ndarray]:
        is_real = all(abs(m.imag).max() <= _NEGLIGIBLE * abs(m).max() for m in program.blocks)
        matrices = [np.real(matrix) if is_real else matrix for matrix in matrices]
        return [m[np.ix_(*[rows(s, width)] * 2)] for m in matrices for s in syndromes]

    blocks, states, success = program
    split = ChannelProgram(parts([*blocks], dim), parts([*states], 1), success)
    _, points = best_channels(split, dim, tol / 2, solver)
    levels, width = len(blocks[0]) // dim, dim + (success is not None)
    factor = np.zeros((levels * width,) * 2, np.result_type(*points.factors))
    for syndrome, part in zip(syndromes, points.factors, strict=True):
        # A padded solve leaves spare columns, which a triangular factor does without.
        square = np.asarray(np.linalg.qr(part.T, mode="r")).T
        places = rows(syndrome, width)
        factor[np.ix_(places, places[: square.shape[1]])] = square
    embeddings = [np.eye(levels)[None][:, :, syndrome] for syndrome in syndromes]
    dual = expanded_dual(split, points, dim, embeddings).marginal
    return ChannelPoints([factor], [dual], np.asarray(points.multiplier, float))


def _lagrangian(program: ChannelProgram, solution: _Solution) -> Tensor:
    [operator], states, success = program
    score = inner(solution.choi, operator)
    if success is None:
        return score
    accepted = inner(trace_output(solution.choi, len(operator) // len(states[0])), states[0])
    return (score - solution.points["multiplier"] * accepted) / success
