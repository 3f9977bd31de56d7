"""Commutative algebras of pairs, on which a PPT program is linear: Bell-diagonal and isotropic.

One pair has a few orthogonal projectors that add up to 1. An operator on alike pairs then has one
eigenvalue for each *type*, which says how many pairs lie in each projector. So has its partial
transpose, in other projectors.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from fapure_sdp.arrays import Tensor, namespace, projector
from fapure_sdp.families.distillation.algebras import Blocks, OnCopies
from fapure_sdp.physics.bell_gate import BELL_KETS
from fapure_sdp.physics.instance import Dims
from fapure_sdp.symmetry.orbits import sorted_words, symmetric_power, word_norms
from fapure_sdp.symmetry.subalgebras import Subalgebra


@dataclass(frozen=True)
class Projectors(OnCopies):
    """The algebra of pairs that are Bell-diagonal or isotropic on `core` levels of each party.

    A party's further levels flag a loss. They give up to three more projectors, for a loss at
    Alice, at Bob, and at both. The coordinates are the eigenvalues, by type.

    Attributes:
        flags_first: Whether the further levels come before the core, as a vacuum does.
        bell_groups: For a core of qubits, a partition of the Bell states into those of equal
            weight, which local unitaries permute at will. Empty for an isotropic core.
    """

    dims: Dims
    core: int
    flags_first: bool
    bell_groups: Subalgebra
    copies: int

    @functools.cached_property
    def units(self) -> np.ndarray:
        """The projectors of one pair, shape (projectors, c, c)."""
        if self.bell_groups:
            inner = [projector(BELL_KETS[list(group)]).sum(axis=0) for group in self.bell_groups]
        else:
            entangled = projector(np.eye(self.core).ravel()) / self.core
            inner = [entangled, np.eye(self.core**2) - entangled]
        alice, bob = (np.eye(d, self.core, (self.core - d) * self.flags_first) for d in self.dims)
        isometry = np.kron(alice, bob)
        kept, other = alice.sum(axis=1), bob.sum(axis=1)
        flags = np.kron([kept, 1 - kept], [other, 1 - other])[1:]
        lost = [np.diag(flag) for flag in flags if flag.any()]
        return np.array([*(isometry @ each @ isometry.T for each in inner), *lost])

    @functools.cached_property
    def _one_pair(self) -> tuple[np.ndarray, np.ndarray]:
        """The map from one pair's eigenvalues to `core` times those of its partial transpose,
        which has whole entries, and the ranks of the latter."""
        d, ranks = self.core, self._ranks
        if self.bell_groups:
            # The partial transpose of a Bell state is 1/2 less another Bell state.
            count = len(self.bell_groups)
            inner, images = ranks[:count] - 2 * np.eye(count, dtype=int), ranks[:count]
        else:
            count = 2
            inner, images = [[1, d - 1], [-1, d + 1]], [d * (d + 1) // 2, d * (d - 1) // 2]
        table = d * np.eye(len(ranks), dtype=int)
        table[:count, :count] = inner
        return table, np.concatenate([images, ranks[count:]])

    @property
    def _ranks(self) -> np.ndarray:
        return np.einsum("uii->u", self.units).round().astype(int)

    @property
    def size(self) -> int:
        return math.comb(self.copies + len(self.units) - 1, self.copies)

    @property
    def growth(self) -> float:
        return float(abs(self._one_pair[0]).sum(axis=1).max() / self.core)

    def extent(self) -> tuple[float, float]:
        # The partial transpose mixes only types that have the same losses.
        inner = len(self.bell_groups) or 2
        coupled = math.comb(self.copies + inner - 1, self.copies)
        return 1, coupled if inner == len(self.units) else 1 + coupled / 3

    def identity(self) -> np.ndarray:
        return np.ones(self.size)

    def squares(self) -> np.ndarray:
        return self._by_type(1.0 * self._ranks)

    def transposed_ranks(self) -> np.ndarray:
        """How often each eigenvalue of the partial transpose occurs."""
        return self._by_type(1.0 * self._one_pair[1])

    def numerators(self) -> np.ndarray:
        """`core`^n times `transposition`, exactly."""
        return on_types(tuple(map(tuple, self._one_pair[0].tolist())), self.copies)

    def transposition(self) -> np.ndarray:
        """The map from the eigenvalues of an operator to those of its partial transpose."""
        return self.numerators().astype(float) / float(self.core) ** self.copies

    def blocks(self, transposed: bool) -> Blocks:
        return Blocks.scalars(self.transposition() if transposed else np.eye(self.size))

    def dense(self, coordinates: np.ndarray) -> np.ndarray:
        count, dim = self.units.shape[:2]
        places = _places(count, self.copies)
        strings = np.sort(np.indices((count,) * self.copies).reshape(self.copies, -1).T)
        whole = coordinates[..., [places[tuple(word)] for word in strings.tolist()], None, None]
        for _ in range(self.copies):
            whole = whole.reshape(*coordinates.shape[:-1], -1, count, *whole.shape[-2:])
            size = dim * whole.shape[-1]
            whole = np.einsum("...uij,uab->...aibj", whole, self.units, optimize=True)
            whole = whole.reshape(*coordinates.shape[:-1], -1, size, size)
        return whole[..., 0, :, :]

    def moments(self, states: Tensor) -> Tensor:
        return self._by_type(self._weights(states))

    def projected(self, operators: np.ndarray) -> np.ndarray:
        return np.tensordot(self._weights(operators) / self._ranks, self.units, 1)

    def _weights(self, states: Tensor) -> Tensor:
        return namespace(states).einsum("...ij,uij->...u", states, self.units)

    def _by_type(self, weights: Tensor) -> Tensor:
        """For each type, the sum over its strings of the product of their pairs' weights."""
        return symmetric_power(weights, self.copies) * word_norms(len(self.units), self.copies)


def _places(letters: int, length: int) -> dict[tuple[int, ...], int]:
    """Each type, as a sorted word, and its place."""
    return {tuple(word): k for k, word in enumerate(sorted_words(letters, length).tolist())}


@functools.lru_cache(maxsize=16)
def on_types(rows: tuple[tuple[int, ...], ...], copies: int) -> np.ndarray:
    """The n-th tensor power of a matrix of whole numbers, as it acts on symmetric vectors."""
    fits = max(sum(map(abs, row)) for row in rows) ** copies < 2**62
    one_pair = np.array(rows, np.int64 if fits else object)
    table, shorter = np.ones((1, 1), one_pair.dtype), _places(len(rows), 0)
    for length in range(1, copies + 1):
        places = _places(len(rows), length)
        heads, lasts = table[[shorter[word[:-1]] for word in places]], [w[-1] for w in places]
        table = np.zeros((len(places), len(places)), table.dtype)
        for letter in range(len(rows)):
            columns = [places[tuple(sorted((*word, letter)))] for word in shorter]
            table[:, columns] += one_pair[lasts, letter, None] * heads
        shorter = places
    return table
