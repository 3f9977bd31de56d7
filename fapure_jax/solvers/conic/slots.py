"""The Newton matrix of a large program, compiled: H_ij = Σ_cones Tr[F_i W F_j W].

The equalities are eliminated first, which leaves each F_i sparse: a sum of a few *terms*
v |a⟩⟨b| + h.c. A pair of terms adds two products of entries of W to H, so that H takes a time
proportional to its size. Terms are laid out in *slots*, each of which belongs to one variable.
Cones such as X ⪰ 0 and 1 − X ⪰ 0 are *twins*: they have the same terms, and are added at once.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from fapure_jax.solvers.conic.device import add_at, take
from fapure_jax.solvers.conic.preconditioner import Shift, factorise
from fapure_jax.solvers.conic.small_matrices import product
from fapure_sdp.arrays import Tensor, dagger
from fapure_sdp.conic.feasible import Cone, FeasibleSet
from fapure_sdp.conic.sparse_blocks import SparseMatrix
from fapure_sdp.conic.stacked import Stacked

# Adding to scattered entries of H is about this many times slower than adding to all in order.
_SCATTER_COST = 4
# A dense product beats slots for a 1×1 cone that holds one variable in this many.
_DENSE_SHARE = 10


class Slots(NamedTuple):
    """The terms of some cones. `rows`, `columns` and `values` have shape (cones, depth, slots).

    Attributes:
        twins: Shape (cones, twins): positions in the order of the stacks. One past the last
            stands for no cone.
        variables: Shape (cones, slots): the variable of each slot.
        basis: Shape (cones, side), for the largest side among these cones. Only its shape is read.
    """

    twins: Tensor
    variables: Tensor
    basis: Tensor
    rows: Tensor
    columns: Tensor
    values: Tensor


class SlotTables(NamedTuple):
    """What the assembly needs.

    Attributes:
        free: One entry for each free variable. Only its shape is read.
        shared: The cones that hold most variables, if any. They share one layout, which starts
            with a slot for each variable in order.
        local: The other cones, in groups with about as many terms.
        scalars: The twins and the dense coefficients of the 1×1 cones with many variables, if any.
    """

    free: Tensor
    shared: Slots | None
    local: tuple[Slots, ...]
    scalars: tuple[Tensor, Tensor] | None

    def inverse(
        self, scalings: list[Tensor], shift: Shift, times: Callable, sharpen: Tensor
    ) -> Callable[[Tensor], Tensor]:
        """The product with H⁻¹. The arguments are those of `newton.system` and `factorise`."""
        matrix = assemble(self, [product(g, dagger(g)) for g in scalings])
        return factorise(matrix, shift, times, sharpen)


class _Terms(NamedTuple):
    """The terms of a cone and its twins, sorted by variable."""

    twins: list[int]
    variables: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    values: np.ndarray

    @property
    def ranks(self) -> np.ndarray:
        """The position of each term among those of its variable."""
        return np.arange(self.values.size) - np.searchsorted(self.variables, self.variables)


def prepare(feasible: FeasibleSet, form: Stacked, kernel: SparseMatrix) -> SlotTables:
    """The tables of a set, in NumPy and SciPy."""
    size, missing = kernel.shape[1], len(feasible.cones)
    order = np.concatenate([stack.members for stack in form.stacks])
    scalars, shared, waiting = [], [], []
    for cone in _distinct_terms([feasible.cones[k] for k in order], kernel):
        if not cone.columns.any() and _DENSE_SHARE * cone.values.size > size:
            scalars.append(cone)
        else:
            (shared if _SCATTER_COST * cone.values.size**2 > size**2 else waiting).append(cone)

    local = []
    waiting.sort(key=lambda cone: -cone.values.size)
    while waiting:
        # A group ends where the padding of the rest would cost more than another group.
        width = waiting[0].values.size
        is_small = len(waiting) * width**2 < max(size**2 / _SCATTER_COST, 1e5)
        group = [cone for cone in waiting if is_small or cone.values.size > 0.6 * width]
        local.append(_local_slots(group, width, missing))
        waiting = waiting[len(group) :]
    return SlotTables(
        np.zeros(size),
        _shared_slots(shared, size, missing) if shared else None,
        tuple(local),
        _scalar_rows(scalars, size, missing) if scalars else None,
    )


def _distinct_terms(cones: list[Cone], kernel: SparseMatrix) -> list[_Terms]:
    distinct: dict[bytes, _Terms] = {}
    for position, cone in enumerate(cones):
        entries = (cone.linear @ kernel).tocoo()
        rows, columns = np.divmod(entries.row, cone.size)
        is_nonzero = abs(entries.data) > 1e-14 * abs(entries.data).max(initial=0)
        kept = np.flatnonzero((rows <= columns) & is_nonzero)
        if not kept.size:
            continue
        kept = kept[np.lexsort((entries.row[kept], entries.col[kept]))]
        values = (entries.data / (1 + (rows == columns)))[kept]
        values = values if cone.is_complex else values.real
        values = values * (-1 if values[0].real + values[0].imag < 0 else 1) + 0.0
        terms = entries.col[kept], rows[kept], columns[kept], values
        key = b"".join(part.tobytes() for part in terms)
        distinct.setdefault(key, _Terms([], *terms)).twins.append(position)
    return list(distinct.values())


def _twins(cones: list[_Terms], missing: int) -> np.ndarray:
    most = max(len(cone.twins) for cone in cones)
    return np.array([cone.twins + [missing] * (most - len(cone.twins)) for cone in cones])


def _scalar_rows(cones: list[_Terms], size: int, missing: int) -> tuple[np.ndarray, np.ndarray]:
    rows = np.zeros((len(cones), size))
    for row, cone in zip(rows, cones, strict=True):
        row[cone.variables] = 2 * np.real(cone.values)
    return _twins(cones, missing), rows


def _shared_slots(cones: list[_Terms], size: int, missing: int) -> Slots:
    last_ranks = np.zeros(size, int)
    for cone in cones:
        np.maximum.at(last_ranks, cone.variables, cone.ranks)
    # Deeper slots are fewer, but each pair of them costs more, beside its trip through memory.
    depth = min(1, 2, key=lambda d: (d**2 + 1.5) * (size + (last_ranks // d).sum()) ** 2)
    extra = last_ranks // depth
    variables = np.concatenate([np.arange(size), np.repeat(np.arange(size), extra)])
    before_extra = size + np.cumsum(extra) - extra - 1
    slots = _blank(cones, depth, variables.size, missing)
    slots.variables[:] = variables
    for position, cone in enumerate(cones):
        overflow, level = np.divmod(cone.ranks, depth)
        slot = np.where(overflow > 0, before_extra[cone.variables] + overflow, cone.variables)
        _fill(slots, (position, level, slot), cone)
    return slots


def _local_slots(cones: list[_Terms], width: int, missing: int) -> Slots:
    slots = _blank(cones, 1, width, missing)
    for position, cone in enumerate(cones):
        used = slice(cone.values.size)
        slots.variables[position, used] = cone.variables
        _fill(slots, (position, 0, used), cone)
    return slots


def _blank(cones: list[_Terms], depth: int, width: int, missing: int) -> Slots:
    dtype = np.result_type(*{cone.values.dtype for cone in cones})
    terms = (np.zeros((len(cones), depth, width), kind) for kind in (int, int, dtype))
    side = 1 + max(cone.columns.max() for cone in cones)
    variables, basis = (np.zeros((len(cones), length), int) for length in (width, side))
    return Slots(_twins(cones, missing), variables, basis, *terms)


def _fill(slots: Slots, index: tuple, cone: _Terms) -> None:
    slots.rows[index] = cone.rows
    slots.columns[index] = cone.columns
    slots.values[index] = cone.values


def assemble(tables: SlotTables, weights: list[Tensor]) -> Tensor:
    """H along the equalities, given W stack by stack."""
    size, top = tables.free.size, max(w.shape[-1] for w in weights)
    padded = [jnp.pad(w, [(0, 0), *[(0, top - w.shape[-1])] * 2]) for w in weights]
    weight = jnp.concatenate([*padded, jnp.zeros((1, top, top))])

    def add_shared(total: Tensor, cone: Slots) -> tuple[Tensor, None]:
        return total + _products(weight, cone), None

    def add_local(total: Tensor, cone: Slots) -> tuple[Tensor, None]:
        entries = size * cone.variables[:, None] + cone.variables
        return add_at(total, entries, _products(weight, cone)), None

    if tables.shared is None:
        matrix = jnp.zeros((size, size))
    else:
        width, extra = tables.shared.variables.shape[1], tables.shared.variables[0, size:]
        matrix = lax.scan(add_shared, jnp.zeros((width, width)), tables.shared)[0]
        matrix = add_at(matrix, extra, matrix[size:])
        matrix = add_at(matrix[:size, :size], (slice(None), extra), matrix[:size, size:])
    for group in tables.local:
        matrix = lax.scan(add_local, matrix.ravel(), group)[0].reshape(size, size)
    if tables.scalars is not None:
        twins, rows = tables.scalars
        rows = jnp.linalg.norm(take(weight[:, 0, 0], twins), axis=1, keepdims=True) * rows
        matrix += rows.T @ rows
    return matrix


def _products(weights: Tensor, cone: Slots) -> Tensor:
    """Tr[F_j W F_i W] for every pair of slots of one cone, summed over its twins."""
    side = cone.basis.size
    levels = list(zip(cone.rows, cone.columns, cone.values, strict=True))
    # Each stage is stored, so that the next one reads whole rows.
    factors = lax.optimization_barrier(
        [
            (take(weight, (slice(None), rows)) * (2 * values), take(weight, (slice(None), columns)))
            for weight in take(weights, cone.twins)[:, :side]
            for rows, columns, values in levels
        ]
    )
    # images[a, b, j] is twice the entry (b, a) of W F_j W.
    images = sum(
        left * right[:, None].conj() + right * left[:, None].conj() for left, right in factors
    )
    images = lax.optimization_barrier(jnp.reshape(images, (side * side, -1)))
    total = jnp.zeros(())
    for rows, columns, values in levels:
        total += (values[:, None] * take(images, side * rows + columns)).real
    return total
