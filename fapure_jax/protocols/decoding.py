"""The faces of the recovery after a given encoder, and of "prep" with other inputs."""

import dataclasses
import functools
import math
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
from fapure_sdp.channel_sdp.program import ChannelBounds, ChannelPoints, ChannelProgram, certify
from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.families.assisted.block_recovery import BlockRecovery
from fapure_sdp.families.assisted.links import transfer_matrix
from fapure_sdp.families.assisted.network import Slopes, net_of_success
from fapure_sdp.families.assisted.reach import MOST_LEVELS
from fapure_sdp.families.assisted.syndromes import Encoded, Syndromes
from fapure_sdp.families.decoding import on_inputs
from fapure_sdp.families.decoding.after_encoder import AfterEncoder
from fapure_sdp.families.decoding.after_long_code import AfterLongCode
from fapure_sdp.families.decoding.other_inputs import OtherInputs
from fapure_sdp.families.recovery.dual import expanded_dual
from fapure_sdp.limits import require_memory

# An entry this far below the largest is taken for zero, where the bounds are then charged for it.
_NEGLIGIBLE = 1e-15


class _Solution(NamedTuple):
    upper: Tensor
    choi: Tensor
    points: dict[str, Tensor]


class CodeData(NamedTuple):
    """What the fidelity of an explicit encoder and decoder depends on. Any of it may be traced."""

    ensemble: Tensor
    channel: Tensor
    encoder: Tensor
    success: Tensor


class Tangent(NamedTuple):
    """A protocol's `Slopes`, the multiplier of its success, and where the slopes were taken."""

    slopes: Slopes
    multiplier: np.ndarray
    channel: np.ndarray
    encoder: np.ndarray | None = None


def to_first_order(data: CodeData, tangent: Tangent | None) -> Tensor:
    """The Lagrangian of a fixed decoder, to first order in the noise and in the encoder."""
    assert tangent is not None
    slopes = tangent.slopes
    score = (net_of_success(data.ensemble, tangent.multiplier) * slopes.ensemble).sum()
    if slopes.channel is not None:
        score += ((data.channel - tangent.channel) * slopes.channel).sum()
    if tangent.encoder is not None:
        score += ((data.encoder - tangent.encoder) * slopes.encoder).sum()
    return score.real if data.success is None else score.real / data.success


def solve_on_inputs(statement: Statement) -> Evaluation:
    problem = dataclasses.replace(statement.problem, settings=on_inputs(statement.problem.settings))
    found = solve_recovery(Statement(problem, statement.program.equal, statement.concrete))
    return dataclasses.replace(found, program=OtherInputs(statement.program.copies, found.program))


def solve_after_encoder(statement: Statement) -> Evaluation:
    """The best channel on all that leaves the noise."""
    if isinstance(statement.program, AfterLongCode):
        return _solve_after_long_code(statement)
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


def _solve_after_long_code(statement: Statement) -> Evaluation:
    """The best channel for each syndrome of the code."""
    problem, settings = statement.problem, statement.problem.settings
    program: AfterLongCode = statement.program
    if is_abstract(problem):
        raise InputError(
            f"The recovery after a code of more than {MOST_LEVELS} levels does not run under jit "
            "or vmap. Use solve, or jax.grad alone."
        )
    instance, in_noise = statement.instance(), statement.concrete is None
    found: list[tuple[ChannelBounds, dict[str, np.ndarray]]] = []
    data = CodeData(program.ensemble(instance), instance.channel, problem.encoder, problem.success)

    def solve(concrete: CodeData) -> tuple[Tensor, Tangent | None]:
        ensemble, channel, kraus, success = jax.tree.map(np.asarray, concrete)
        encoded = Encoded(ensemble, kraus, transfer_matrix(channel, instance.sent), program.copies)
        recovery = BlockRecovery(encoded, Syndromes.of(encoded), success and float(success))
        require_small_syndromes(recovery, settings.solver)
        _, points = best_by_syndrome(recovery, settings.tol, settings.solver)
        lower, _, chois = bounds = recovery.certified(points)
        found.append((bounds, points))
        if not is_traced(data):
            return lower, None
        net = encoded._replace(ensemble=net_of_success(ensemble, points["multiplier"]))
        slopes = recovery.syndromes.slopes(net, chois, in_noise)
        return lower, Tangent(slopes, points["multiplier"], channel, kraus)

    value, _ = optimum(solve, to_first_order, data)
    bounds, points = found[0]
    return Evaluation(value, bounds.upper, points, program, backend(settings.solver).name)


def require_small_syndromes(recovery: BlockRecovery, solver: str) -> None:
    """Refuse a recovery whose blocks are too large to solve."""
    sizes, probabilistic = recovery.syndromes.sizes, recovery.success is not None
    if max(sizes) > MOST_LEVELS:
        raise LimitError(
            f"The recovery after this code has a block of {max(sizes):,} levels, and the limit is "
            f"{MOST_LEVELS}. A longer code must have syndromes that the noise keeps apart: "
            "stabilisers under Pauli noise, or parities or numbers of excitations under damping."
        )
    needed = solver_bytes(sizes, recovery.outputs, True, probabilistic, solver)
    require_memory("The recovery after this code", recovery.encoded.uses, lambda _: needed)


def best_by_syndrome(
    recovery: BlockRecovery, tol: float, solver: str
) -> tuple[ChannelBounds, dict[str, np.ndarray]]:
    """The best decoder for each syndrome, and the points of its certificate. The bounds are those
    of the blocks alone; `BlockRecovery.certified` gives those of all decoders."""
    blocks, states, success = recovery.program
    # Most syndromes have the same block as others, where an error fell on an equivalent qubit.
    scale = [max(float(abs(block).max()), 1e-300) for block in blocks]
    keys = [
        (round(math.log(size), 12), ((block / size).round(13) + 0.0).tobytes())
        for block, size in zip(blocks, scale, strict=True)
    ]
    firsts = {key: place for place, key in reversed([*enumerate(keys)])}
    places, kinds, counts = np.unique(
        [firsts[key] for key in keys], return_inverse=True, return_counts=True
    )
    merged = [
        [count * matrices[place] for place, count in zip(places, counts, strict=True) if matrices]
        for matrices in (blocks, states)
    ]
    program = ChannelProgram(merged[0], merged[1], success)
    bounds, (factors, duals, multiplier) = best_channels(program, recovery.outputs, tol / 2, solver)
    duals = [duals[kind] / counts[kind] for kind in kinds]
    points = recovery.points(ChannelPoints([factors[kind] for kind in kinds], duals, multiplier))
    return bounds._replace(chois=[bounds.chois[kind] for kind in kinds]), points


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
