"""Angles as coordinates on a family of rotations."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from fapure_sdp.arrays import XYZ, kron
from fapure_sdp.physics.channels import rotation_y, unitary_choi
from fapure_sdp.physics.setup import Setup
from fapure_sdp.proofs.scope import ANGLES, Kinds


def rotation(axis: np.ndarray, angle: float) -> np.ndarray:
    """exp(−i · angle · axis·σ/2), for a unit axis."""
    return np.cos(angle / 2) * np.eye(2) - 1j * np.sin(angle / 2) * np.tensordot(axis, XYZ, 1)


def rotation_vector(unitary: np.ndarray) -> np.ndarray:
    """The angles of the `Unitary` that conjugates as this 2 × 2 matrix does."""
    special = unitary / np.sqrt(np.linalg.det(unitary) + 0j)
    cosine, vector = special.trace().real / 2, -np.einsum("kij,ji->k", XYZ, special).imag / 2
    sine = np.linalg.norm(vector)
    return vector * np.copysign(2 * np.arctan2(sine, abs(cosine)) / (sine or 1.0), cosine)


def with_unitaries(setup: Setup, unitaries: list[np.ndarray | None]) -> Setup:
    """The task after these unitaries. A side that has none keeps its channel."""
    sides = zip(unitaries, setup.pre or (None,) * len(unitaries), strict=True)
    pre = tuple(choi if matrix is None else unitary_choi(matrix) for matrix, choi in sides)
    return dataclasses.replace(setup, pre=pre)


@dataclass(frozen=True, eq=False)
class Chart:
    """A `RotationY` has its own angle, and a `Unitary` is L R_z(a) R_y(b) R_z(c) R.

    Any unitaries L and R reach every rotation with b in [0, π].

    Attributes:
        ends: L and R, shape (2, 2, 2).
    """

    kinds: Kinds
    ends: np.ndarray

    @property
    def size(self) -> int:
        """The number of angles."""
        return sum(ANGLES[kind] for kind in self.kinds if kind)

    def is_polar(self, index: int) -> bool:
        """Whether this angle is b, of which half a turn is enough."""
        return "unitary" in self.kinds and index == 1

    def unitaries(self, angles: np.ndarray) -> list[np.ndarray | None]:
        """The matrix of each side that is searched."""
        if "unitary" not in self.kinds:
            each = iter(angles)
            return [rotation_y(next(each)) if kind else None for kind in self.kinds]
        first, last = (np.exp(0.5j * angles[k] * np.array([-1, 1])) for k in (0, 2))
        matrix = (self.ends[0] * first) @ (rotation_y(angles[1]) * last) @ self.ends[1]
        return [matrix if kind else None for kind in self.kinds]

    def parameters(self, angles: np.ndarray) -> np.ndarray:
        """The fields of the searched modules, as one vector."""
        if "unitary" not in self.kinds:
            return angles
        [matrix] = (side for side in self.unitaries(angles) if side is not None)
        return rotation_vector(matrix)

    def joint(self, angles: np.ndarray) -> np.ndarray:
        """The searched unitaries as one matrix on a copy."""
        sides = [np.eye(2) if side is None else side for side in self.unitaries(angles)]
        return sides[0] if len(sides) == 1 else kron(*sides)

    def setup(self, setup: Setup, angles: np.ndarray) -> Setup:
        """The task after the member of the family at these angles."""
        return with_unitaries(setup, self.unitaries(angles))
