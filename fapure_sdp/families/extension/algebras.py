"""The operators on two or three qubits that commute with U ⊗ U or U ⊗ U ⊗ U, for U in a group.

The qubits are Alice's, Bob's, and that of Bob's double, the first most significant. A partial
transpose is taken as the spin flip σ ↦ −σ of one qubit. That differs from it by a unitary, and
maps each of these algebras to itself. Saved certificates depend on the bases here.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fapure_sdp.symmetry.orbits import OrbitBasis, without_rounding
from fapure_sdp.symmetry.schur import schur_isometries

# A linear map on a stack of matrices.
Operation = Callable[[np.ndarray], np.ndarray]

# The groups, by the pairs that they leave unchanged, with the smallest algebra first: SU(2); the
# turns about z and a half turn about x; the Pauli group; the turns about z; Z; and none.
SYMMETRIES = ("werner", "dephased", "bell-diagonal", "damped", "x-shaped", "general")
ALICE, BOB, DOUBLE = 0, 1, 2

_HALF = math.sqrt(0.5)
# As columns: |00⟩, the triplet, the singlet and |11⟩.
_COUPLED = np.array([[1, 0, 0, 0], [0, _HALF, _HALF, 0], [0, _HALF, -_HALF, 0], [0, 0, 0, 1]])
_PHI = np.array([[_HALF, _HALF], [0, 0], [0, 0], [_HALF, -_HALF]])


@dataclass(frozen=True, eq=False)
class Algebra:
    """A direct sum of full matrix algebras, each of which may occur several times.

    Attributes:
        isometries: For each summand, its real embeddings, of shape (repeats, dimension, size).
    """

    isometries: tuple[np.ndarray, ...]

    @functools.cached_property
    def basis(self) -> np.ndarray:
        """The matrix units at unit norm, in the order of `OrbitBasis`."""
        units = [np.einsum("rai,rbj->ijab", v, v) / math.sqrt(len(v)) for v in self.isometries]
        return np.concatenate([unit.reshape(-1, *unit.shape[2:]) for unit in units])

    def orbits(self, copies: int) -> OrbitBasis:
        """The basis of its permutation-invariant operators on several copies."""
        edges = np.cumsum([0, *(v.shape[2] for v in self.isometries)]).tolist()
        return OrbitBasis(tuple(map(tuple, map(range, edges, edges[1:]))), copies)

    def coordinates(self, matrices: np.ndarray) -> np.ndarray:
        """The coordinates of the orthogonal projection of matrices, which is their twirl."""
        return np.tensordot(matrices, self.basis, ([-2, -1], [1, 2]))

    def twirl(self, matrix: np.ndarray) -> np.ndarray:
        """The average of a matrix on one or more such systems over the group, on each apart."""
        tensor = overlaps(matrix, self.basis)
        for _ in range(systems := tensor.ndim):
            tensor = np.tensordot(tensor, self.basis, (0, 0))
        rows_first = np.arange(2 * systems).reshape(-1, 2).T.ravel()
        return tensor.transpose(rows_first).reshape(matrix.shape)

    def matrix_of(self, operation: Operation, image: "Algebra") -> sparse.csr_array:
        """An operation as a map of coordinates. Its images must lie in `image`."""
        return without_rounding(image.coordinates(operation(self.basis)).T)


@functools.cache
def of_triples(symmetry: str, coupled: bool = True) -> Algebra:
    """The algebra on three qubits.

    Args:
        coupled: Whether exchanging the two Bobs must be diagonal. The other basis keeps the
            partial transpose of one of them sparser.
    """
    if symmetry == "werner":
        # The Schur basis couples the first two qubits first, and these are to be the Bobs.
        spins = (v.reshape(len(v), 4, 2, -1) for v in schur_isometries(2, 3).values())
        return Algebra(tuple(v.transpose(3, 2, 1, 0).reshape(-1, 8, len(v)) for v in spins))
    states = np.kron(np.eye(2), _COUPLED) if coupled else np.eye(8)
    ones = np.array([index.bit_count() for index in range(8)])
    sectors = {
        "dephased": [ones == 0, ones == 1],
        "bell-diagonal": [ones % 2 == 0],
        "damped": [ones == count for count in range(4)],
        "x-shaped": [ones % 2 == 0, ones % 2 == 1],
        "general": [ones >= 0],
    }[symmetry]
    parts = [states[:, sector] for sector in sectors]
    if symmetry in ("dephased", "bell-diagonal"):
        # X ⊗ X ⊗ X reverses the order of the basis states.
        return Algebra(tuple(np.stack([part, part[::-1]]) for part in parts))
    return Algebra(tuple(part[None] for part in parts))


@functools.cache
def of_pairs(symmetry: str) -> Algebra:
    """The algebra on two qubits."""
    plain = np.eye(4)

    def repeated(states: np.ndarray) -> np.ndarray:
        return states.T[:, :, None]

    triplet, singlet = (_COUPLED[None, :, k : k + 1] for k in (1, 2))
    isometries = {
        "werner": [repeated(_COUPLED[:, [0, 1, 3]]), singlet],
        "dephased": [repeated(_PHI), triplet, singlet],
        "bell-diagonal": [_PHI[None, :, :1], _PHI[None, :, 1:], triplet, singlet],
        "damped": [plain[None, :, :1], plain[None, :, 1:3], plain[None, :, 3:]],
        "x-shaped": [plain[None, :, ::3], plain[None, :, 1:3]],
        "general": [plain[None]],
    }[symmetry]
    return Algebra(tuple(isometries))


def overlaps(matrix: np.ndarray, basis: np.ndarray) -> np.ndarray:
    """The inner products of a matrix on several systems with each product of real `basis`
    matrices. There is one axis for each system."""
    systems = round(math.log(len(matrix), basis.shape[-1]))
    tensor = matrix.reshape((basis.shape[-1],) * 2 * systems)
    for left in range(systems, 0, -1):
        tensor = np.tensordot(tensor, basis, ([0, left], [1, 2]))
    return tensor


def singlet() -> np.ndarray:
    """The projector on the singlet."""
    return np.outer(_COUPLED[:, 2], _COUPLED[:, 2])


def exchange() -> np.ndarray:
    """The unitary that exchanges the two Bobs."""
    return np.kron(np.eye(2), np.eye(4)[[0, 2, 1, 3]])


def randomised(qubit: int) -> Operation:
    """The operation that replaces one qubit by the maximally mixed state."""

    def operation(matrices: np.ndarray) -> np.ndarray:
        split = matrices.reshape(len(matrices), *_around(qubit, matrices.shape[-1]) * 2)
        return np.einsum("naibcid,jk->najbckd", split, np.eye(2) / 2).reshape(matrices.shape)

    return operation


def transposed(qubit: int) -> Operation:
    """The partial transpose of one qubit, as its spin flip."""
    return lambda matrices: 2 * randomised(qubit)(matrices) - matrices


def without_double(matrices: np.ndarray) -> np.ndarray:
    """The partial trace over Bob's double."""
    return np.einsum("naibi->nab", matrices.reshape(-1, 4, 2, 4, 2))


def unchanged(matrices: np.ndarray) -> np.ndarray:
    """The identity operation."""
    return matrices


def _around(qubit: int, dim: int) -> list[int]:
    return [2**qubit, 2, dim // 2 ** (qubit + 1)]
