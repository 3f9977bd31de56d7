"""Some eigenvectors of the irreducible blocks of σ^⊗n, in any dimension.

With σ = U diag(p) U†, they are the columns of the block of U. The one for a Gelfand-Tsetlin
pattern of weight w has the eigenvalue Π pₖ^wₖ.
"""

import functools
from collections.abc import Mapping

import numpy as np
from scipy import sparse

from fapure_sdp.symmetry.schur import branches, clebsch_gordan, smallest_parent
from fapure_sdp.symmetry.young import Partition, dimension


@functools.lru_cache(maxsize=4096)
def pattern_weights(diagram: Partition) -> np.ndarray:
    """How often each level of one copy occurs in each basis vector, shape (vectors, d)."""
    if len(diagram) == 1:
        return np.array([diagram], np.int32)
    inner = np.concatenate([pattern_weights(branch) for branch in branches(diagram)])
    return np.column_stack([inner, sum(diagram) - inner.sum(axis=1, dtype=np.int32)])


def block_columns(
    matrix: np.ndarray, wanted: Mapping[Partition, np.ndarray]
) -> dict[Partition, np.ndarray]:
    """The columns of `irreducible_blocks` with these ascending indices, for diagrams of one size.

    Each step of the recursion makes only the columns that the next one reads.
    """
    dim, steps, needed = len(matrix), [], dict(wanted)
    for _ in range(sum(next(iter(wanted), ()))):
        step, earlier = {}, {}
        for child, columns in needed.items():
            parent = smallest_parent(child)
            feeding = clebsch_gordan(parent, child).tocsc()[:, columns].tocoo()
            step[child] = parent, feeding
            earlier[parent] = np.union1d(earlier.get(parent, columns[:0]), feeding.row // dim)
        steps.append((step, needed := earlier))
    found = {
        diagram: np.ones((1, len(columns)), matrix.dtype) for diagram, columns in needed.items()
    }
    for step, earlier in reversed(steps):
        found = {
            child: _add_copy(found[parent], earlier[parent], feeding, matrix, parent, child)
            for child, (parent, feeding) in step.items()
        }
    return found


def _add_copy(
    block: np.ndarray,
    columns: np.ndarray,
    feeding: sparse.coo_array,
    matrix: np.ndarray,
    parent: Partition,
    child: Partition,
) -> np.ndarray:
    """Cᵀ (block ⊗ matrix) C[:, wanted], from the parent's `columns` and those columns of C."""
    assert feeding.shape is not None
    dim, count = len(matrix), feeding.shape[1]
    sources, levels = np.divmod(feeding.row, dim)
    places = levels * count + feeding.col, np.searchsorted(columns, sources)
    gather = sparse.csr_array((feeding.data, places), shape=(dim * count, len(columns)))
    size = dimension(parent)
    image = (matrix @ (gather @ block.T).reshape(dim, count * size)).reshape(dim, count, size)
    return clebsch_gordan(parent, child).T @ image.transpose(2, 0, 1).reshape(size * dim, count)
