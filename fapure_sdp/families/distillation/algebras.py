"""Algebras of operators on pairs, from whose tensor product a PPT program takes its Choi matrix.

An algebra is what a group of local unitaries and permutations leaves unchanged. Averaging a map
over that group keeps it PPT, and keeps its fidelity on every state of the algebra.
"""

import abc
import functools
import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fapure_sdp.arrays import Tensor, kron
from fapure_sdp.conic.feasible import Cone
from fapure_sdp.conic.sparse_blocks import SparseMatrix
from fapure_sdp.physics.instance import Dims
from fapure_sdp.symmetry.orbits import Block, without_rounding
from fapure_sdp.symmetry.space import OperatorSpace
from fapure_sdp.symmetry.subalgebras import Subalgebra, restricted

# No program has this many coordinates, so the blocks of such an algebra are not estimated.
_HOPELESS = 1e12


class Blocks(NamedTuple):
    """The irreducible blocks of an operator. `linear` gives their entries, block after block."""

    sizes: np.ndarray
    multiplicities: np.ndarray
    linear: SparseMatrix

    @staticmethod
    def of(blocks: Iterable[Block]) -> "Blocks":
        _, sizes, counts, maps = zip(*blocks, strict=True)
        return Blocks(np.array(sizes), np.array(counts, float), sparse.vstack(maps, "csr"))

    @staticmethod
    def scalars(matrix: np.ndarray) -> "Blocks":
        """Blocks of size 1, one for each row of a matrix."""
        return Blocks(np.ones(len(matrix), int), np.ones(len(matrix)), sparse.csr_array(matrix))

    def times(self, other: "Blocks") -> "Blocks":
        """The blocks of a tensor product."""
        sizes = np.outer(self.sizes, other.sizes)
        starts = (np.cumsum(sizes**2) - sizes.ravel() ** 2).reshape(sizes.shape)
        (i, a, b), (j, c, d) = self._entries()[..., None], other._entries()
        places = starts[i, j] + (a * other.sizes[j] + c) * sizes[i, j] + b * other.sizes[j] + d
        product: SparseMatrix = sparse.kron(self.linear, other.linear, "csr")
        counts = np.outer(self.multiplicities, other.multiplicities)
        return Blocks(sizes.ravel(), counts.ravel(), product[np.argsort(places, axis=None)])

    def cones(self, change: SparseMatrix, identity: float, constraint: Hashable) -> list[Cone]:
        """The cones that say `identity · 1 + X ⪰ 0`, where X has the coordinates `change @ x`."""
        linear = sparse.csr_array(self.linear @ change)
        if linear.dtype.kind == "c" or self.sizes.max() > 1:
            linear = without_rounding(linear)
        ends = np.cumsum(self.sizes**2).tolist()
        return [
            Cone(identity * np.eye(size), linear[end - size**2 : end], float(count), constraint)
            for size, count, end in zip(self.sizes, self.multiplicities, ends, strict=True)
        ]

    def _entries(self) -> np.ndarray:
        """The block, the row and the column of each entry, shape (3, entries)."""
        areas = self.sizes**2
        owners = np.repeat(np.arange(len(areas)), areas)
        within = np.arange(areas.sum()) - (np.cumsum(areas) - areas)[owners]
        return np.array([owners, *np.divmod(within, self.sizes[owners])])


class Algebra(abc.ABC):
    """Operators X = Σ x_o B_o, for real and mutually orthogonal basis operators B_o."""

    @property
    @abc.abstractmethod
    def size(self) -> int:
        """The number of coordinates, from a closed form."""

    @abc.abstractmethod
    def extent(self) -> tuple[float, float]:
        """About the size of the largest block, and the coefficients for each entry of a block."""

    @abc.abstractmethod
    def identity(self) -> np.ndarray:
        """The coordinates of the identity."""

    @abc.abstractmethod
    def squares(self) -> np.ndarray:
        """Tr[B_oᵀ B_o] for each basis operator."""

    @abc.abstractmethod
    def blocks(self, transposed: bool) -> Blocks:
        """The blocks of X, or of its partial transpose between Alice and Bob."""

    @abc.abstractmethod
    def dense(self, coordinates: np.ndarray) -> np.ndarray:
        """The full matrices, for coordinates along the last axis."""

    def transpose(self) -> SparseMatrix:
        """The full transpose, a permutation of the coordinates."""
        return sparse.eye_array(self.size, format="csr")


class OnCopies(Algebra):
    """The operators on alike pairs that are symmetric, and on each pair lie in one algebra."""

    copies: int

    @abc.abstractmethod
    def moments(self, states: Tensor) -> Tensor:
        """Tr[B_o (ρᵀ)^⊗n] along a last axis, for NumPy or JAX matrices ρ. Linear if n = 1."""

    @abc.abstractmethod
    def projected(self, operators: np.ndarray) -> np.ndarray:
        """The orthogonal projection of operators on one pair onto that pair's algebra."""

    @property
    @abc.abstractmethod
    def growth(self) -> float:
        """The most by which the partial transpose of one pair can amplify rounding."""


@dataclass(frozen=True)
class Matrices(OnCopies):
    """The algebra in which each pair is a direct sum of full matrix algebras."""

    dims: Dims
    summands: Subalgebra
    copies: int

    @functools.cached_property
    def _space(self) -> OperatorSpace:
        parties = {"Alice": self.dims[0], "Bob": self.dims[1]}
        return OperatorSpace.of({}, parties, self.copies, self.summands)

    @property
    def size(self) -> int:
        return self._space.size

    @property
    def growth(self) -> float:
        return 2.0

    def extent(self) -> tuple[float, float]:
        largest = 1 if self.size > _HOPELESS else self._space.basis.largest_block
        return largest, 1 + largest / 4 * (self.copies > 1)

    def identity(self) -> np.ndarray:
        return self._space.identity()

    def squares(self) -> np.ndarray:
        return np.ones(self.size)

    def transpose(self) -> SparseMatrix:
        return self._space.transpose()

    def blocks(self, transposed: bool) -> Blocks:
        if not transposed:
            return Blocks.of(self._space.blocks())
        image, change = self._space.partial_transpose("Bob")
        blocks = Blocks.of(image.blocks())
        return blocks._replace(linear=blocks.linear @ change)

    def dense(self, coordinates: np.ndarray) -> np.ndarray:
        return self._space.basis.dense(coordinates)

    def moments(self, states: Tensor) -> Tensor:
        return self._space.basis.power(states)

    def projected(self, operators: np.ndarray) -> np.ndarray:
        return operators * restricted(np.ones(operators.shape[-2:]), self.summands, real=True)


@dataclass(frozen=True)
class Twirl(Algebra):
    """The outputs a ψ + b (1 − ψ)/(d² − 1), for a maximally entangled ψ of two d-level systems.

    The partial transpose of ψ has the eigenvalues ±1/d. The twirl is that of E. M. Rains, "A
    semidefinite program for distillable entanglement", IEEE Trans. Inf. Theory 47, 2921 (2001).

    Attributes:
        target: The projector ψ, which only `dense` needs.
    """

    dim: float
    target: Tensor = None

    @property
    def size(self) -> int:
        return 2

    def extent(self) -> tuple[float, float]:
        return 1, 1.5

    def identity(self) -> np.ndarray:
        return np.array([1, self.dim**2 - 1])

    def squares(self) -> np.ndarray:
        return 1 / self.identity()

    def blocks(self, transposed: bool) -> Blocks:
        """The two eigenvalues, each times a positive number that makes it of order 1."""
        rows = [[1, 1 / (self.dim + 1)], [-1, 1 / (self.dim - 1)]] if transposed else np.eye(2)
        return Blocks.scalars(np.array(rows))

    def dense(self, coordinates: np.ndarray) -> np.ndarray:
        others = (np.eye(len(self.target)) - self.target) / (len(self.target) - 1)
        return np.tensordot(coordinates, np.stack([self.target, others]), 1)


@dataclass(frozen=True)
class Product(Algebra):
    """The tensor product of algebras. The first is the most significant."""

    factors: tuple[Algebra, ...]

    @property
    def size(self) -> int:
        return math.prod(factor.size for factor in self.factors)

    def extent(self) -> tuple[float, float]:
        largest, density = zip(*(factor.extent() for factor in self.factors), strict=True)
        return math.prod(largest), math.prod(density)

    def identity(self) -> np.ndarray:
        return functools.reduce(np.kron, [factor.identity() for factor in self.factors])

    def squares(self) -> np.ndarray:
        return functools.reduce(np.kron, [factor.squares() for factor in self.factors])

    def transpose(self) -> SparseMatrix:
        each = [factor.transpose() for factor in self.factors]
        return functools.reduce(lambda left, right: sparse.kron(left, right, "csr"), each)

    def blocks(self, transposed: bool) -> Blocks:
        return functools.reduce(Blocks.times, [each.blocks(transposed) for each in self.factors])

    def dense(self, coordinates: np.ndarray) -> np.ndarray:
        *rest, last = self.factors
        tail = last.dense(coordinates.reshape(*coordinates.shape[:-1], -1, last.size))
        if not rest:
            return tail[..., 0, :, :]
        whole = Product(tuple(rest)).dense(np.moveaxis(tail, -3, -1))
        size = whole.shape[-1] * tail.shape[-1]
        return np.einsum("...abij->...iajb", whole).reshape(*coordinates.shape[:-1], size, size)


def outer(vectors: Iterable[Tensor]) -> Tensor:
    """The tensor product of NumPy or JAX vectors along their last axis."""
    return functools.reduce(kron, [vector[..., None] for vector in vectors])[..., 0]
