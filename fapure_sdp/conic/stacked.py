"""A feasible set as a few stacks of equal-sized matrices, which NumPy and JAX treat in batches.

A Hermitian matrix H is *packed* as the real matrix Re H + Im H. That keeps inner products, and
every real matrix is the packing of exactly one Hermitian matrix. All cones, padded with zeros to
the size of their stack, then make one real vector.
"""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fapure_sdp.arrays import Tensor, namespace
from fapure_sdp.conic.feasible import Cone, FeasibleSet
from fapure_sdp.conic.sparse_blocks import orthonormal_rows

# One more stack must save this share of the work, and this much work. It costs a few calls of
# NumPy in each step, or is compiled apart.
_WORTH_A_CALL = 0.02, 700.0
_WORTH_COMPILING = 0.3, 5000.0


class Stack(NamedTuple):
    """Cones that are padded to one size.

    Attributes:
        padding: Shape (cones, size, size), real or complex as the cones are. It is 1 on the
            padded part of the diagonal.
        members: The position of each cone in the feasible set.
    """

    padding: Tensor
    members: Tensor


class Stacked(NamedTuple):
    """A feasible set whose cones are `offset + linear @ x`, packed.

    Attributes:
        adjoint: The transpose of `linear`.
        normals: Orthonormal rows that span those of the equalities.
        normals_adjoint: Their transpose.
        stored: Where the entries of the unpadded cones, in the set's order, lie in the vector.
        multiplicities: One for each cone, in the order of the stacks.
        traces: A bound on the trace of each cone, in that order.
        row_norms: The Euclidean norm of each row of `linear`.
        total_trace: A bound on the sum of the traces, each times its multiplicity.
        eigvalsh: The eigenvalue routine that suits these arrays.
    """

    stacks: tuple[Stack, ...]
    offset: Tensor
    linear: Tensor
    adjoint: Tensor
    normals: Tensor
    normals_adjoint: Tensor
    interior: Tensor
    radius: Tensor
    stored: Tensor
    multiplicities: Tensor
    traces: Tensor
    row_norms: Tensor
    total_trace: Tensor
    eigvalsh: Callable[[Tensor], Tensor] = np.linalg.eigvalsh

    def matrices(self, packed: Tensor, trusted: bool = False) -> list[Tensor]:
        """The Hermitian matrices in packed vectors, one array for each stack.

        Real ones that are `trusted` to be symmetric but for rounding are not made exactly so.
        """
        found, start = [], 0
        for padding, _ in self.stacks:
            part = packed[..., start : start + padding.size]
            square = part.reshape(packed.shape[:-1] + padding.shape)
            if padding.dtype.kind == "c":
                matrix = (0.5 + 0.5j) * square + (0.5 - 0.5j) * square.mT
            else:
                matrix = square if trusted or padding.shape[-1] == 1 else (square + square.mT) / 2
            found.append(matrix)
            start += padding.size
        return found

    def cones(self, x: Tensor) -> Tensor:
        """The packed cones at the point x."""
        return self.offset + self.linear @ x

    def weights(self) -> np.ndarray:
        """For each entry of a packed vector, the multiplicity of its cone."""
        areas = [np.full(len(members), padding[0].size) for padding, members in self.stacks]
        return np.repeat(self.multiplicities, np.concatenate(areas))

    def tangent(self, vector: Tensor) -> Tensor:
        """The part of a vector that is parallel to the equalities."""
        return vector - self.normals_adjoint @ (self.normals @ vector)


def pack(matrices: Sequence[Tensor]) -> Tensor:
    """Hermitian matrices, or stacks of them, as one real vector."""
    squares = [m.real + m.imag if m.dtype.kind == "c" else m for m in matrices]
    return namespace(*matrices).concatenate([square.ravel() for square in squares])


def stacked(feasible: FeasibleSet, to_compile: bool = False) -> Stacked:
    """The stacked form of a set, in NumPy and SciPy; with fewer stacks if it is to be compiled."""
    return _stacked(feasible, to_compile)


@functools.lru_cache(maxsize=48)
def _stacked(feasible: FeasibleSet, to_compile: bool) -> Stacked:
    cones = feasible.cones
    stacks = _stacks(cones, *(_WORTH_COMPILING if to_compile else _WORTH_A_CALL))
    places, start = {}, 0
    for padding, members in stacks:
        grid = start + np.arange(padding.size).reshape(padding.shape)
        for square, member in zip(grid, members, strict=True):
            places[member] = square[: cones[member].size, : cones[member].size]
        start += padding.size
    stored = np.concatenate([places[k].ravel() for k in range(len(cones))])
    offset = np.zeros(start)
    offset[stored] = pack([cone.offset for cone in cones])
    entries = sparse.coo_array(sparse.vstack([cone.linear for cone in cones]))
    linear = sparse.csr_array(
        (pack([entries.data]), (stored[entries.row], entries.col)), (start, feasible.variables)
    )
    linear.eliminate_zeros()
    normals, anchor, _ = orthonormal_rows(feasible.equalities, feasible.rhs)

    order = np.concatenate([stack.members for stack in stacks])
    diagonals = np.concatenate([places[k].diagonal() for k in order])
    owners = np.repeat(np.arange(order.size), [cones[k].size for k in order])
    tracing = sparse.csr_array((np.ones(owners.size), (owners, diagonals)), (order.size, start))
    multiplicities = np.array([cones[k].multiplicity for k in order], float)
    at_anchor, slopes = tracing @ (offset + linear @ anchor), tracing @ linear
    total_slope = multiplicities @ slopes
    total_slope = total_slope - normals.T @ (normals @ total_slope)
    return Stacked(
        stacks=stacks,
        offset=offset,
        linear=linear,
        adjoint=sparse.csr_array(linear.T),
        normals=normals,
        normals_adjoint=sparse.csr_array(normals.T),
        interior=np.asarray(feasible.interior, float),
        radius=np.float64(feasible.radius),
        stored=stored,
        multiplicities=multiplicities,
        traces=at_anchor + feasible.radius * np.sqrt((slopes * slopes).sum(axis=1)),
        row_norms=np.sqrt((linear * linear).sum(axis=1)),
        total_trace=multiplicities @ at_anchor + feasible.radius * np.linalg.norm(total_slope),
    )


def _stacks(cones: Sequence[Cone], share: float, negligible: float) -> tuple[Stack, ...]:
    sizes = np.array([cone.size for cone in cones])
    dtype = complex if any(cone.is_complex for cone in cones) else float

    def padded(tops: list[int]) -> np.ndarray:
        return np.array(tops)[np.searchsorted(tops, sizes)]

    def work(tops: list[int]) -> float:
        # An eigendecomposition of a small matrix takes a time that is about quadratic in its size.
        return float(np.sum(padded(tops) ** 2.3 + 10 * (padded(tops) > 1)))

    tops = [int(sizes.max())]
    while True:
        finer = min((sorted({*tops, int(size)}) for size in np.unique(sizes)), key=work)
        if work(tops) - work(finer) < max(share * work(tops), negligible):
            break
        tops = finer
    stacks = []
    for top in tops:
        members = np.flatnonzero(padded(tops) == top)
        is_padding = np.arange(top) >= sizes[members, None]
        stacks.append(Stack(is_padding[:, None, :] * np.eye(top, dtype=dtype), members))
    return tuple(stacks)
