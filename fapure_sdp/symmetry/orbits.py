"""The monomial basis of the permutation-invariant operators on n copies.

One copy has an algebra spanned by matrix units |i⟩⟨j|. An orbit is a multiset of n units, and its
basis operator is the sum of their distinct tensor products, scaled to unit Frobenius norm. Units
are numbered summand by summand and row-major within a summand. An orbit is written as a sorted word
of units, and words are in colexicographic order. Saved certificates depend on these conventions.
"""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fapure_sdp.arrays import Tensor
from fapure_sdp.symmetry.schur import clebsch_gordan, smallest_parent
from fapure_sdp.symmetry.young import (
    Partition,
    dimension,
    multiplicity,
    partitions,
    symmetric_dimension,
)

# A sum this much smaller than the largest entry of its map is a cancellation to exactly zero.
_CANCELLED = 1e-14


class Block(NamedTuple):
    """One irreducible block of an invariant operator: `(linear @ coordinates).reshape(size, size)`.

    Attributes:
        label: One Young diagram for each summand.
        multiplicity: How often the block occurs in the dense operator.
        linear: Real, of shape (size², coordinates).
    """

    label: tuple[Partition, ...]
    size: int
    multiplicity: int
    linear: sparse.csr_array


@dataclass(frozen=True)
class OrbitBasis:
    """An orthonormal basis of the n-th symmetric power of a direct sum of full matrix algebras.

    Attributes:
        summands: A partition of the basis states of one copy. `((0, 1, 2, 3),)` is M₄, and
            `((0, 3), (1,), (2,))` is M₂(00, 11) ⊕ C(01) ⊕ C(10).

    >>> OrbitBasis(((0, 3), (1,), (2,)), copies=12).size
    6188
    """

    summands: tuple[tuple[int, ...], ...]
    copies: int

    @property
    def dim(self) -> int:
        return sum(map(len, self.summands))

    @property
    def size(self) -> int:
        """The number of orbits, from a closed form."""
        return symmetric_dimension(sum(len(summand) ** 2 for summand in self.summands), self.copies)

    @property
    def largest_block(self) -> int:
        """About the size of the largest irreducible block, found without listing the blocks."""
        widest = max(map(len, self.summands))
        wide = sum(len(summand) == widest for summand in self.summands)
        return max(map(dimension, partitions(widest, -(-self.copies // wide)))) ** wide

    @functools.cached_property
    def units(self) -> np.ndarray:
        """The row and the column of each matrix unit, shape (2, units)."""
        pairs = [itertools.product(summand, repeat=2) for summand in self.summands]
        return np.array(list(itertools.chain(*pairs))).T

    @property
    def words(self) -> np.ndarray:
        """The units of each orbit, shape (size, copies)."""
        return sorted_words(self.units.shape[1], self.copies)

    @property
    def norms(self) -> np.ndarray:
        """The square root of the number of tensor products in each orbit."""
        return word_norms(self.units.shape[1], self.copies)

    def power(self, matrices: Tensor) -> Tensor:
        """The coordinates (..., size) of σ^⊗n, for NumPy or JAX matrices σ of shape (..., d, d).

        Entries of σ outside the algebra are ignored, which is the orthogonal projection.
        """
        return symmetric_power(matrices[..., self.units[0], self.units[1]], self.copies)

    def induced(
        self, target: "OrbitBasis", rows: np.ndarray, columns: np.ndarray, factors: np.ndarray
    ) -> sparse.csr_array:
        """The map Λ^⊗n into `target`, where Λ(unit u) = factors[u] |rows[u]⟩⟨columns[u]|."""
        letters = target._unit_numbers()[rows, columns]
        if (letters[factors != 0] < 0).any():
            raise ValueError(f"The image of {self} does not lie in {target}.")
        weights = factors[self.words].prod(axis=1)
        kept = np.flatnonzero(weights)
        images = _ranks(letters[self.words[kept]], target.units.shape[1])
        values = weights[kept] * self.norms[kept] / target.norms[images]
        return sparse.csr_array((values, (images, kept)), shape=(target.size, self.size))

    def blocks(self) -> list[Block]:
        """The irreducible blocks, in the basis of `irreducible_blocks` within each summand."""
        dims = [len(summand) for summand in self.summands]
        starts = np.cumsum([0, *(dim * dim for dim in dims)])
        blocks = []
        for summand_word in sorted_words(len(dims), self.copies):
            shares = np.bincount(summand_word, minlength=len(dims)).tolist()
            placements = math.factorial(self.copies) // math.prod(map(math.factorial, shares))
            parts = [sorted_words(dim * dim, n) for dim, n in zip(dims, shares, strict=True)]
            choices = np.indices([len(part) for part in parts]).reshape(len(parts), -1)
            words = [parts[s][choices[s]] + starts[s] for s in range(len(parts))]
            orbits = _ranks(np.hstack(words), starts[-1])
            for label in itertools.product(*map(partitions, dims, shares)):
                # A summand with one level, or with no copy, is a factor of 1.
                factors = [part for part in label if len(part) > 1 and sum(part)] or label[:1]
                joint: Any = functools.reduce(kron_maps, map(_summand_map, factors))
                entries = joint.data / math.sqrt(placements), (joint.row, orbits[joint.col])
                size = math.prod(map(dimension, label))
                linear = sparse.csr_array(entries, shape=(size * size, self.size))
                count = placements * math.prod(map(multiplicity, label))
                blocks.append(Block(label, size, count, linear))
        return blocks

    def dense(self, coordinates: np.ndarray) -> np.ndarray:
        """The operators (..., d^n, d^n) with these coordinates, the first copy most significant."""
        letters, count = self._unit_numbers(), self.units.shape[1]
        orbits = np.zeros((1, 1), int)
        for length in range(self.copies):
            # The extra row and column send an entry outside the algebra, numbered −1, to −1.
            longer = np.pad(_appended(count, length), (0, 1), constant_values=-1)
            orbits = longer[orbits[:, None, :, None], letters[None, :, None, :]]
            orbits = orbits.reshape(self.dim ** (length + 1), -1)
        outside = np.zeros_like(coordinates[..., :1])
        return np.concatenate([coordinates / self.norms, outside], axis=-1)[..., orbits]

    def _unit_numbers(self) -> np.ndarray:
        numbers = np.full((self.dim, self.dim), -1)
        numbers[self.units[0], self.units[1]] = np.arange(self.units.shape[1])
        return numbers


def symmetric_power(vectors: Tensor, copies: int) -> Tensor:
    """The coordinates of v^⊗n in the Dicke basis of Sym^n, for each v along the last axis."""
    return _monomials({1: vectors}, copies) * word_norms(vectors.shape[-1], copies)


def symmetric_map(linear: Any, copies: int) -> sparse.csr_array:
    """The map L^⊗n between the coordinates of `symmetric_power`, for a sparse map L."""
    power = linear
    for length in range(2, copies + 1):
        after, before = (_last_letter_split(letters, length) for letters in linear.shape)
        power = without_rounding(after.T @ (sparse.kron(power, linear, "csr") @ before))
    return power


def dicke_states(dim: int, copies: int) -> np.ndarray:
    """The basis of `symmetric_power`, as the columns of a matrix with d^n rows."""
    orbits = _ranks(np.indices((dim,) * copies).reshape(copies, -1).T, dim)
    norms = word_norms(dim, copies)
    return (orbits[:, None] == np.arange(len(norms))) / norms


@functools.lru_cache(maxsize=256)
def sorted_words(letters: int, length: int) -> np.ndarray:
    """Every multiset of `length` letters, as sorted rows in colexicographic order."""
    ranks = np.arange(symmetric_dimension(letters, length))
    words = np.empty((len(ranks), length), np.min_scalar_type(letters - 1), order="F")
    for position in reversed(range(length)):
        before = _words_before(letters, position)
        words[:, position] = np.searchsorted(before, ranks, side="right") - 1
        ranks = ranks - before[words[:, position]]
    return words


@functools.lru_cache(maxsize=64)
def word_norms(letters: int, length: int) -> np.ndarray:
    """The square root of the number of arrangements of each sorted word."""
    words = sorted_words(letters, length)
    arrangements, run = np.ones(len(words)), np.ones(len(words))
    for position in range(1, length):
        run = np.where(words[:, position] == words[:, position - 1], run + 1, 1)
        arrangements = arrangements * (position + 1) / run
    return np.sqrt(arrangements)


def kron_maps(left: Any, right: Any) -> sparse.coo_array:
    """The map x ⊗ y ↦ L(x) ⊗ R(y), for sparse L and R that give row-major square matrices."""
    outer, inner = (math.isqrt(factor.shape[0]) for factor in (left, right))
    # Through `sparse.kron`, checking the many tiny matrices would take longer than solving.
    left, right = left.tocoo(), right.tocoo()
    (a, b), (i, j) = divmod(left.row.astype(int), outer), divmod(right.row.astype(int), inner)
    rows = np.add.outer((a * outer * inner + b) * inner, i * outer * inner + j)
    columns = np.add.outer(left.col.astype(int) * right.shape[1], right.col)
    entries = np.outer(left.data, right.data).ravel(), (rows.ravel(), columns.ravel())
    return sparse.coo_array(entries, shape=((outer * inner) ** 2, left.shape[1] * right.shape[1]))


def without_rounding(matrix: Any) -> sparse.csr_array:
    """A sparse map with the entries dropped that only rounding kept from cancelling."""
    cleaned = sparse.csr_array(matrix, copy=True)
    sizes = abs(cleaned.data)
    cleaned.data[sizes < _CANCELLED * sizes.max(initial=0)] = 0
    cleaned.eliminate_zeros()
    return cleaned


@functools.lru_cache(maxsize=1024)
def _words_before(letters: int, position: int) -> np.ndarray:
    """For each letter, how many sorted words that end at `position` use only smaller ones."""
    return np.array([math.comb(letter + position, position + 1) for letter in range(letters)])


def _ranks(words: np.ndarray, letters: int) -> np.ndarray:
    """The place of each word, once sorted, in `sorted_words`."""
    ranks = np.zeros(words.shape[:-1], int)
    for position, column in enumerate(np.moveaxis(np.sort(words, axis=-1), -1, 0)):
        ranks += _words_before(letters, position)[column]
    return ranks


def _monomials(known: dict[int, Tensor], length: int) -> Tensor:
    """The product of each sorted word's letters, whose values are `known[1]`.

    Plain products, unlike powers, have finite derivatives at zero. Halving keeps them few.
    """
    if length not in known:
        heads, tails = _halves(known[1].shape[-1], length)
        head, tail = _monomials(known, length // 2), _monomials(known, length - length // 2)
        known[length] = head.take(heads, axis=-1) * tail.take(tails, axis=-1)
    return known[length]


@functools.lru_cache(maxsize=64)
def _halves(letters: int, length: int) -> list[np.ndarray]:
    """The ranks of the first and of the second half of each sorted word."""
    halves = np.hsplit(sorted_words(letters, length), [length // 2])
    return [_ranks(half, letters) for half in halves]


def _appended(letters: int, length: int) -> np.ndarray:
    """The rank of each sorted word with each letter added, shape (words, letters)."""
    words = sorted_words(letters, length)
    longer = np.empty((len(words), letters, length + 1), words.dtype)
    longer[..., :-1], longer[..., -1] = words[:, None], np.arange(letters)
    return _ranks(longer, letters)


def _last_letter_split(letters: int, copies: int) -> sparse.csr_array:
    """The isometry from Sym^n into Sym^(n − 1) ⊗ one letter."""
    # An orbit with k_u copies of the unit u splits as Σ √(k_u / n) (the orbit less u) ⊗ u.
    orbits = _appended(letters, copies - 1)
    weights = word_norms(letters, copies - 1)[:, None] / word_norms(letters, copies)[orbits]
    return sparse.csr_array((weights.ravel(), (np.arange(orbits.size), orbits.ravel())))


@functools.lru_cache(maxsize=1024)
def _summand_map(partition: Partition) -> sparse.coo_array:
    """The map from the orbits of one full matrix algebra to the entries of one block."""
    copies, letters = sum(partition), len(partition) ** 2
    if copies == 0 or letters == 1:
        return sparse.coo_array(np.ones((1, 1)))
    split = _last_letter_split(letters, copies)
    parent = smallest_parent(partition)
    coupling = clebsch_gordan(parent, partition).T
    product = kron_maps(_summand_map(parent), sparse.eye_array(letters)) @ split
    return sparse.coo_array(without_rounding(sparse.kron(coupling, coupling, "csr") @ product))
