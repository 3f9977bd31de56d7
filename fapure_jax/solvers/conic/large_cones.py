"""The term Fᵀ (W ⊗ W) F of the Newton matrix for a large cone, without forming W ⊗ W.

Each variable changes the cone by a matrix F_j with few nonzero rows. So W F_j W is a product of
two thin matrices, which takes far less time and memory than its share of W ⊗ W.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from fapure_sdp.conic.sparse_blocks import SparseMatrix

# Below this size, W ⊗ W is the quicker.
SMALLEST = 24
# The images that are formed at once should stay near the processor's cache.
_CHUNK_ENTRIES = 150_000


class _Chunk(NamedTuple):
    """Some consecutive variables.

    Attributes:
        rows: The nonzero rows of each F_j, padded to one number.
        entries: Each F_j on those rows and columns.
    """

    variables: slice
    rows: np.ndarray
    entries: np.ndarray


class LargeCone(NamedTuple):
    """A cone as `adjoint`, which is Fᵀ on packed matrices, and as the F_j in chunks."""

    adjoint: SparseMatrix
    chunks: list[_Chunk]

    def add_term(self, weights: np.ndarray, total: np.ndarray) -> None:
        """Add the terms of a stack of matrices W to the upper triangle of `total`."""
        entries = self.adjoint.shape[1]
        for variables, rows, small in self.chunks:
            left = weights[:, rows]
            left, right = (np.concatenate(side, axis=-2) for side in (left, small @ left))
            if right.dtype.kind == "c":
                # The packed form of L† R, in real arithmetic.
                left = np.hstack([np.real(left), np.imag(left)])
                real, imaginary = np.real(right), np.imag(right)
                right = np.hstack([real + imaginary, imaginary - real])
            images = np.ascontiguousarray((left.mT @ right).reshape(-1, entries).T)
            total[: variables.stop, variables] += _first_rows(self.adjoint, variables.stop) @ images


def prepare(adjoint: SparseMatrix, size: int, is_complex: bool) -> LargeCone | None:
    """The cone with this Fᵀ; `None` if its variables change too many rows for that to pay."""
    count, chunks = adjoint.shape[0], []
    entries = sparse.coo_array(adjoint)
    touched = np.zeros((count, size), bool)
    touched[entries.row, entries.col // size] = touched[entries.row, entries.col % size] = True
    if touched.mean() > 0.5:
        return None
    step = min(max(_CHUNK_ENTRIES // size**2, 16), 128)
    for start in range(0, count, step):
        variables = slice(start, min(start + step, count))
        most = touched[variables].sum(axis=1).max()
        rows = np.argsort(~touched[variables], axis=1, kind="stable")[:, :most]
        places = (size * rows[:, :, None] + rows[:, None]).reshape(len(rows), -1)
        small = np.take_along_axis(adjoint[variables].toarray(), places, axis=1)
        small = small.reshape(len(rows), most, most)
        if is_complex:
            small = (0.5 + 0.5j) * small + (0.5 - 0.5j) * small.mT
        chunks.append(_Chunk(variables, rows, small))
    return LargeCone(adjoint, chunks)


def _first_rows(matrix: SparseMatrix, count: int) -> sparse.csr_array:
    """`matrix[:count]`, without a copy."""
    end = matrix.indptr[count]
    parts = matrix.data[:end], matrix.indices[:end], matrix.indptr[: count + 1]
    return sparse.csr_array(parts, (count, matrix.shape[1]))
