"""Permutation-invariant operators on named systems, with their linear maps as sparse matrices."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse

from fapure_sdp.arrays import Tensor
from fapure_sdp.symmetry.orbits import Block, OrbitBasis, kron_maps

Systems: TypeAlias = tuple[tuple[str, int], ...]
# A one-copy map of matrix units: the rows and the columns of their images, and a factor for each.
_Images: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class OperatorSpace:
    """Operators on fixed systems ⊗ n copies that commute with permutations of the copies.

    The coordinates are complex and orthonormal, with flattened shape (fixed row, fixed column,
    orbit). Every basis operator is real, so Tr[X† Y] = x.conj() @ y. Build one with `of`.

    >>> space = OperatorSpace.of({"D": 2}, {"B": 2, "C": 2}, copies=2)
    >>> [(block.size, block.multiplicity) for block in space.blocks()]
    [(20, 1), (12, 1)]
    """

    fixed: Systems
    copied: Systems
    basis: OrbitBasis

    @staticmethod
    def of(
        fixed: Mapping[str, int],
        copied: Mapping[str, int],
        copies: int,
        summands: Sequence[Sequence[int]] | None = None,
    ) -> "OperatorSpace":
        """A space from names and dimensions, the first most significant.

        `summands` restricts each copy to a direct sum of full matrix algebras; see `OrbitBasis`.
        """
        summands = summands or [range(math.prod(copied.values()))]
        basis = OrbitBasis(tuple(tuple(map(int, summand)) for summand in summands), copies)
        return OperatorSpace(tuple(fixed.items()), tuple(copied.items()), basis)

    @property
    def fixed_dim(self) -> int:
        return math.prod(dim for _, dim in self.fixed)

    @property
    def size(self) -> int:
        """The number of coordinates, from a closed form."""
        return self.fixed_dim**2 * self.basis.size

    def dim(self, *names: str) -> int:
        """The dimension of these systems together, with all their copies."""
        fixed = math.prod(dim for name, dim in self.fixed if name in names)
        copy = math.prod(dim for name, dim in self.copied if name in names)
        return fixed * copy**self.basis.copies

    def product(self, fixed: Tensor, matrices: Tensor) -> Tensor:
        """The coordinates of `fixed` ⊗ σ^⊗n, for NumPy or JAX arrays with leading batch axes."""
        product = fixed[..., None] * self.basis.power(matrices)[..., None, None, :]
        return product.reshape(*product.shape[:-3], self.size)

    def identity(self) -> np.ndarray:
        return self.product(np.eye(self.fixed_dim), np.eye(self.basis.dim))

    def blocks(self) -> list[Block]:
        """The irreducible blocks, each on (fixed systems) ⊗ V."""
        if self.fixed_dim == 1:
            return self.basis.blocks()
        fixed = sparse.eye_array(self.fixed_dim**2, format="coo")
        return [
            Block(label, self.fixed_dim * size, count, sparse.csr_array(kron_maps(fixed, linear)))
            for label, size, count, linear in self.basis.blocks()
        ]

    def dense(self, coordinates: np.ndarray, order: Sequence[str] | None = None) -> np.ndarray:
        """The full matrix, on the fixed systems and then copy after copy.

        Given `order`, the systems come in that order instead, with the copies of each together.
        """
        parts = self.basis.dense(coordinates.reshape(self.fixed_dim, self.fixed_dim, -1))
        size = self.fixed_dim * parts.shape[-1]
        matrix = parts.transpose(0, 2, 1, 3).reshape(size, size)
        if order is None:
            return matrix
        systems = self.fixed + self.copied * self.basis.copies
        axes = sorted(range(len(systems)), key=lambda axis: order.index(systems[axis][0]))
        states = np.arange(size).reshape([dim for _, dim in systems]).transpose(axes).ravel()
        return matrix[np.ix_(states, states)]

    def transpose(self) -> sparse.csr_array:
        """The full transpose, a permutation of the coordinates."""
        return self._induced(self, *((*units[::-1], _ones(units)) for units in self._units()))

    def partial_transpose(self, *names: str) -> tuple["OperatorSpace", sparse.csr_array]:
        """The transpose of these systems: the space of its images, and the map into it.

        That space has other summands where the transpose does not preserve the algebra.
        """
        images = []
        for systems, units in zip((self.fixed, self.copied), self._units(), strict=True):
            chosen, others = _split(systems, names, units)
            images.append((*_join(systems, names, chosen[::-1], others), _ones(units)))
        return self._into(self.fixed, self.copied, images)

    def partial_trace(self, *names: str) -> tuple["OperatorSpace", sparse.csr_array]:
        """The trace over these systems: the space that is left, and the map into it.

        The transpose of that map tensors an operator with the identity on these systems.
        """
        images, remaining = [], []
        for systems, units in zip((self.fixed, self.copied), self._units(), strict=True):
            chosen, others = _split(systems, names, units)
            images.append((*others, (chosen[0] == chosen[1]).astype(float)))
            remaining.append(tuple(system for system in systems if system[0] not in names))
        return self._into(remaining[0], remaining[1], images)

    def randomise(self, *names: str) -> sparse.csr_array:
        """The projector X ↦ Tr_S X ⊗ 1_S / d_S, for these systems S."""
        trace = self.partial_trace(*names)[1]
        return sparse.csr_array(trace.T @ trace / float(self.dim(*names)))

    def conjugation(self, fixed: np.ndarray, copy: np.ndarray) -> sparse.csr_array:
        """X ↦ U X U† for U = `fixed` ⊗ `copy`^⊗n, a signed permutation of the coordinates.

        Each matrix is a permutation with phases, and `copy` must preserve the algebra.
        """
        images = []
        for unitary, units in zip((fixed, copy), self._units(), strict=True):
            moved, phases = abs(unitary).argmax(axis=0), unitary.sum(axis=0)
            factors = phases[units[0]] * phases[units[1]].conj()
            images.append((*moved[units], factors if factors.imag.any() else factors.real))
        return self._induced(self, *images)

    def _units(self) -> tuple[np.ndarray, np.ndarray]:
        return self._fixed_basis.units, self.basis.units

    @functools.cached_property
    def _fixed_basis(self) -> OrbitBasis:
        return OrbitBasis((tuple(range(self.fixed_dim)),), 1)

    def _induced(self, target: "OperatorSpace", fixed: _Images, copy: _Images) -> sparse.csr_array:
        maps = (
            self._fixed_basis.induced(target._fixed_basis, *fixed),
            self.basis.induced(target.basis, *copy),
        )
        return sparse.csr_array(sparse.kron(*maps, format="csr"))

    def _into(
        self, fixed: Systems, copied: Systems, images: list[_Images]
    ) -> tuple["OperatorSpace", sparse.csr_array]:
        """The smallest space that holds the images, and the map into it."""
        rows, columns, factors = images[1]
        labels = np.arange(math.prod(dim for _, dim in copied))
        for pair in zip(rows[factors != 0], columns[factors != 0], strict=True):
            lower, higher = sorted(labels[list(pair)])
            labels[labels == higher] = lower
        summands = [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]
        target = OperatorSpace.of(dict(fixed), dict(copied), self.basis.copies, summands)
        return target, self._induced(target, *images)


def _ones(units: np.ndarray) -> np.ndarray:
    return np.ones(units.shape[1])


def _grouped(systems: Systems, names: Sequence[str]) -> np.ndarray:
    """The basis states of `systems` in a table: the named ones down, the others across."""
    states = np.arange(math.prod(dim for _, dim in systems)).reshape([dim for _, dim in systems])
    chosen = [axis for axis, (name, _) in enumerate(systems) if name in names]
    rows = math.prod(states.shape[axis] for axis in chosen)
    return np.moveaxis(states, chosen, range(len(chosen))).reshape(rows, -1)


def _split(systems: Systems, names: Sequence[str], states: np.ndarray) -> tuple[np.ndarray, ...]:
    table = _grouped(systems, names)
    return np.unravel_index(np.argsort(table, axis=None)[states], table.shape)


def _join(
    systems: Systems, names: Sequence[str], chosen: np.ndarray, others: np.ndarray
) -> np.ndarray:
    return _grouped(systems, names)[chosen, others]
