"""The best channel on each of several blocks, and its certificate.

    maximise  Σ Tr[J Ξ]   with J ⪰ 0, Tr_out J = 1
    minimise  Σ Tr Y      with Y ⊗ 1 ⪰ Ξ

A probabilistic protocol gets one more output level, which means failure. The constraint
Σ Tr[J C] = success then couples the blocks, and its multiplier λ turns Ξ into Ξ − λC.

A primal point is a factor K with J = KK†, so it is positive by construction. Every function
takes NumPy or JAX arrays, and a block may be a stack of blocks.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from fapure_sdp.arrays import Tensor, dagger, inner, kron, namespace, trace, trace_output
from fapure_sdp.rounding import rounding

# How a factorisation is applied to stacks of matrices: each(function, *stacks).
Each: TypeAlias = Callable[..., Tensor]


class ChannelProgram(NamedTuple):
    """Blocks Ξ ⪰ 0. A probabilistic program also has the average input's blocks, and `success`."""

    blocks: Sequence[Tensor]
    states: Sequence[Tensor] = ()
    success: Tensor = None


class ChannelPoints(NamedTuple):
    """A primal and a dual point, which need not be feasible."""

    factors: Sequence[Tensor]
    duals: Sequence[Tensor]
    multiplier: Tensor


class ChannelBounds(NamedTuple):
    """Bounds on the optimum, given success, and the Choi matrices that attain the lower one."""

    lower: Tensor
    upper: Tensor
    chois: Sequence[Tensor]


class Coupled(NamedTuple):
    """A probabilistic program's blocks, on the outputs and the failure level.

    Attributes:
        acceptances: The operators C, scaled so that a protocol that never fails scores 1.
    """

    objectives: Sequence[Tensor]
    acceptances: Sequence[Tensor]


def couple(program: ChannelProgram, outputs: int) -> Coupled:
    """Add the failure level to a probabilistic program's blocks."""
    blocks, states, _ = program
    total = sum(trace(state).sum() for state in states)
    succeeds = np.diag([1.0] * outputs + [0.0])
    objectives = []
    for block in blocks:
        batch, inputs = block.shape[:-2], block.shape[-1] // outputs
        tensor = block.reshape(*batch, inputs, outputs, inputs, outputs)
        widths = [(0, 0)] * len(batch) + [(0, 0), (0, 1)] * 2
        size = inputs * (outputs + 1)
        objectives.append(namespace(block).pad(tensor, widths).reshape(*batch, size, size))
    return Coupled(objectives, [kron(state / total, succeeds) for state in states])


def without_last_level(matrix: Tensor, outputs: int) -> Tensor:
    """The part of a matrix on inputs ⊗ (outputs + 1 levels) that avoids the last level."""
    levels = np.flatnonzero(np.arange(matrix.shape[-1]) % (outputs + 1) < outputs)
    return matrix[..., levels[:, None], levels]


def normalise(factor: Tensor, outputs: int) -> Tensor:
    """The nearest factor whose Choi matrix is trace preserving."""
    rows = factor.reshape(*factor.shape[:-2], factor.shape[-2] // outputs, -1)
    left, _, right = namespace(factor).linalg.svd(rows, full_matrices=False)
    return (left @ right).reshape(factor.shape)


def factorise(choi: Tensor) -> Tensor:
    """A factor of the positive part of a Hermitian matrix."""
    xp = namespace(choi)
    values, vectors = xp.linalg.eigh(choi)
    return vectors * xp.sqrt(xp.maximum(values, 0))[..., None, :]


def dual_bound(block: Tensor, dual: Tensor) -> Tensor:
    """A bound on Tr[J Ξ] over all channels, from any Hermitian Y.

    Tr[J Ξ] = Tr Y − Tr[J (Y ⊗ 1 − Ξ)]. As J has trace `inputs` and no eigenvalue above `outputs`,
    the last term is least when J fills the lowest eigenvectors.
    """
    inputs = dual.shape[-1]
    outputs = block.shape[-1] // inputs
    slack = namespace(block, dual).linalg.eigvalsh(kron(dual, np.eye(outputs)) - block)
    return trace(dual) - least_overlap(slack, outputs) + dual_rounding(dual, slack)


def dual_rounding(dual: Tensor, slack: Tensor) -> Tensor:
    """The rounding of Tr Y less the `least_overlap` of these eigenvalues. Both may be huge."""
    diagonal = abs(dual.diagonal(axis1=-2, axis2=-1)).sum(axis=-1)
    return rounding(diagonal + dual.shape[-1] * abs(slack).max(axis=-1), slack.shape[-1])


def least_overlap(eigenvalues: Tensor, outputs: int) -> Tensor:
    """A bound from below on Tr[J S] over all channels, from the ascending eigenvalues of S."""
    return eigenvalues @ _fullest_spectrum(eigenvalues.shape[-1], outputs)


@functools.lru_cache(maxsize=256)
def _fullest_spectrum(size: int, outputs: int) -> np.ndarray:
    return np.clip(size // outputs - outputs * np.arange(size), 0.0, outputs)


def _at_once(function: Callable[..., Tensor], *stacks: Tensor) -> Tensor:
    return function(*stacks)


def channel_chois(factors: Sequence[Tensor], outputs: int, each: Each = _at_once) -> list[Tensor]:
    """The channels nearest to these factors."""
    normalised = (each(lambda factor: normalise(factor, outputs), stack) for stack in factors)
    return [factor @ dagger(factor) for factor in normalised]


def instrument_chois(
    chois: Sequence[Tensor], acceptances: Sequence[Tensor], outputs: int, success: Tensor
) -> list[Tensor]:
    """The success branches of channels with a failure level, adjusted to meet `success`."""
    xp = namespace(*chois, success)
    reached = sum(inner(choi, c).sum() for choi, c in zip(chois, acceptances, strict=True))
    # Too much success is thrown away at random; too little is made up with a blind guess.
    kept = success / xp.maximum(reached, success)
    guessed = xp.maximum(success - reached, 0) / xp.maximum(1 - reached, 1e-300)
    branches = []
    for choi in chois:
        inputs = choi.shape[-1] // (outputs + 1)
        branch = without_last_level(choi, outputs)
        failure = np.eye(inputs) - trace_output(branch, outputs)
        branches.append(kept * branch + guessed * kron(failure, np.eye(outputs) / outputs))
    return branches


def certify(
    program: ChannelProgram, points: ChannelPoints, outputs: int, each: Each = _at_once
) -> ChannelBounds:
    """The bounds that any points prove."""
    blocks, _, success = program
    if success is None:
        chois = channel_chois(points.factors, outputs, each)
        shifted, offset, success = blocks, 0.0, 1.0
    else:
        coupled = couple(program, outputs)
        chois = channel_chois(points.factors, outputs + 1, each)
        chois = instrument_chois(chois, coupled.acceptances, outputs, success)
        offset = points.multiplier
        shifted = [objective - offset * c for objective, c in zip(*coupled, strict=True)]
    lower = sum(inner(choi, block).sum() for choi, block in zip(chois, blocks, strict=True))
    upper = sum(each(dual_bound, *pair).sum() for pair in zip(shifted, points.duals, strict=True))
    if program.success is not None:
        # A protocol that seldom succeeds may act fully where Ξ vanishes, but for its rounding.
        pairs = zip(chois, blocks, strict=True)
        lower -= rounding(sum(inner(abs(choi), abs(block)).sum() for choi, block in pairs))
    return ChannelBounds(lower / success, upper / success + offset, chois)
