"""The local rotations that show the symmetry of a state of two qubits.

Rotating a pair costs a local protocol nothing, and nor does rotating the input and the output of
a noise cost a code. A frame is Alice's and Bob's rotation vector, so any six numbers are one.
"""

import numpy as np
from scipy.spatial.transform import Rotation

from fapure_sdp.families.extension.algebras import SYMMETRIES, of_pairs

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_PRODUCTS = np.einsum("iab,jcd->ijacbd", _PAULIS, _PAULIS).reshape(4, 4, 4, 4)
# A state has a symmetry if rounding, its own and that of the frame, explains what it lacks.
SYMMETRIC = 1e-13


def in_frame(state: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """The state after both rotations."""
    alice, bob = np.tile(np.eye(4), (2, 1, 1))
    alice[1:, 1:], bob[1:, 1:] = Rotation.from_rotvec(np.array(frame)).as_matrix()
    return np.tensordot(alice @ _correlations(state) @ bob.T, _PRODUCTS) / 4


def symmetrised(state: np.ndarray, frame: np.ndarray, symmetry: str, real: bool) -> np.ndarray:
    """The state that a program with this symmetry sees."""
    twirled = of_pairs(symmetry).twirl(in_frame(state, frame))
    return np.real(twirled) if real else twirled


def ignored(state: np.ndarray, frame: np.ndarray, symmetry: str, real: bool) -> float:
    """The trace norm of what `symmetrised` drops."""
    dropped = in_frame(state, frame) - symmetrised(state, frame, symmetry, real)
    return float(np.linalg.norm(dropped, "nuc"))


def best_frame(state: np.ndarray, symmetry: str, real: bool) -> np.ndarray:
    """The frame in which the state is nearest to having this symmetry, of a few candidates."""
    frames = _candidates(state)
    misses = [max(ignored(state, frame, symmetry, real), SYMMETRIC) for frame in frames]
    return frames[int(np.argmin(misses))]


def symmetry_of(state: np.ndarray) -> tuple[str, bool]:
    """The largest symmetry that the state has in some frame, and whether it is real there."""
    frames = _candidates(state)
    for symmetry in SYMMETRIES:
        if any(ignored(state, frame, symmetry, True) <= SYMMETRIC for frame in frames):
            return symmetry, True
    return "general", False


def _correlations(state: np.ndarray) -> np.ndarray:
    return np.einsum("ijab,ba->ij", _PRODUCTS, state).real


def _candidates(state: np.ndarray) -> list[np.ndarray]:
    """No rotation, and the singular vectors of the correlations with each axis as z."""
    table = _correlations(state)
    alice, bob, joint = table[1:, 0], table[0, 1:], table[1:, 1:]
    # The Bloch vectors choose among equal singular values. Their weights are arbitrary.
    joint = (
        joint
        + np.outer(alice, 0.61 * bob + 0.37 * alice @ joint)
        + np.outer(0.23 * joint @ bob, bob)
    )
    left, _, right = np.linalg.svd(joint)
    axes = np.array([side * np.sign(np.linalg.det(side)) for side in (left.T, right)])
    turned = (Rotation.from_matrix(np.roll(axes, shift, axis=1)).as_rotvec() for shift in range(3))
    return [np.zeros((2, 3)), *turned]
