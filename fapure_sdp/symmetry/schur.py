"""The irreducible blocks of σ^⊗n in any dimension, built one copy at a time.

Each V_λ has the orthonormal Gelfand-Tsetlin basis, with the signs that make every entry of the
generators |i⟩⟨i+1| non-negative. A basis vector is a chain of diagrams of d, d − 1, ..., 1 rows,
and the chains are listed in falling order. For a qubit and λ = (m + k, m), this is the Dicke basis
by number of 1s, and the block is det(σ)^m Sym^k(σ). Saved certificates depend on these conventions.
"""

import functools
import itertools
import math

import numpy as np
from scipy import sparse

from fapure_sdp.arrays import Tensor, namespace
from fapure_sdp.symmetry.young import Partition, dimension, parents, partitions


def irreducible_blocks(matrices: Tensor, copies: int) -> dict[Partition, Tensor]:
    """The blocks ρ_λ in σ^⊗n ≅ ⊕ ρ_λ ⊗ 1, for each matrix σ of shape (..., d, d).

    The keys are `partitions(d, copies)`, and each value has shape (..., m, m) with
    m = `dimension(λ)`. It is a real polynomial in the entries of σ, for NumPy or JAX arrays, and
    carries no multiplicity: Σ multiplicity(λ) Tr ρ_λ = (Tr σ)^n. Working memory is about 2d times
    the size of the result, so a large ensemble is best passed in chunks.
    """
    dim, batch = matrices.shape[-1], matrices.shape[:-2]
    blocks = {(0,) * dim: namespace(matrices).ones((*batch, 1, 1), matrices.dtype)}
    # A full column of a diagram only multiplies its block by the determinant.
    stems = {shape: tuple(row - shape[-1] for row in shape) for shape in partitions(dim, copies)}
    column = (1,) * dim
    wanted = {*stems.values(), column} if copies >= dim else {*stems}
    for level in _lineage(wanted):
        blocks = {shape: block for shape, block in blocks.items() if shape in wanted} | {
            child: _add_copy(blocks[parent], matrices, clebsch_gordan(parent, child).toarray())
            for child, parent in level.items()
        }
    return {
        shape: blocks[column] ** shape[-1] * blocks[stem] if shape[-1] else blocks[stem]
        for shape, stem in stems.items()
    }


def schur_isometries(dim: int, copies: int) -> dict[Partition, np.ndarray]:
    """Every embedding of each V_λ in (C^d)^⊗n, real and of shape (multiplicity, d^n, m).

    Together their columns are an orthonormal basis, with the first copy most significant.
    Blocks X_λ expand to the full matrix Σ_λ Σ_t V[t] X_λ V[t]ᵀ.
    """
    isometries = {(0,) * dim: np.ones((1, 1, 1))}
    for count in range(1, copies + 1):
        isometries = {
            child: np.concatenate(
                [_embed(isometries[parent], parent, child) for parent in parents(child)]
            )
            for child in partitions(dim, count)
        }
    return isometries


def smallest_parent(partition: Partition) -> Partition:
    """The cheapest diagram to build this one from. Every parent gives the same block."""
    return min(parents(partition), key=dimension)


@functools.cache
def clebsch_gordan(parent: Partition, child: Partition) -> sparse.coo_array:
    """The real isometry from V_child into V_parent ⊗ C^d, where `child` has one more box."""
    dim = len(parent)
    if dim == 1:
        return sparse.coo_array(np.ones((1, 1)))
    row = next(row for row in range(dim) if child[row] > parent[row])
    targets = branches(child)
    rows, columns, values = [], [], []
    for branch, start in branches(parent).items():
        if branch in targets:  # the new copy is in the last level, which GL(d − 1) does not see
            states = np.arange(dimension(branch))
            rows.append((start + states) * dim + dim - 1)
            columns.append(targets[branch] + states)
            values.append(np.full(len(states), _reduced_wigner(parent, row, branch, None)))
        for branch_row in range(dim - 1):
            grown = (*branch[:branch_row], branch[branch_row] + 1, *branch[branch_row + 1 :])
            if grown in targets:
                inner = clebsch_gordan(branch, grown)
                states, levels = np.divmod(inner.row, dim - 1)
                rows.append((start + states) * dim + levels)
                columns.append(targets[grown] + inner.col)
                values.append(_reduced_wigner(parent, row, branch, branch_row) * inner.data)
    entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
    return sparse.coo_array(entries, shape=(dimension(parent) * dim, dimension(child)))


def branches(partition: Partition) -> dict[Partition, int]:
    """The blocks of GL(d − 1) inside V_λ, each with the index of its first basis vector."""
    lengths = [range(upper, lower - 1, -1) for upper, lower in itertools.pairwise(partition)]
    found = list(itertools.product(*lengths))
    starts = itertools.accumulate(map(dimension, found), initial=0)
    return dict(zip(found, starts, strict=False))


def _reduced_wigner(
    parent: Partition, row: int, branch: Partition, branch_row: int | None
) -> float:
    """The factor for adding a box to `row` of `parent`, and to `branch_row` of `branch` if any."""
    upper = [length - index for index, length in enumerate(parent)]
    lower = [length - index for index, length in enumerate(branch)]
    grown = upper.pop(row)
    numerator, denominator, sign = 1, math.prod(hook - grown for hook in upper), 1
    if branch_row is not None:
        branch_grown = lower.pop(branch_row)
        numerator = math.prod(hook - branch_grown for hook in upper)
        denominator *= math.prod(hook - branch_grown - 1 for hook in lower)
        sign = 1 if row <= branch_row else -1
    numerator *= math.prod(hook - grown - 1 for hook in lower)
    return sign * math.sqrt(abs(numerator / denominator))


def _lineage(wanted: set[Partition]) -> list[dict[Partition, Partition]]:
    """For each number of boxes from 1, the diagrams that lead to these, each with its parent."""
    levels, needed = [], []
    for boxes in range(max(map(sum, wanted)), 0, -1):
        needed += sorted(shape for shape in wanted if sum(shape) == boxes)
        levels.append({child: smallest_parent(child) for child in needed})
        needed = list(levels[-1].values())
    return levels[::-1]


def _add_copy(block: Tensor, matrix: Tensor, isometry: np.ndarray) -> Tensor:
    """Cᵀ (block ⊗ matrix) C, without the Kronecker product."""
    batch, inner, size = block.shape[:-2], block.shape[-1], isometry.shape[1]
    image = block.reshape(-1, inner) @ isometry.reshape(inner, -1)
    image = matrix[..., None, :, :] @ image.reshape(*batch, inner, -1, size)
    return isometry.T @ image.reshape(*batch, -1, size)


def _embed(isometries: np.ndarray, parent: Partition, child: Partition) -> np.ndarray:
    coupling = clebsch_gordan(parent, child).toarray().reshape(dimension(parent), -1)
    return (isometries @ coupling).reshape(len(isometries), -1, dimension(child))
