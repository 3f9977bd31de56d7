"""The bounds on a decoder that is one channel on each of several blocks of its input."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fapure_sdp.records.rederived.cases import EPSILON, Found, Lagrangian, fidelity, made_up
from fapure_sdp.records.rederived.spins import Levels
from fapure_sdp.records.unreduced.claim import Claim


class Block(NamedTuple):
    """A block of the transposed input, and what a certificate proposes for it.

    Attributes:
        factor: K, with a row for each input and output, for the Choi matrix K K†. A further output
            means failure.
        dual: Y, on the inputs.
        basis: The subspace on which the channel acts, as orthonormal columns, of which some may be
            zero; `None` for the whole block.
    """

    levels: Levels
    factor: np.ndarray
    dual: np.ndarray
    basis: np.ndarray | None = None


def nearest_isometry(matrix: np.ndarray) -> np.ndarray:
    """The nearest matrix whose rows, or columns if those are fewer, are orthonormal."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def kraus_tensor(factor: np.ndarray, inputs: int, outputs: int) -> np.ndarray:
    """The successful part of the channel nearest to a factor: (inputs, outputs, operators)."""
    return nearest_isometry(factor.reshape(inputs, -1)).reshape(inputs, -1, factor.shape[1])[
        :, :outputs
    ]


def most_scored(operator: np.ndarray, dual: np.ndarray, may_fail: bool) -> float:
    """A bound on Tr[J · operator] over all channels J, or all their branches if they may fail.

    It is Tr Y less the overlap of J with Y ⊗ 1 − operator. The eigenvalues of J add up to the
    number of inputs, and none exceeds the number of outputs, of which failure is one.
    """
    inputs, dual = len(dual), (dual + dual.conj().T) / 2
    outputs = len(operator) // inputs
    slack = np.linalg.eigvalsh(np.kron(dual, np.eye(outputs)) - operator)
    if may_fail:
        slack, outputs = np.sort(np.append(slack, np.linalg.eigvalsh(dual))), outputs + 1
    full, rest = divmod(inputs, outputs)
    least = outputs * slack[:full].sum() + rest * slack[full]
    rounding = EPSILON * (abs(dual.diagonal()).sum() + inputs * abs(slack).max())
    return float(dual.trace().real - least + rounding)


def on_blocks(
    claim: Claim, kets: np.ndarray, blocks: Iterable[Block], prices: Lagrangian, least: np.ndarray
) -> Found:
    """The fidelity of the blocks' channels, and the bound of their dual points.

    Args:
        kets: The target in each case.
        least: For each case, the weight below which a level is left out of the dual's blocks. Such
            a level, and any block that is missing, is credited with all that it could score.
    """
    cases, outputs = kets.shape
    pure = kets[:, :, None] * kets[:, None].conj()
    observables = prices.on_recovered[:, None, None] * pure
    observables += prices.on_accepted[:, None, None] * np.eye(outputs)
    recovered, accepted, covered, outside, coherent = np.zeros((5, cases))
    most = 0.0
    for (weights, vectors), factor, dual, basis in blocks:
        is_heavy, inside = weights >= least[:, None], vectors
        if basis is not None:
            inside = basis.conj().T @ vectors
            lost = (abs(vectors - basis @ inside) ** 2).sum(axis=1).clip(max=1)
            # Projecting a level changes it by a matrix with the eigenvalues (lost ± root) / 2.
            outside += (weights * is_heavy * lost).sum(axis=1)
            coherent += (weights * is_heavy * np.sqrt(lost * (4 - 3 * lost))).sum(axis=1)
        covered += (weights * is_heavy).sum(axis=1)
        amplitudes, inputs = inside * np.sqrt(weights)[:, None], inside.shape[1]
        images = np.tensordot(amplitudes.conj(), kraus_tensor(factor, inputs, outputs), (1, 0))
        accepted += (abs(images) ** 2).sum(axis=(1, 2, 3))
        recovered += (abs(np.einsum("sa,slaw->slw", kets.conj(), images)) ** 2).sum(axis=(1, 2))
        heavy = amplitudes * is_heavy[:, None]
        operator = np.tensordot(heavy @ heavy.conj().mT, observables, (0, 0)).swapaxes(1, 2)
        most += most_scored(operator.reshape(inputs * outputs, -1), dual, claim.success < 1)
    ends = np.array([0 * covered, prices.on_accepted, prices.on_accepted + prices.on_recovered])
    most += ends.max(axis=0) @ ((1 - covered).clip(0) + (coherent + outside) / 2)
    most -= ends.min(axis=0) @ (coherent - outside) / 2
    lower = fidelity(claim, *made_up(claim, recovered, accepted, 1 / outputs))
    return Found(lower, prices.bound(most, claim.success))


def best_accepted(masses: np.ndarray, scores: np.ndarray, success: float) -> float:
    """The fidelity of accepting outcomes with these chances and scores, the most faithful first."""
    fidelities = scores / masses.clip(1e-300)
    order = np.argsort(-fidelities)
    accepted = np.diff(np.cumsum(masses[order]).clip(max=success), prepend=0)
    return float(accepted @ fidelities[order] / accepted.sum())


def told_the_state(claim: Claim, states: np.ndarray, kets: np.ndarray) -> float:
    """The average fidelity of a protocol that is told which noisy state it has. None beats it."""
    weights, waiting = claim.weights.ravel(), np.ones(len(states), bool)
    masses, scores, spread = [], [], 0.0
    while waiting.any():
        distances = np.linalg.norm(states - states[waiting.argmax()], axis=(1, 2))
        same = waiting & (distances < 2e-13)
        masses.append(weights[same].sum())
        scores.append(np.linalg.eigvalsh((kets[same].T * weights[same]) @ kets[same].conj())[-1])
        waiting, spread = waiting & ~same, max(spread, distances[same].max() - 2 * EPSILON)
    best = best_accepted(np.array(masses), np.array(scores), claim.success)
    return best + 2 * claim.copies * spread / claim.success
