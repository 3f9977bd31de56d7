"""Truncated spin blocks, with a bound on all that was left out.

About √n sectors carry weight, and in each the weights fall geometrically. So light levels are
dropped, which costs at most their weight. The rest are projected on the few directions that they
span together, which costs at most 2√(lost · kept) + lost.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from fapure_sdp.arrays import dagger, hermitian_part
from fapure_sdp.families.recovery.blocks import Recovery, alike
from fapure_sdp.families.recovery.spin import Levels, TensorPowers
from fapure_sdp.rounding import rounding
from fapure_sdp.symmetry.wigner import WINDOW_TAIL


class Sector(NamedTuple):
    """A subspace of one spin sector: orthonormal columns over some Dicke states of the frame."""

    pairs: int
    rows: np.ndarray
    basis: np.ndarray


class Retained(Protocol):
    """What a subspace holds of an ensemble, as `Projection` describes it."""

    @property
    def kept(self) -> float: ...

    @property
    def distortion(self) -> float: ...


class Projection(NamedTuple):
    """An ensemble's levels in a sector's subspace.

    Attributes:
        weights: Each level's weight within its own state.
        coordinates: Shape (subspace, levels).
        kept: The ensemble's weight on the kept levels.
        distortion: A bound on the trace norm of what projecting them changes.
    """

    levels: Levels
    weights: np.ndarray
    coordinates: np.ndarray
    kept: float
    distortion: float

    def block(self, recovery: Recovery) -> np.ndarray:
        """This sector's block of the performance operator."""
        owner, size = self.levels.owner, len(self.coordinates)
        shares = self.weights * self.levels.kept * recovery.weights[owner]
        rewards = shares[:, None, None] * recovery.rewards[owner]
        left = np.einsum("ic,cab->iabc", self.coordinates, rewards)
        block = (left @ dagger(self.coordinates)).swapaxes(2, 3)
        return hermitian_part(block.reshape(size * recovery.outputs, -1))


class Selection(NamedTuple):
    """The sectors to keep, and in each the number of levels of every state."""

    powers: TensorPowers
    cutoff: float
    pairs: np.ndarray
    ranks: np.ndarray


def useful_copies(recovery: Recovery, copies: int, budget: float) -> int:
    """The copies past which more could add at most `budget`, if that is fewer than `copies`.

    The pretty good measurement mistakes one state for another with a probability of at most
    Σ √(wᵢwⱼ) Fᵢⱼ^(n/2). This only guides the choice; the certificate does not rest on it.
    """
    group, spread = alike(recovery.states)
    if recovery.states.shape[-1] > 2 or len(group) > 1000 or 2 * copies * spread > 10 * budget:
        return copies
    states, rewards = (array.reshape(len(array), -1) for array in recovery[:2])
    roots = np.sqrt(np.maximum(np.linalg.det(recovery.states).real, 0))
    fidelities = np.clip((states @ dagger(states)).real + 2 * np.outer(roots, roots), 0, 1)
    differ = np.array([abs(rewards - reward).max(axis=1) > 1e-14 for reward in rewards])
    differ &= group[:, None] != group
    priors = np.sqrt(np.outer(recovery.weights, recovery.weights))[differ]
    enough = 1
    while enough < copies and priors @ fidelities[differ] ** (enough / 2) > budget:
        enough += 1 + enough // 16
    return min(enough, copies)


def select(
    recovery: Recovery, copies: int, budget: float, frame: np.ndarray | None = None
) -> Selection:
    """The heaviest levels, which leave out at most `budget`; by default about the mean state."""
    if frame is None:
        frame = np.linalg.eigh(np.tensordot(recovery.weights, recovery.states, 1).T)[1][:, ::-1]
    powers = TensorPowers.of(recovery.states, copies, frame)
    # The cutoff below is never lower than this, so lighter sectors need not be looked at.
    least = budget * 1e-9
    pairs = powers.sectors(least)
    heaviest, decay = powers.heaviest(pairs), powers.decay()
    present = heaviest.max(axis=1) > np.log(least)
    pairs, heaviest = pairs[present], heaviest[present]
    cutoff, ranks = budget, np.zeros(heaviest.shape, int)
    for cutoff in budget * 0.5 ** np.arange(1, 30):
        ranks = powers.ranks(pairs, heaviest, cutoff / emphasis(recovery))
        kept = np.exp(heaviest) * np.expm1(-ranks * decay) / np.expm1(-decay)
        if 1 - kept.sum(axis=0) @ recovery.weights <= budget:
            break
    present = ranks.any(axis=1)
    return Selection(powers, float(cutoff), pairs[present], ranks[present])


def truncated_sizes(
    recovery: Recovery, copies: int, budget: float, frame: np.ndarray | None = None
) -> np.ndarray:
    """For each sector, about how many Dicke states and levels it has, and how large its block is.

    The block is smaller than the count of levels where states lie close together.
    """
    powers, _, pairs, ranks = select(recovery, copies, budget, frame)
    degrees, columns = copies - 2.0 * pairs, ranks.sum(axis=1)
    # A level at tilt t lies around kt ones, within some twelve deviations.
    centres = degrees[:, None] * powers.tilt
    widths = ((24 + 4 * np.sqrt(ranks)) * np.sqrt(centres + ranks) + 48) * (ranks > 0)
    rows = np.minimum(np.minimum(widths.sum(axis=1), (centres + widths).max(axis=1)), degrees + 1)
    reach = (centres + 7 * np.sqrt(centres) + ranks + 4) * (ranks > 0)
    return np.array([rows, columns, np.minimum(np.minimum(rows, columns), reach.max(axis=1))])


def span(
    recovery: Recovery, selection: Selection, index: int, budget: float
) -> tuple[Sector, Projection]:
    """The smallest subspace of one selected sector whose distortion is within `budget`."""
    powers = selection.powers
    levels = powers.levels(int(selection.pairs[index]), selection.ranks[index])
    rows = powers.rows(levels)
    vectors, weights = powers.vectors(levels, rows), powers.weights(levels)
    shares = weights * emphasis(recovery)[levels.owner]
    [basis] = leading([(vectors * np.sqrt(shares))[:, levels.kept]], budget)
    return Sector(levels.pairs, rows, basis), projected(recovery, levels, weights, vectors, basis)


def leading(parts: Sequence[np.ndarray], budget: float) -> list[np.ndarray]:
    """The fewest directions, each on one part of the rows, that distort weighted columns little."""
    # A Gram matrix would halve the digits, and these directions are needed down to 1e-12.
    factors = [np.linalg.svd(part, False)[:2] for part in parts]
    values = np.sort(np.concatenate([values for _, values in factors]))
    lost = np.cumsum(values**2)
    least = values[min(np.count_nonzero(2 * np.sqrt(lost * lost[-1]) <= budget), len(values) - 1)]
    return [left[:, values >= least] for left, values in factors]


def project(recovery: Recovery, powers: TensorPowers, sector: Sector, cutoff: float) -> Projection:
    """The levels above `cutoff`, in a subspace that is given."""
    pairs = np.array([sector.pairs])
    ranks = powers.ranks(pairs, powers.heaviest(pairs), cutoff / emphasis(recovery))[0]
    levels = powers.levels(sector.pairs, ranks)
    rows = np.union1d(sector.rows, powers.rows(levels)) if ranks.any() else sector.rows
    basis = np.zeros((len(rows), sector.basis.shape[1]), sector.basis.dtype)
    basis[np.searchsorted(rows, sector.rows)] = sector.basis
    return projected(recovery, levels, powers.weights(levels), powers.vectors(levels, rows), basis)


def widen(
    lower: float, upper: float, projections: Sequence[Retained], multiplier: float, success: float
) -> tuple[float, float]:
    """Bounds on the whole problem, from those on its truncated blocks."""
    kept = sum(projection.kept for projection in projections)
    distortion = sum(projection.distortion for projection in projections)
    # The sum of the weights is rounded. Half of what the distortion is charged is there to spare.
    dropped = max(1 - kept, 0.0) + max(rounding(1.0, len(projections)) - distortion / 2, 0.0)
    if success == 1:
        return lower - distortion, upper + distortion + dropped
    # What was left out can also shift the success probability, and be charged the multiplier.
    error = (dropped + 2 * distortion) / success
    return (lower - error) / (1 + error), upper + error * (1 + 3 * abs(multiplier))


def emphasis(recovery: Recovery) -> np.ndarray:
    """Weights for choosing levels. A rare state is resolved too, for its weight's derivative."""
    return np.maximum(recovery.weights, 0.1 / len(recovery.weights))


def projected(
    recovery: Recovery, levels: Levels, weights: np.ndarray, vectors: np.ndarray, basis: np.ndarray
) -> Projection:
    """Levels with these weights and vectors, in the subspace of these orthonormal columns."""
    coordinates = dagger(basis) @ vectors
    shares = weights * levels.kept * recovery.weights[levels.owner]
    kept = float(shares.sum())
    lost = (abs(vectors - basis @ coordinates) ** 2).sum(axis=0) @ shares + WINDOW_TAIL * kept
    return Projection(levels, weights, coordinates, kept, float(2 * np.sqrt(lost * kept) + lost))
