"""The Newton system of the interior-point method, in the variables that the equalities leave free.

With the cones scaled by G, a change dy of those variables changes them by A dy = G† dS G, packed.
The Newton matrix is H = AᵀA. A small program holds A itself. A larger one only applies A, and sums
H from its sparse cones: by `local_blocks` on NumPy, and by `slots` in a compiled program.
Each is the faster on some programs, as `experiments.benchmarks.methods` shows.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fapure_jax.solvers.conic import local_blocks, slots
from fapure_jax.solvers.conic.preconditioner import Shift
from fapure_jax.solvers.conic.small_matrices import product
from fapure_jax.solvers.engine import engine
from fapure_sdp.arrays import Tensor, dagger, kron
from fapure_sdp.conic.feasible import FeasibleSet
from fapure_sdp.conic.sparse_blocks import null_basis
from fapure_sdp.conic.stacked import Stacked, pack

# A is held if AᵀA takes at most this many products.
_DENSE_WORK, _COMPILED_DENSE_WORK = 3e7, 3e6
# It is also held, up to this size, if this share of the map to the cones is not zero.
_MOST_FILLED_ENTRIES, _FILLED = 3e7, 0.15
# Up to this size, one product with G† ⊗ Gᵀ is quicker than many small ones.
_LARGEST_KRONECKER = 6
# A Cholesky pivot that is this small a share of its diagonal entry has lost most of its digits.
_LOST_PIVOT = 1e-12


class Tables(NamedTuple):
    """What does not change from step to step.

    Attributes:
        kernel: Its columns span the directions that keep the equalities.
        linear: The map from the free variables to the packed cones.
        squares: `adjoint`, with each entry squared.
        rows: For each packed entry, the number of its row among those of all cones.
        columns: Likewise, of its column.
        dense: For each stack, `linear` as matrices of shape (cones, size, size · variables).
        assembly: Where there is no `dense`, what sums and factorises H.
    """

    kernel: Tensor
    kernel_adjoint: Tensor
    linear: Tensor
    adjoint: Tensor
    squares: Tensor
    rows: Tensor
    columns: Tensor
    dense: list[Tensor] | None
    assembly: Any


class System(NamedTuple):
    """The products with A, with Aᵀ, and with an approximation to H⁻¹, which may give NaN."""

    scaled: Callable[[Tensor], Tensor]
    slope: Callable[[Tensor], Tensor]
    inverse: Callable[[Tensor], Tensor]


def prepare(feasible: FeasibleSet, form: Stacked, is_traced: bool) -> Tables:
    """The tables of a set, in NumPy and SciPy."""
    kernel = null_basis(feasible.equalities)
    linear = sparse.csr_array(form.linear @ kernel).sorted_indices()
    linear.data[abs(linear.data) < 1e-14 * _row_maxima(linear)] = 0
    linear.eliminate_zeros()
    rows, columns, start = [], [], 0
    for padding, _ in form.stacks:
        count, size, _ = padding.shape
        numbers = start + np.arange(count * size).reshape(count, size)
        rows.append(np.repeat(numbers, size))
        columns.append(np.tile(numbers, size).ravel())
        start += numbers.size
    dense = assembly = None
    entries = linear.shape[0] * linear.shape[1]
    is_filled = not is_traced and entries <= min(linear.nnz / _FILLED, _MOST_FILLED_ENTRIES)
    most_work = _COMPILED_DENSE_WORK if is_traced else _DENSE_WORK
    if is_filled or entries * linear.shape[1] <= most_work:
        stacks = (np.moveaxis(m, 0, -1) for m in form.matrices(linear.T.toarray()))
        dense = [np.ascontiguousarray(m).reshape(*m.shape[:2], -1) for m in stacks]
    elif is_traced:
        assembly = slots.prepare(feasible, form, kernel)
    else:
        assembly = local_blocks.prepare(form, linear)
    adjoint = sparse.csr_array(linear.T)
    maps = kernel, sparse.csr_array(kernel.T), linear, adjoint, adjoint.power(2)
    return Tables(*maps, np.concatenate(rows), np.concatenate(columns), dense, assembly)


def _row_maxima(matrix: Any) -> np.ndarray:
    """For each stored entry, the largest magnitude in its row."""
    return np.repeat(abs(matrix).max(axis=1).toarray(), np.diff(matrix.indptr))


def system(
    form: Stacked, tables: Tables, scalings: list[Tensor], shift: Tensor, sharpen: Tensor
) -> System:
    """The system at the scalings G, one stack of them for each stack of cones.

    Args:
        shift: The diagonal of a large H is raised by this fraction, to keep it positive.
        sharpen: Whether to recover its small eigenvalues, at several times the cost.
    """
    if tables.dense is not None:
        return _dense_system(tables.dense, scalings)
    daggers = [dagger(g) for g in scalings]

    def scaled(change: Tensor) -> Tensor:
        changes = form.matrices(tables.linear @ change)
        return pack([product(*three) for three in zip(daggers, changes, scalings, strict=True)])

    def slope(duals: Tensor) -> Tensor:
        threes = zip(scalings, form.matrices(duals), daggers, strict=True)
        return tables.adjoint @ pack([product(*three) for three in threes])

    weights = engine(scalings[0]).xp.concatenate([(abs(g) ** 2).sum(-1).ravel() for g in scalings])
    sizes = tables.squares @ (weights[tables.rows] * weights[tables.columns])
    inverse = tables.assembly.inverse(
        scalings, Shift(shift, sizes), lambda dy: slope(scaled(dy)), sharpen
    )
    return System(scaled, slope, inverse)


def _dense_system(dense: list[Tensor], scalings: list[Tensor]) -> System:
    run = engine(scalings[0])
    parts = []
    for terms, g in zip(dense, scalings, strict=True):
        count, size, _ = g.shape
        if size == 1:
            part = abs(g) ** 2 * terms
        elif size <= _LARGEST_KRONECKER:
            part = kron(dagger(g), g.mT) @ terms.reshape(count, size * size, -1)
        else:
            part = g.mT[:, None] @ (dagger(g) @ terms).reshape(count, size, size, -1)
        part = part.real + part.imag if part.dtype.kind == "c" else part
        parts.append(part.reshape(count * size * size, -1))
    matrix = run.xp.concatenate(parts) if len(parts) > 1 else parts[0]
    gram = matrix.T @ matrix
    floor = _LOST_PIVOT * gram.diagonal()
    factor = run.upper_factor(gram)
    # Near a degenerate optimum H spans more than 16 orders. A spans only half as many.
    factor = run.cond(
        (factor.diagonal() ** 2 > floor).all(),
        lambda: factor,
        lambda: run.xp.linalg.qr(matrix, mode="r"),
    )
    return System(lambda dy: matrix @ dy, lambda z: z @ matrix, lambda r: run.divide(factor, r))
