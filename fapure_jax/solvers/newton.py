"""The Newton matrix of the interior-point method, H_ij = Σ_cones Tr[F_i W F_j W].

The equalities are eliminated first, which leaves each F_i sparse: a sum of a few *terms*
v |a⟩⟨b| + h.c. A pair of terms adds two products of entries of W to H, so that H takes a time
proportional to its size. Terms are laid out in *slots*, each of which belongs to one variable.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from scipy import sparse

from fapure_jax.solvers.device import take
from fapure_sdp.arrays import Tensor
from fapure_sdp.sets.feasible import Cone, FeasibleSet
from fapure_sdp.sparse_blocks import SparseMatrix, null_basis
from fapure_sdp.stacked import stacked

# Adding to scattered entries of H is about this many times slower than adding to all in order.
_SCATTER_COST = 4
_SHARED_DEPTH = 2
_BATCH_ENTRIES = 2**21
# Rounding can leave H indefinite near the optimum. Its diagonal is then raised by these in turn.
_SHIFTS = (2e-15, 1e-13, 1e-11, 1e-8)


class Slots(NamedTuple):
    """The terms of some cones. `rows`, `columns` and `values` have shape (cones, depth, slots).

    Attributes:
        cones: The position of each cone in the order of the stacks.
        variables: Shape (cones, slots): the variable of each slot.
    """

    cones: Tensor
    variables: Tensor
    rows: Tensor
    columns: Tensor
    values: Tensor


class NewtonTables(NamedTuple):
    """What the assembly needs.

    Attributes:
        kernel: Its columns span the directions that keep the equalities.
        shared: The cones that hold most variables, if any. They share one layout, which starts
            with a slot for each variable in order.
        local: The other cones, in groups with about as many terms.
    """

    kernel: Tensor
    kernel_adjoint: Tensor
    shared: Slots | None
    local: tuple[Slots, ...]


class _Terms(NamedTuple):
    """The terms of one cone, sorted by variable. `ranks` counts them within each variable."""

    variables: np.ndarray
    ranks: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray


def prepare(feasible: FeasibleSet) -> NewtonTables:
    """The tables of a set, in NumPy and SciPy."""
    form = stacked(feasible)
    kernel = null_basis(feasible.equalities)
    size = kernel.shape[1]
    order = np.concatenate([stack.members for stack in form.stacks])
    terms = [_terms(feasible.cones[k], kernel) for k in order]
    counts = np.array([len(cone.values) for cone in terms])
    is_shared = _SCATTER_COST * counts**2 > size**2
    dtype = form.stacks[0].padding.dtype
    shared = (
        _shared_slots(terms, np.flatnonzero(is_shared), size, dtype) if is_shared.any() else None
    )
    local, waiting = [], [k for k in np.argsort(-counts) if counts[k] and not is_shared[k]]
    while waiting:
        # A group ends where the padding of the rest would cost more than another group.
        top = counts[waiting[0]]
        is_small = len(waiting) * top**2 < max(size**2 / _SCATTER_COST, 1e4)
        members = [k for k in waiting if is_small or counts[k] > 0.6 * top]
        local.append(_local_slots(terms, np.array(members), top, dtype))
        waiting = waiting[len(members) :]
    return NewtonTables(kernel, sparse.csr_array(kernel.T), shared, tuple(local))


def _terms(cone: Cone, kernel: SparseMatrix) -> _Terms:
    entries = sparse.csr_array(cone.linear @ kernel).tocoo()
    rows, columns = np.divmod(entries.row, cone.size)
    is_nonzero = abs(entries.data) > 1e-14 * abs(entries.data).max(initial=0)
    kept = np.flatnonzero((rows <= columns) & is_nonzero)
    kept = kept[np.argsort(entries.col[kept], stable=True)]
    variables, values = entries.col[kept], (entries.data / (1 + (rows == columns)))[kept]
    ranks = np.arange(kept.size) - np.searchsorted(variables, variables)
    return _Terms(
        variables, ranks, rows[kept], columns[kept], values if cone.is_complex else values.real
    )


def _shared_slots(terms: list[_Terms], members: np.ndarray, size: int, dtype: np.dtype) -> Slots:
    extra = np.zeros(size, int)
    for k in members:
        np.maximum.at(extra, terms[k].variables, terms[k].ranks // _SHARED_DEPTH)
    variables = np.concatenate([np.arange(size), np.repeat(np.arange(size), extra)])
    before_extra = size + np.cumsum(extra) - extra - 1
    slots = _blank(members, _SHARED_DEPTH, variables.size, dtype)
    slots.variables[:] = variables
    for position, cone in enumerate(terms[k] for k in members):
        overflow, level = np.divmod(cone.ranks, _SHARED_DEPTH)
        slot = np.where(overflow > 0, before_extra[cone.variables] + overflow, cone.variables)
        _fill(slots, (position, level, slot), cone)
    return slots


def _local_slots(terms: list[_Terms], members: np.ndarray, width: int, dtype: np.dtype) -> Slots:
    slots = _blank(members, 1, width, dtype)
    for position, cone in enumerate(terms[k] for k in members):
        used = slice(len(cone.values))
        slots.variables[position, used] = cone.variables
        _fill(slots, (position, 0, used), cone)
    return slots


def _blank(members: np.ndarray, depth: int, width: int, dtype: np.dtype) -> Slots:
    rows, columns, values = (
        np.zeros((members.size, depth, width), kind) for kind in (int, int, dtype)
    )
    return Slots(members, np.zeros((members.size, width), int), rows, columns, values)


def _fill(slots: Slots, index: tuple, cone: _Terms) -> None:
    slots.rows[index], slots.columns[index], slots.values[index] = (
        cone.rows,
        cone.columns,
        cone.values,
    )


def factorise(tables: NewtonTables, weights: list[Tensor]) -> Callable[[Tensor], Tensor]:
    """An approximate inverse of H along the equalities. `weights` holds W, stack by stack."""
    matrix = _assemble(tables, weights)
    is_diagonal = jnp.eye(len(matrix), dtype=bool)

    def attempt(carry: tuple[Tensor, Tensor]) -> tuple[Tensor, Tensor]:
        shifted = jnp.where(is_diagonal, matrix * (1 + jnp.array(_SHIFTS)[carry[0]]), matrix)
        # LAPACK stores by columns, so these transposes cost nothing, and leaving them out would.
        return carry[0] + 1, lax.linalg.cholesky(shifted.T, symmetrize_input=False).T

    def has_failed(carry: tuple[Tensor, Tensor]) -> Tensor:
        return (carry[0] < len(_SHIFTS)) & jnp.isnan(carry[1][-1, -1])

    _, upper = lax.while_loop(has_failed, attempt, attempt((jnp.array(0), None)))

    def inverse(slope: Tensor) -> Tensor:
        vector = (tables.kernel_adjoint @ slope)[:, None]
        for transposed in False, True:
            vector = lax.linalg.triangular_solve(
                upper.T, vector, left_side=True, lower=True, transpose_a=transposed
            )
        return tables.kernel @ vector[:, 0]

    return inverse


def _assemble(tables: NewtonTables, weights: list[Tensor]) -> Tensor:
    size, top = tables.kernel_adjoint.height, max(w.shape[-1] for w in weights)
    weight = jnp.concatenate([jnp.pad(w, [(0, 0), *[(0, top - w.shape[-1])] * 2]) for w in weights])
    flags = {"mode": "promise_in_bounds", "wrap_negative_indices": False}

    def add_shared(total: Tensor, cone: Slots) -> tuple[Tensor, None]:
        return total + _products(weight, cone), None

    def add_local(total: Tensor, cone: Slots) -> tuple[Tensor, None]:
        return total.at[cone.variables[:, None], cone.variables].add(
            _products(weight, cone), **flags
        ), None

    if tables.shared is None:
        matrix = jnp.zeros((size, size))
    else:
        width, extra = tables.shared.variables.shape[1], tables.shared.variables[0, size:]
        matrix = lax.scan(add_shared, jnp.zeros((width, width)), tables.shared)[0]
        matrix = matrix.at[extra].add(matrix[size:], **flags)
        matrix = matrix[:size, :size].at[:, extra].add(matrix[:size, size:], **flags)
    for group in tables.local:
        matrix = lax.scan(add_local, matrix, group)[0]
    return matrix


def _products(weights: Tensor, cone: Slots) -> Tensor:
    """Tr[F_j W F_i W] for every pair of slots of one cone."""
    weight = weights[cone.cones]
    # Gathered once into small tables, the columns leave only whole rows to gather below.
    tables = lax.optimization_barrier(
        [
            (take(weight.T, rows).T * (2 * values), take(weight.T, columns).T)
            for rows, columns, values in zip(cone.rows, cone.columns, cone.values, strict=True)
        ]
    )
    total = 0
    for rows, columns, values in zip(cone.rows, cone.columns, cone.values, strict=True):
        entry = sum(
            take(left, columns) * take(right, rows).conj()
            + take(right, columns) * take(left, rows).conj()
            for left, right in tables
        )
        total += (values[:, None] * entry).real
    return total
