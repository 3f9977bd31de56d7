"""The dual point of a recovery problem on the full copies."""

import functools
from collections.abc import Sequence

import numpy as np

from fapure_sdp.channel_sdp.program import ChannelPoints, ChannelProgram, couple
from fapure_sdp.families.recovery.blocks import Recovery, alike, best_scores
from fapure_sdp.physics.dual import Dual


def expanded_dual(
    program: ChannelProgram, points: ChannelPoints, outputs: int, embeddings: Sequence[np.ndarray]
) -> Dual:
    """Spread each block's Y over its isometries, of shape (multiplicity, d^n, inputs)."""
    blocks, multiplier = program.blocks, 0.0
    if program.success is not None:
        multiplier, coupled = float(points.multiplier), zip(*couple(program, outputs), strict=True)
        blocks, outputs = [block - multiplier * c for block, c in coupled], outputs + 1
    marginal = np.zeros(())
    for block, dual, isometries in zip(blocks, points.duals, embeddings, strict=True):
        # A block's bound does not change with a shift of its Y, but that of their direct sum does.
        slack = np.linalg.eigvalsh(np.kron(dual, np.eye(outputs)) - block)
        shifted = dual - slack[(len(dual) - 1) // outputs] * np.eye(len(dual))
        spread = np.tensordot(isometries @ shifted, isometries.conj(), ((0, 2), (0, 2)))
        marginal = marginal + spread / len(isometries)
    return Dual(marginal, multiplier)


def ceiling_dual(recovery: Recovery, copies: int, success: float | None) -> Dual:
    """The dual point of `ceiling`: each distinct state, at what it earns above the multiplier."""
    group, _ = alike(recovery.states)
    best, weights = best_scores(recovery, group)
    multiplier = 0.0
    if success is not None:
        fidelities = best / np.maximum(weights, 1e-300)
        order = np.argsort(-fidelities)
        last = min(int(np.searchsorted(np.cumsum(weights[order]), success)), len(order) - 1)
        multiplier = float(fidelities[order[last]])
    marginal = np.zeros(())
    for label, earned in enumerate(best - multiplier * weights):
        power = functools.reduce(np.kron, [recovery.states[group == label][0].T] * copies)
        marginal = marginal + max(earned, 0.0) * power
    return Dual(marginal, multiplier)
