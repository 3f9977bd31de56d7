"""Operators on groups of alike systems, each system in an `Algebra`, that permutations of the
systems within a group leave unchanged."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fapure_sdp.conic.feasible import Cone
from fapure_sdp.conic.sparse_blocks import SparseMatrix
from fapure_sdp.families.extension.algebras import Algebra, Operation
from fapure_sdp.symmetry.orbits import (
    Block,
    kron_maps,
    symmetric_map,
    symmetric_power,
    without_rounding,
)


@dataclass(frozen=True)
class InvariantOperators:
    """The coordinates are orthonormal: one orbit of each group, the first most significant.

    Attributes:
        algebras: That of one system of each group.
        counts: The number of systems in each group.
    """

    algebras: tuple[Algebra, ...]
    counts: tuple[int, ...]

    @property
    def size(self) -> int:
        """The number of coordinates, from a closed form."""
        return math.prod(algebra.orbits(count).size for algebra, count in self._groups)

    @property
    def largest_block(self) -> int:
        """About the size of the largest irreducible block, found without listing the blocks."""
        return math.prod(algebra.orbits(count).largest_block for algebra, count in self._groups)

    @property
    def _groups(self) -> Iterator[tuple[Algebra, int]]:
        return zip(self.algebras, self.counts, strict=True)

    def product(self, matrices: Sequence[np.ndarray]) -> np.ndarray:
        """The coordinates of the twirl of a product, with one matrix for all of each group."""
        pairs = zip(self._groups, matrices, strict=True)
        powers = (symmetric_power(a.coordinates(matrix), n) for (a, n), matrix in pairs)
        return functools.reduce(np.kron, powers)

    def each(self, matrix: np.ndarray) -> np.ndarray:
        """The coordinates of the product with this matrix on every system."""
        return self.product([matrix] * len(self.counts))

    def matrix_of(
        self, operations: Operation | Sequence[Operation], image: "InvariantOperators | None" = None
    ) -> sparse.csr_array:
        """The map of coordinates that applies an operation to every system, or one for each group.

        The images lie in `image`, and by default in this space.
        """
        operations = [operations] * len(self.counts) if callable(operations) else operations
        triples = zip(self._groups, operations, (image or self).algebras, strict=True)
        return kron(symmetric_map(a.matrix_of(act, into), n) for (a, n), act, into in triples)

    def hermitian(self, kept: np.ndarray, real: bool) -> sparse.csr_array:
        """The isometry from real variables to the Hermitian operators on the `kept` coordinates.

        Real parts come first, then imaginary ones, each in the order of their first coordinate.
        """
        transpose = self.matrix_of(lambda matrices: matrices.mT)
        mirror, numbers = transpose.indices, np.arange(self.size)

        def part(firsts: np.ndarray, weight: complex) -> sparse.csr_array:
            halves = np.where(mirror[firsts] == firsts, 0.5, math.sqrt(0.5))
            places = np.r_[firsts, mirror[firsts]], np.tile(np.arange(firsts.size), 2)
            values = np.r_[weight * halves, np.conj(weight) * halves]
            return sparse.csr_array((values, places), (self.size, firsts.size))

        symmetric = part(numbers[kept & (numbers <= mirror)], 1.0)
        if real:
            return symmetric
        return sparse.csr_array(
            sparse.hstack([symmetric, part(numbers[kept & (numbers < mirror)], 1j)])
        )

    def signs(self, operation: Operation) -> np.ndarray:
        """The factor on each coordinate, for an operation that only changes their signs."""
        factors = (a.matrix_of(operation, a).diagonal() for a in self.algebras)
        powers = map(symmetric_power, factors, self.counts)
        return np.sign(functools.reduce(np.kron, powers))

    def cones(
        self,
        linear: SparseMatrix,
        identity: float = 0.0,
        reflection: np.ndarray | None = None,
        signs: Sequence[int] = (1,),
    ) -> list[Cone]:
        """The cones that say `identity · 1 + X ⪰ 0`, where X has the coordinates `linear @ x`.

        Args:
            reflection: A matrix on one system that is diagonal in its algebra, with entries ±1.
                X commutes with its product over all systems.
            signs: The eigenvalues of that product on whose eigenspaces X is not zero.
        """
        blocks, entries = self._blocks
        diagonal = None if reflection is None else entries @ self.each(reflection)
        parts, start = [], 0
        for size, multiplicity in blocks:
            grid = np.arange(start, start := start + size * size).reshape(size, size)
            sides = np.ones(size) if diagonal is None else np.sign(diagonal[grid.diagonal()])
            for sign in signs:
                if (states := np.flatnonzero(sides == sign)).size:
                    parts.append((grid[np.ix_(states, states)], multiplicity))
        images = entries[np.concatenate([grid.ravel() for grid, _ in parts])] @ linear
        cones, start = [], 0
        for grid, multiplicity in parts:
            part = without_rounding(images[start : (start := start + grid.size)])
            offset = identity * np.eye(len(grid), dtype=part.dtype)
            cones.append(Cone(offset, part, multiplicity))
        return cones

    @functools.cached_property
    def _blocks(self) -> tuple[list[tuple[int, float]], sparse.csr_array]:
        """The size and the multiplicity of each irreducible block, and the map to their entries."""
        shapes, maps = [], []
        for choice in itertools.product(*itertools.starmap(_group_blocks, self._groups)):
            size = math.prod(block.size for block in choice)
            shapes.append((size, float(math.prod(block.multiplicity for block in choice))))
            maps.append(functools.reduce(kron_maps, (block.linear for block in choice)))
        return shapes, sparse.csr_array(sparse.vstack(maps))


def kron(maps: Iterable[SparseMatrix]) -> sparse.csr_array:
    """The Kronecker product of sparse maps."""
    return sparse.csr_array(functools.reduce(lambda a, b: sparse.kron(a, b, "csr"), maps))


@functools.lru_cache(maxsize=16)
def _group_blocks(algebra: Algebra, count: int) -> list[Block]:
    """The blocks of one group. A unit's norm is spread over the repeats of its summand."""
    blocks = []
    for block in algebra.orbits(count).blocks():
        summands = zip(algebra.isometries, block.label, strict=True)
        repeats = math.prod(len(isometry) ** sum(diagram) for isometry, diagram in summands)
        linear = sparse.coo_array(block.linear / math.sqrt(repeats))
        blocks.append(block._replace(multiplicity=block.multiplicity * repeats, linear=linear))
    return blocks
