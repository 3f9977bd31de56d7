"""Factorisations of sparse matrices that fall into many small independent blocks."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import scipy.linalg
from scipy import sparse
from scipy.sparse.csgraph import connected_components

# A sparse matrix in any of SciPy's formats, whose type stubs do not follow conversions.
SparseMatrix = Any
Block = tuple[np.ndarray, np.ndarray, np.ndarray]

_RANK_CUTOFF = 1e-9
_ZERO = 1e-14


def blocks(matrix: SparseMatrix) -> Iterator[Block]:
    """The rows, the columns and the dense entries of each connected block that is not zero."""
    entries = sparse.coo_array(matrix)
    entries.sum_duplicates()
    entries.eliminate_zeros()
    if not entries.nnz:
        return
    height, size = matrix.shape[0], sum(matrix.shape)
    links = sparse.coo_array((entries.data, (entries.row, entries.col + height)), (size, size))
    labels = connected_components(links, directed=False)[1][entries.row]
    order = np.argsort(labels, kind="stable")
    for part in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        rows, local_rows = np.unique(entries.row[part], return_inverse=True)
        columns, local_columns = np.unique(entries.col[part], return_inverse=True)
        dense = np.zeros((rows.size, columns.size))
        dense[local_rows, local_columns] = entries.data[part]
        yield rows, columns, dense


def assemble(parts: Iterable[Block], shape: tuple[int, int]) -> SparseMatrix:
    """The inverse of `blocks`. Entries that are zero but for rounding are left out."""
    rows, columns, values = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
    for block_rows, block_columns, dense in parts:
        i, j = np.nonzero(abs(dense) > _ZERO * abs(dense).max(initial=0))
        rows.append(block_rows[i])
        columns.append(block_columns[j])
        values.append(dense[i, j])
    positions = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(values), positions), shape)


def orthonormal_rows(
    matrix: SparseMatrix, rhs: np.ndarray
) -> tuple[SparseMatrix, np.ndarray, np.ndarray]:
    """Reduce the consistent system `matrix @ x = rhs`, whose rows may be dependent.

    Returns:
        An orthonormal basis of the row space, as rows; the solution of least norm; and the
        indices of a largest independent set of rows.
    """
    parts, independent, solution = [], [], np.zeros(matrix.shape[1])
    for rows, columns, dense in blocks(matrix):
        norms = np.linalg.norm(dense, axis=1)
        basis, triangle, order = _pivoted_qr(dense.T / norms)
        rank = len(triangle)
        kept = order[:rank]
        targets = rhs[rows[kept]] / norms[kept]
        solution[columns] = basis @ np.linalg.solve(triangle[:, :rank].T, targets)
        parts.append((len(independent) + np.arange(rank), columns, basis.T))
        independent.extend(rows[kept])
    shape = len(independent), matrix.shape[1]
    return assemble(parts, shape), solution, np.array(independent, int)


def null_basis(matrix: SparseMatrix) -> SparseMatrix:
    """Columns that span the kernel. Each frees one variable, so they are sparse, not orthogonal."""
    size = matrix.shape[1]
    parts, is_free = [], np.ones(size, bool)
    for _, columns, dense in blocks(matrix):
        _, triangle, order = _pivoted_qr(dense / np.linalg.norm(dense, axis=1, keepdims=True))
        rank = len(triangle)
        fixed, free = columns[order[:rank]], columns[order[rank:]]
        is_free[fixed] = False
        parts.append((fixed, free, -np.linalg.solve(triangle[:, :rank], triangle[:, rank:])))
    square = assemble(parts, (size, size)) + sparse.eye_array(size, format="csr")
    return square[:, np.flatnonzero(is_free)]


def inverse_root(gram: SparseMatrix) -> SparseMatrix:
    """The inverse square root of a positive definite matrix."""
    scale = sparse.diags_array(gram.diagonal() ** -0.5)
    correlation = sparse.csr_array(scale @ gram @ scale)
    correlation.data[abs(correlation.data) < 1e-12] = 0
    correlation.eliminate_zeros()
    coupled = np.diff(correlation.indptr) > 1
    parts = []
    for rows, _, dense in blocks(
        sparse.diags_array(1.0 * coupled) @ gram.multiply(correlation != 0)
    ):
        values, vectors = np.linalg.eigh(dense)
        parts.append((rows, rows, (vectors / np.sqrt(values)) @ vectors.T))
    return assemble(parts, gram.shape) + sparse.diags_array(scale.diagonal() * ~coupled)


def _pivoted_qr(dense: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    factors: Any = scipy.linalg.qr(dense, mode="economic", pivoting=True, check_finite=False)
    basis, triangle, order = factors
    rank = np.count_nonzero(abs(triangle.diagonal()) > _RANK_CUTOFF)
    return basis[:, :rank], triangle[:rank], order
