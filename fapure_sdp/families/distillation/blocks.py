"""The smallest blocks of an operator with more symmetry than permutations of the copies."""

from collections.abc import Hashable, Iterable, Iterator, Sequence

import numpy as np
from scipy import sparse

from fapure_sdp.arrays import dagger
from fapure_sdp.conic.feasible import Cone
from fapure_sdp.conic.sparse_blocks import SparseMatrix
from fapure_sdp.symmetry.orbits import Block, without_rounding
from fapure_sdp.symmetry.space import OperatorSpace

# The matrices compared here are either equal but for rounding, or differ at order 1.
_SAME = 1e-9


def distinct_blocks(
    space: OperatorSpace, linear: SparseMatrix, symmetries: Sequence[np.ndarray] = ()
) -> list[Block]:
    """The inequivalent blocks of the operator with the coordinates `linear @ x`, as maps of x.

    `symmetries` holds the coordinates of Hermitian unitaries. A block is split into the
    eigenspaces of those that commute with it. Blocks are compared at one generic x: if their
    spectra agree there, they agree at every x.
    """
    generic = linear @ np.sin(np.arange(1.0, linear.shape[1] + 1) ** 2)
    found: dict[tuple[int, int], list[tuple[np.ndarray, Block]]] = {}
    for block in space.blocks():
        sample, *unitaries = (
            (block.linear @ coordinates).reshape(block.size, block.size)
            for coordinates in (generic, *symmetries)
        )
        for basis in _eigenspaces(sample, unitaries):
            spectrum = np.linalg.eigvalsh(dagger(basis) @ sample @ basis)
            alike = found.setdefault((len(spectrum), block.multiplicity), [])
            for place, (other, twin) in enumerate(alike):
                if _same(spectrum, other):
                    count = twin.multiplicity + block.multiplicity
                    alike[place] = other, twin._replace(multiplicity=count)
                    break
            else:
                alike.append((spectrum, _restricted(block, basis, linear)))
    return [block for alike in found.values() for _, block in alike]


def cones(
    blocks: Iterable[Block],
    identity: float,
    change: SparseMatrix | None = None,
    constraint: Hashable = None,
) -> Iterator[Cone]:
    """The cones that say `identity · 1 + X ⪰ 0`, where X has these blocks at `change @ x`."""
    for block in blocks:
        linear = block.linear if change is None else sparse.csr_array(block.linear @ change)
        offset = identity * np.eye(block.size, dtype=linear.dtype)
        yield Cone(offset, linear, float(block.multiplicity), constraint)


def _same(left: np.ndarray, right: np.ndarray) -> bool:
    return abs(left - right).max() <= _SAME * abs(left).max()


def _eigenspaces(sample: np.ndarray, unitaries: list[np.ndarray]) -> list[np.ndarray]:
    bases = [np.eye(len(sample))]
    for unitary in unitaries:
        if len(sample) > 1 and _same(unitary @ sample, sample @ unitary):
            bases = [part for basis in bases for part in _split(basis, unitary)]
    return bases


def _split(basis: np.ndarray, unitary: np.ndarray) -> list[np.ndarray]:
    within, identity = dagger(basis) @ unitary @ basis, np.eye(basis.shape[1])
    if not _same(identity, within @ within):
        return [basis]
    halves = (_range((identity + sign * within) / 2) for sign in (1, -1))
    return [basis @ half for half in halves if half.size]


def _range(projector: np.ndarray) -> np.ndarray:
    """A basis by Gram-Schmidt on the columns in order, which leaves no choice to an eigensolver."""
    columns = []
    for k in range(len(projector)):
        if projector[k, k].real > 1e-6:
            column = projector[:, k] / np.sqrt(projector[k, k].real)
            columns.append(np.where(abs(column) > 1e-13, column, 0))
            projector = projector - np.outer(column, column.conj())
    return np.array(columns).T


def _restricted(block: Block, basis: np.ndarray, linear: SparseMatrix) -> Block:
    entries = block.linear @ linear
    if basis.shape[1] < block.size:
        entries = sparse.kron(dagger(basis), sparse.csr_array(basis.T), "csr") @ entries
    return block._replace(size=basis.shape[1], linear=without_rounding(entries))
