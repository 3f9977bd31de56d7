"""Operators on many pairs that do not tell alike pairs apart, with no representation theory.

Such an operator is a sum over strings of one-pair *letters*, whose coefficient depends only on how
often each letter occurs: on its *type*. Where the letters are matrix units, the coefficients are
its entries, and the matrix falls apart into the blocks that the units connect. Where they are
projectors, the coefficients are its eigenvalues, and the pairs are transposed one at a time.
"""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from fapure_sdp.errors import InputError


def _arrangements(counts: Sequence[int]) -> float:
    return math.factorial(sum(counts)) / math.prod(map(math.factorial, counts))


def _types(letters: int, length: int) -> list[tuple[int, ...]]:
    if letters == 1:
        return [(length,)]
    return [(k, *rest) for k in range(length + 1) for rest in _types(letters - 1, length - k)]


@dataclass(frozen=True, eq=False)
class Strings:
    """The operators on one group of alike pairs, as one coefficient for each type.

    Attributes:
        letters: Matrix units, or orthogonal projectors that add up to 1: (letters, c, c).
        types: How often each letter occurs, for every type in any order: (types, letters).
        shares: Alice's and Bob's dimensions.
    """

    letters: np.ndarray
    types: np.ndarray
    shares: tuple[int, ...]

    @functools.cached_property
    def copies(self) -> int:
        """The number of pairs."""
        return int(self.types[0].sum())

    @functools.cached_property
    def has_units(self) -> bool:
        """Whether the letters are matrix units."""
        return bool((np.count_nonzero(self.letters, axis=(1, 2)) == 1).all())

    def require_valid(self) -> None:
        """Refuse letters or types that are not what the other methods take them for."""
        count, letters = len(self.letters), self.letters
        distinct = {tuple(t) for t in self.types.tolist() if min(t) >= 0 and sum(t) == self.copies}
        is_valid = len(distinct) == len(self.types) == math.comb(self.copies + count - 1, count - 1)
        if self.has_units:
            is_valid &= np.isin([*letters, letters.sum(axis=0)], (0, 1)).all()
            is_valid &= (letters.sum(axis=0) == letters.sum(axis=0).T).all()
            is_valid &= letters.sum(axis=0).diagonal().all()
        else:
            products = letters[:, None] @ letters - np.eye(count)[..., None, None] * letters
            errors = products, letters - letters.mT, letters.sum(axis=0) - np.eye(letters.shape[1])
            is_valid &= max(abs(error).max() for error in errors) < 1e-13
        if not is_valid:
            raise InputError("Its reduction of the pairs is not an algebra of operators.")

    def power(self, matrix: np.ndarray) -> tuple[np.ndarray, float]:
        """The coefficients of the tensor power of a matrix's part in the algebra, and the norm of
        the part outside it."""
        parts = np.tensordot(self.letters, matrix, 2) / self._squares
        outside = np.linalg.norm(matrix - np.tensordot(parts, self.letters, 1))
        parts = parts if self.has_units and parts.imag.any() else parts.real
        return (parts**self.types).prod(axis=1), float(outside)

    @property
    def _squares(self) -> np.ndarray:
        return (self.letters**2).sum(axis=(1, 2)).round()

    def norms(self) -> np.ndarray:
        """The squared norm of each type's operator."""
        counts = np.array([_arrangements(each) for each in self.types.tolist()])
        return counts * (self._squares**self.types).prod(axis=1)

    @functools.cached_property
    def _transposed_letters(self) -> np.ndarray:
        return self.letters.reshape(-1, *self.shares * 2).swapaxes(2, 4).reshape(self.letters.shape)

    @functools.cached_property
    def _one_pair(self) -> tuple[np.ndarray, int, np.ndarray]:
        """The eigenvalues of each transposed projector on their common eigenspaces, as whole
        numbers and their denominator, and the ranks of those spaces."""
        images, scale = self._transposed_letters, math.factorial(min(self.shares))
        basis = np.linalg.eigh(np.tensordot(np.cos(np.arange(len(images))), images, 1))[1]
        seen = scale * basis.T @ images @ basis
        table = seen.diagonal(axis1=1, axis2=2).round()
        rows, ranks = np.unique(table.T.astype(int), axis=0, return_counts=True)
        error = abs(seen - table[..., None] * np.eye(len(basis))).max()
        if len(rows) != len(images) or not error < 1e-9 * scale:
            raise InputError("Its projectors do not commute after the partial transpose.")
        return rows, scale, ranks

    def transposed(self, values: np.ndarray) -> np.ndarray:
        """The coefficients of the partial transpose, along the first axis: floats, or `Decimal`s.

        A table holds those of the operator with some pairs transposed, by the type of these pairs
        and by that of the others. Matrix units only change places, which `blocks` sees to.
        """
        if self.has_units:
            return values
        rows, scale, _ = self._one_pair
        count, units = len(rows), np.eye(len(rows), dtype=int)
        is_exact = values.dtype == object
        rows = rows.astype(object) / Decimal(scale) if is_exact else rows / scale
        table, done, rest = values[None], {(0,) * count: 0}, _places(self.types)
        for moved in range(1, self.copies + 1):
            longer = self.types if moved == self.copies else np.array(_types(count, moved))
            shorter = np.array(_types(count, self.copies - moved))
            last = longer.argmax(axis=1)
            heads = np.array([done[tuple(each)] for each in (longer - units[last]).tolist()])
            terms = [
                table[heads[:, None], [rest[tuple(each)] for each in (shorter + unit).tolist()]]
                * rows[last, letter].reshape(-1, *[1] * values.ndim)
                for letter, unit in enumerate(units)
            ]
            table = functools.reduce(np.add, terms)
            done, rest = _places(longer), _places(shorter)
        return table[:, 0]

    def largest_block(self) -> int:
        """The rows of the largest block of an operator, or of its partial transpose."""
        if not self.has_units:
            return 1
        sides = self.letters, self._transposed_letters
        return max(len(part) for side in sides for part in _connected(side)) ** self.copies

    def blocks(self, transposed: bool) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Stacks of blocks: how often each occurs, and the type of each entry, or −1 for a zero."""
        if not self.has_units:
            ranks = self._one_pair[2] if transposed else self._squares
            counts = self.norms() * ((ranks / self._squares) ** self.types).prod(axis=1)
            yield counts, np.arange(len(counts)).reshape(-1, 1, 1)
            return
        # A string's key is its type, written as a number in this base.
        letters, base = self._transposed_letters if transposed else self.letters, self.copies + 1
        kind = np.int64 if base ** (len(letters) + 1) < 2**62 else object
        digits = np.array([base**k for k in range(len(letters) + 1)], kind)
        keys = digits[np.where(letters.any(axis=0), letters.argmax(axis=0), len(letters))]
        known = self.types.astype(kind) @ digits[:-1]
        order, parts = np.argsort(known), _connected(letters)
        for choice in itertools.combinations_with_replacement(range(len(parts)), self.copies):
            entries = np.zeros((1, 1), kind)
            for part in (parts[k] for k in choice):
                sums = np.add.outer(entries, keys[np.ix_(part, part)]).swapaxes(1, 2)
                entries = sums.reshape(len(entries) * len(part), -1)
            places = order[np.searchsorted(known[order], entries).clip(max=len(known) - 1)]
            count = _arrangements([*Counter(choice).values()])
            yield np.array([count]), np.where(known[places] == entries, places, -1)[None]


def _places(types: np.ndarray) -> dict[tuple[int, ...], int]:
    return {tuple(each): place for place, each in enumerate(types.tolist())}


def _connected(units: np.ndarray) -> list[np.ndarray]:
    """The sets of one pair's basis states that these matrix units join."""
    joined = np.linalg.matrix_power(units.sum(axis=0), units.shape[1]) > 0
    return [np.flatnonzero(row) for row in np.unique(joined, axis=0)]


class Space:
    """The operators on several groups, as arrays with one axis of types for each group."""

    def __init__(self, groups: Sequence[Strings]) -> None:
        self.groups = groups
        self.norms = functools.reduce(np.multiply.outer, [group.norms() for group in groups])
        self._blocks = [self._joined(transposed) for transposed in (False, True)]

    def power(self, matrices: Sequence[np.ndarray]) -> tuple[np.ndarray, float]:
        """The product with one matrix on each group's pairs, and the sum over the pairs of what
        lies outside their algebras, beyond rounding."""
        parts = [group.power(matrix) for group, matrix in zip(self.groups, matrices, strict=True)]
        pairs = zip(self.groups, parts, strict=True)
        outside = sum(group.copies * max(part[1] - 2e-15, 0) for group, part in pairs)
        return functools.reduce(np.multiply.outer, [part[0] for part in parts]), outside

    def pairing(self, left: np.ndarray, right: np.ndarray) -> float:
        """Tr[left · right], for Hermitian operators."""
        return float(np.vdot(self.norms * left, right).real)

    def both_sides(self, values: np.ndarray) -> np.ndarray:
        """An operator and its partial transpose, stacked, and only then rounded to floats."""
        image = values
        for axis, group in enumerate(self.groups):
            image = np.moveaxis(group.transposed(np.moveaxis(image, axis, 0)), 0, axis)
        both = np.stack([values, image])
        return both.astype(float) if both.dtype == object else both

    def spectrum(self, values: np.ndarray, transposed: bool) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues of the Hermitian part of one side, and how often each occurs."""
        padded, eigenvalues, counts = np.append(values, 0), [], []
        for repeats, places in self._blocks[transposed]:
            stack = padded[places]
            eigenvalues.append(np.linalg.eigvalsh(stack + stack.conj().mT).ravel() / 2)
            counts.append(np.repeat(repeats, places.shape[1]))
        return np.concatenate(eigenvalues), np.concatenate(counts)

    def _joined(self, transposed: bool) -> list[tuple[np.ndarray, np.ndarray]]:
        stacks = [(np.ones(1), np.zeros((1, 1, 1), int))]
        for group in self.groups:
            pairs, stacks = itertools.product(stacks, group.blocks(transposed)), []
            for (counts, left), (repeats, right) in pairs:
                left, right = left[:, None, :, None, :, None], right[:, None, :, None]
                places = np.where((left < 0) | (right < 0), -1, left * len(group.types) + right)
                size = left.shape[2] * right.shape[2]
                stacks.append((np.outer(counts, repeats).ravel(), places.reshape(-1, size, size)))
        return stacks
