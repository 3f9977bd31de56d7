"""The paper's character-formula reduction, which sums over all n! permutations.

It shares no algebra with the Clebsch-Gordan construction, and is kept as the check on it and as a
benchmark. Its blocks agree with `irreducible_blocks` up to an orthogonal change of basis.
"""

import functools
import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from fapure_sdp.arrays import kron
from fapure_sdp.errors import LimitError
from fapure_sdp.limits import count_copies, require_memory
from fapure_sdp.symmetry.young import Partition, dimension, multiplicity, partitions

# Each further copy multiplies the time by more than the number of copies.
MAX_CHARACTER_COPIES = 10


def character_blocks(matrices: np.ndarray, copies: int) -> dict[Partition, np.ndarray]:
    """The blocks Φᵀ σ^⊗n Φ, for each matrix σ of shape (..., d, d)."""
    isometries = character_isometries(matrices.shape[-1], copies)
    flat = matrices.reshape(-1, *matrices.shape[-2:])
    blocks = {partition: [] for partition in isometries}
    for matrix in flat:
        power = functools.reduce(kron, [matrix] * copies)
        for partition, isometry in isometries.items():
            blocks[partition].append(isometry.T @ power @ isometry)
    return {
        partition: np.reshape(found, (*matrices.shape[:-2], *found[0].shape))
        for partition, found in blocks.items()
    }


def character_isometries(dim: int, copies: int) -> dict[Partition, np.ndarray]:
    """For each diagram, an isometry Φ onto one copy of V_λ in (C^d)^⊗n.

    A Young symmetriser picks that copy out of the range of the isotypic projector.
    """
    isometries = {}
    for partition, projector in isotypic_projectors(dim, copies).items():
        size = dimension(partition)
        isotypic = np.linalg.eigh(projector)[1][:, -size * multiplicity(partition) :]
        image = _young_symmetrise(isotypic, partition)
        isometries[partition] = np.linalg.svd(image, full_matrices=False)[0][:, :size]
    return isometries


def isotypic_projectors(dim: int, copies: int) -> dict[Partition, np.ndarray]:
    """Π_λ = (d_λ / n!) Σ_π χ_λ(π) P_π, the projector onto V_λ ⊗ W_λ."""
    if copies > MAX_CHARACTER_COPIES:
        raise LimitError(
            f"The character formula sums over every permutation of {count_copies(copies)}, "
            f"and its limit is {count_copies(MAX_CHARACTER_COPIES)}."
        )
    require_memory("The character formula", copies, lambda n: 8.0 * (10 * n) * dim ** (2 * n))
    states = np.arange(dim**copies)
    class_sums: dict[Partition, np.ndarray] = {}
    for permutation in itertools.permutations(range(copies)):
        cycles = _cycle_type(permutation)
        if cycles not in class_sums:
            class_sums[cycles] = np.zeros((len(states), len(states)))
        class_sums[cycles][states, _permuted_states(permutation, dim)] += 1
    return {
        partition: np.asarray(
            sum(character(partition, cycles) * total for cycles, total in class_sums.items())
        )
        * (multiplicity(partition) / math.factorial(copies))
        for partition in partitions(dim, copies)
    }


def character(partition: Partition, cycles: Sequence[int]) -> int:
    """χ_λ on the permutations with these cycle lengths, by the Murnaghan-Nakayama rule."""
    hooks = frozenset(length + rank for rank, length in enumerate(reversed(partition)))
    return _strip_borders(hooks, tuple(cycles))


@functools.cache
def _strip_borders(hooks: frozenset[int], cycles: tuple[int, ...]) -> int:
    """Removing a border strip lowers one first-column hook length to a free value."""
    if not cycles:
        return 1
    total = 0
    for hook in hooks:
        lowered = hook - cycles[0]
        if lowered >= 0 and lowered not in hooks:
            crossed = sum(lowered < other < hook for other in hooks)
            total += (-1) ** crossed * _strip_borders(hooks - {hook} | {lowered}, cycles[1:])
    return total


def _young_symmetrise(vectors: np.ndarray, partition: Partition) -> np.ndarray:
    """Antisymmetrise the columns, then symmetrise the rows, of the tableau filled row by row."""
    dim, copies = len(partition), sum(partition)
    ends = itertools.pairwise(itertools.accumulate(partition, initial=0))
    rows = [range(start, stop) for start, stop in ends]
    columns = [[row[k] for row in rows if k < len(row)] for k in range(partition[0])]
    for groups, sign in ((columns, -1), (rows, 1)):
        for group in groups:
            total = np.zeros_like(vectors)
            for permutation in _permutations_of(group, copies):
                parity = copies - len(_cycle_type(permutation))
                total += sign**parity * vectors[_permuted_states(permutation, dim)]
            vectors = total
    return vectors


def _permutations_of(group: Sequence[int], copies: int) -> Iterator[list[int]]:
    for images in itertools.permutations(group):
        moved = dict(zip(group, images, strict=True))
        yield [moved.get(copy, copy) for copy in range(copies)]


def _permuted_states(permutation: Sequence[int], dim: int) -> np.ndarray:
    copies = len(permutation)
    return np.arange(dim**copies).reshape((dim,) * copies).transpose(permutation).ravel()


def _cycle_type(permutation: Sequence[int]) -> Partition:
    unseen, lengths = set(permutation), []
    while unseen:
        before, copy = len(unseen), permutation[unseen.pop()]
        while copy in unseen:
            unseen.remove(copy)
            copy = permutation[copy]
        lengths.append(before - len(unseen))
    return tuple(sorted(lengths, reverse=True))
