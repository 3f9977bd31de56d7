"""Qubit noise on the permutation-invariant operators of n copies, which have C(n + 3, 3) entries.

Such an operator is ⊕ X_j ⊗ 1/multiplicity, with one block X_j for each spin. The noise on n copies
splits one copy off, acts on both parts, and merges them again. Each of those steps is a channel, so
rounding is never amplified. Noise that commutes with rotations about an axis keeps the difference
of row and column, its *charge*, and its matrix then has a small block for each charge.
"""

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fapure_sdp.arrays import dagger, equal
from fapure_sdp.families.assisted.links import Link, conjugation, pauli_transfer, pointing
from fapure_sdp.symmetry.schur import clebsch_gordan, irreducible_blocks
from fapure_sdp.symmetry.young import multiplicity, parents, partitions

_CHARGES = np.array([0, -1, 1, 0])
_KEEPS_CHARGE = _CHARGES[:, None] == _CHARGES
_SMALL_BLOCK = 48


class Frames(NamedTuple):
    """Noise as a unitary, a channel that keeps the charge, and a unitary. `None` is no turn."""

    before: np.ndarray | None
    core: np.ndarray
    after: np.ndarray | None


def covariant_frames(noise: np.ndarray) -> Frames | None:
    """That form of a transfer matrix, if it has one."""
    if equal(noise[~_KEEPS_CHARGE], 0):
        return Frames(None, noise * _KEEPS_CHARGE, None)
    affine = pauli_transfer(noise)
    linear, shift = affine[1:, 1:], affine[1:, 0]
    left, _, right = np.linalg.svd(linear)
    for last, sign in itertools.product([shift, *left.T], (1, -1)):
        for first in [linear.T @ last, *right]:
            before, after = dagger(pointing(first)), pointing(sign * last)
            core = dagger(conjugation(after)) @ noise @ dagger(conjugation(before))
            if equal(core[~_KEEPS_CHARGE], 0):
                return Frames(before, core * _KEEPS_CHARGE, after)
    return None


class SpinLink(Link):
    """The noise on `copies` qubits, given by its transfer matrix.

    Args:
        fewer: The link of the same noise on one copy less, which saves building it.
    """

    def __init__(self, noise: np.ndarray, copies: int, fewer: "SpinLink | None" = None) -> None:
        self.noise, self.copies = noise, copies
        self.sent = self.received = tuple(range(copies + 1, 0, -2))
        self.frames = covariant_frames(noise) if fewer is None else fewer.frames
        before, core, after = self.frames or Frames(None, noise, None)
        self.turns = [_spin_blocks(turn, copies) for turn in (before, after)]

        self.matrix: Any = np.ones((1, 1)) if self.frames is None else sparse.eye_array(1)
        if fewer is not None:
            self.matrix = fewer.matrix
        for count in range(1 if fewer is None else copies, copies + 1):
            self.matrix = _with_one_more(self.matrix, core, count)

        self.places, charges = _entries(copies)
        self.by_charge, self.parts = self.places, [(slice(None), self.matrix)]
        if self.frames is not None:
            order = np.argsort(charges, kind="stable")
            ends = np.searchsorted(charges[order], np.arange(-copies, copies + 2))
            # The charges with few entries share a block, as each product has its overhead.
            firsts = np.unique(ends[:-1] // _SMALL_BLOCK, return_index=True)[1]
            alike = itertools.starmap(slice, itertools.pairwise([*ends[firsts], ends[-1]]))
            matrix = sparse.csr_array(self.matrix)[order][:, order]
            self.by_charge = self.places[order]
            self.parts = [(k, matrix[k, k].toarray()) for k in alike]

    def forward(self, operators: np.ndarray) -> np.ndarray:
        return self._apply(operators, self.turns, transposed=False)

    def backward(self, effects: np.ndarray) -> np.ndarray:
        turns = [None if turn is None else turn.mT for turn in self.turns[::-1]]
        return self._apply(effects, turns, transposed=True)

    def slope(self, operators: np.ndarray, effects: np.ndarray) -> np.ndarray:
        fewer = SpinLink(self.noise, self.copies - 1)
        operators, effects = (x.reshape(-1, x.shape[-1])[self.places] for x in (operators, effects))
        splits, merges = _couplings(self.copies)
        before = [fewer.forward(fewer._padded(split @ operators)) for split in splits]
        after = [fewer._padded(merge.T @ effects) for merge in merges]
        return self.copies * np.reshape(after, (4, -1)) @ np.reshape(before, (4, -1)).T

    def _padded(self, entries: np.ndarray) -> np.ndarray:
        size = self.sent[0]
        padded = np.zeros((len(self.sent) * size * size, entries.shape[-1]), complex)
        padded[self.places] = entries
        return padded.reshape(-1, size, size, entries.shape[-1])

    def _apply(self, operators: np.ndarray, turns: list[Any], transposed: bool) -> np.ndarray:
        entries = _turned(operators, turns[0]).reshape(-1, operators.shape[-1])
        images = np.zeros(entries.shape, complex)
        entries = np.ascontiguousarray(entries.take(self.by_charge, axis=0), complex)
        # A real matrix acts on the real and the imaginary parts as on further columns.
        source, target = entries.view(self.matrix.dtype), images.view(self.matrix.dtype)
        products = np.empty_like(source)
        for k, part in self.parts:
            np.matmul(part.T if transposed else part, source[k], out=products[k])
        target[self.by_charge] = products
        return _turned(images.reshape(operators.shape), turns[1])


def link_bytes(noise: np.ndarray, copies: int) -> float:
    """About the memory that building a `SpinLink` takes."""
    if covariant_frames(noise) is not None:
        return 120 * (copies + 2.0) ** 5 / 40
    return 5 * noise.itemsize * ((copies + 2.0) ** 3 / 6) ** 2


def _with_one_more(matrix: Any, noise: np.ndarray, copies: int) -> Any:
    """The matrix of the noise on `copies` copies, from that on one less."""
    splits, merges = _couplings(copies)
    total: Any = None
    for split, column in zip(splits, noise.T, strict=True):
        merge: Any = sum(entry * merge for entry, merge in zip(column, merges, strict=True))
        term = merge @ (matrix @ split)
        if total is None:
            total = term
        else:
            total += term
    return total


@functools.lru_cache(maxsize=64)
def _couplings(copies: int) -> tuple[list[sparse.csr_array], list[sparse.csr_array]]:
    """For each matrix unit of the last copy: the part of an operator that goes with it, as an
    operator on the others, and the average over permutations of their product."""
    starts = [_starts(count) for count in (copies, copies - 1)]
    shape = tuple(len(_entries(count)[0]) for count in (copies, copies - 1))
    columns = []
    for child, start in starts[0].items():
        for parent in parents(child):
            coupling: Any = clebsch_gordan(parent, child)
            (level, bit), state = np.divmod(coupling.row, 2), coupling.col
            weights = np.outer(coupling.data, coupling.data)
            column = (
                2 * bit[:, None] + bit,
                start + state[:, None] * coupling.shape[1] + state,
                starts[1][parent] + level[:, None] * (coupling.shape[0] // 2) + level,
                weights,
                weights * (multiplicity(parent) / multiplicity(child)),
            )
            columns.append([entries.ravel() for entries in column])
    unit, whole, part, merging, splitting = map(np.concatenate, zip(*columns, strict=True))

    def by_unit(values: np.ndarray) -> list[sparse.csr_array]:
        chosen = [unit == k for k in range(4)]
        return [sparse.csr_array((values[k], (whole[k], part[k])), shape=shape) for k in chosen]

    return [sparse.csr_array(split.T) for split in by_unit(splitting)], by_unit(merging)


def _starts(copies: int) -> dict[tuple[int, ...], int]:
    diagrams = list(partitions(2, copies))
    entries = [(first - second + 1) ** 2 for first, second in diagrams]
    return dict(zip(diagrams, itertools.accumulate(entries, initial=0), strict=False))


def _entries(copies: int) -> tuple[np.ndarray, np.ndarray]:
    """The place of each entry in the padded stack, and its charge."""
    block, row, column = np.indices((copies // 2 + 1, copies + 1, copies + 1)).reshape(3, -1)
    places = np.flatnonzero(np.maximum(row, column) <= copies - 2 * block)
    return places, (row - column)[places]


def _spin_blocks(unitary: np.ndarray | None, copies: int) -> np.ndarray | None:
    if unitary is None:
        return None
    blocks = irreducible_blocks(unitary, copies).values()
    return np.array([np.pad(block, (0, copies + 1 - len(block))) for block in blocks])


def _turned(operators: np.ndarray, turn: np.ndarray | None) -> np.ndarray:
    if turn is None:
        return operators
    rows = (turn @ operators.reshape(*turn.shape[:2], -1)).reshape(operators.shape)
    return turn.conj()[:, None] @ rows
