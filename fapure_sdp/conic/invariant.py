"""The variables and cones of a `FeasibleSet` whose point is a permutation-invariant operator."""

import collections
import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fapure_sdp.arrays import Tensor
from fapure_sdp.conic.feasible import Cone
from fapure_sdp.symmetry.orbits import without_rounding
from fapure_sdp.symmetry.space import OperatorSpace


class Space(Protocol):
    """Operators with coordinates in a real orthogonal basis, which the transpose permutes."""

    @property
    def size(self) -> int: ...

    def transpose(self) -> sparse.csr_array: ...


# The operator in this space with the coordinates `linear @ x` equals a target, or 0 for `None`.
Condition: TypeAlias = tuple[Space, Any, np.ndarray | None]


def hermitian_variables(
    space: Space, *, real: bool, symmetries: Iterable[sparse.csr_array] = ()
) -> sparse.csr_array:
    """The isometry E from real variables x to the coordinates `E @ x` of a Hermitian operator.

    `to_variables` goes the other way, and turns a performance operator into an objective.
    The variables are in a canonical order: real parts, then imaginary, by their first coordinate.

    Args:
        real: Keep only the real symmetric operators.
        symmetries: Permutations of the coordinates with signs ±1 that the operator must be
            invariant under, such as `space.conjugation(...)`. Generators of the group suffice.
    """
    symmetries, transpose = list(symmetries), space.transpose()
    symmetric = _invariant_vectors([transpose, *symmetries])
    if real:
        return symmetric
    antisymmetric = _invariant_vectors([-transpose, *symmetries])
    return sparse.csr_array(sparse.hstack([symmetric, 1j * antisymmetric]))


def to_variables(embedding: sparse.csr_array, coordinates: Tensor) -> Tensor:
    """`(E† @ coordinates).real` along the last axis, for NumPy or JAX coordinates."""
    if isinstance(coordinates, np.ndarray) and coordinates.ndim == 1:
        return (coordinates.conj() @ embedding).real
    columns = sparse.csc_array(embedding)
    lengths = np.diff(columns.indptr)
    offsets = np.arange(lengths.max())
    entries = np.minimum(columns.indptr[:-1, None] + offsets, columns.nnz - 1)
    weights = np.where(offsets < lengths[:, None], columns.data[entries].conj(), 0)
    terms: Tensor = coordinates[..., columns.indices[entries]] * weights
    return terms.real.sum(axis=-1)


def positive_cones(
    space: OperatorSpace, linear: sparse.csr_array, identity: float = 0.0
) -> tuple[Cone, ...]:
    """The cones that say `identity · 1 + X ⪰ 0`, where X has the coordinates `linear @ x`.

    A block that symmetries leave block-diagonal is split, and equal blocks are merged.
    """
    cones: list[Cone] = []
    by_pattern: dict[tuple[bytes, bytes], list[int]] = collections.defaultdict(list)
    for block in space.blocks():
        for size, part in _diagonal_parts(without_rounding(block.linear @ linear), block.size):
            part.sort_indices()
            alike = by_pattern[part.indptr.tobytes(), part.indices.tobytes()]
            twins = (i for i in alike if np.allclose(cones[i].linear.data, part.data, 1e-11, 0))
            index = next(twins, len(cones))
            if index == len(cones):
                alike.append(index)
                cones.append(Cone(identity * np.eye(size, dtype=part.dtype), part, 0.0))
            count = cones[index].multiplicity + block.multiplicity
            cones[index] = dataclasses.replace(cones[index], multiplicity=count)
    return tuple(cones)


def real_equalities(conditions: Sequence[Condition]) -> tuple[sparse.csr_array, np.ndarray]:
    """The `equalities` and `rhs` of a set, from conditions (space, linear, target).

    Each is on a Hermitian operator. Rows that say 0 = 0 are left out.
    """
    rows, values = [], []
    for space, linear, target in conditions:
        embedding = hermitian_variables(space, real=linear.dtype.kind != "c")
        rows.append((embedding.conj().T @ linear).real)
        values.append(to_variables(embedding, np.zeros(space.size) if target is None else target))
    equalities, rhs = without_rounding(sparse.vstack(rows)), np.concatenate(values)
    kept = (np.diff(equalities.indptr) > 0) | (rhs != 0)
    return equalities[kept], rhs[kept]


def _invariant_vectors(generators: list[Any]) -> sparse.csr_array:
    """An orthonormal basis of the vectors that these signed permutations all leave unchanged."""
    size = generators[0].shape[0]
    moves = [sparse.coo_array(generator) for generator in generators]
    if any(abs(abs(np.real(move.data)) - 1).max() > 1e-9 for move in moves):
        raise ValueError("A symmetry must permute the coordinates with signs ±1.")
    # The group acts on the 2·size vectors ±e_i. An orbit that holds both signs sums to zero.
    sources = np.concatenate([move.col for move in moves])
    images = np.concatenate([move.row + size * (np.real(move.data) < 0) for move in moves])
    edges = np.r_[sources, sources + size], np.r_[images, (images + size) % (2 * size)]
    graph = sparse.coo_array((np.ones(len(edges[0])), edges), shape=(2 * size, 2 * size))
    plus, minus = _first_members(graph).reshape(2, size)
    kept = np.flatnonzero(plus != minus)
    _, columns, lengths = np.unique(
        np.minimum(plus, minus)[kept], return_inverse=True, return_counts=True
    )
    values = np.where(plus < minus, 1, -1)[kept] / np.sqrt(lengths[columns])
    return sparse.csr_array((values, (kept, columns)), shape=(size, len(lengths)))


def _diagonal_parts(linear: sparse.csr_array, size: int) -> Iterator[tuple[int, sparse.csr_array]]:
    """The maps to the diagonal blocks into which every image of `linear` falls apart."""
    used = (np.diff(linear.indptr) > 0).reshape(size, size)
    if used[0].all():
        yield size, linear
        return
    firsts = _first_members(sparse.coo_array(used))
    for first in np.unique(firsts):
        states = np.flatnonzero(firsts == first)
        yield len(states), linear[(size * states[:, None] + states).ravel()]


def _first_members(graph: sparse.coo_array) -> np.ndarray:
    """For each node of a graph, the lowest node that it is connected to."""
    labels = connected_components(graph, directed=False)[1]
    return np.unique(labels, return_index=True)[1][labels]
