"""The local rotations that show the symmetry of a state of one pair of qubits, or of several.

Rotating a pair costs a local protocol nothing, and nor does rotating the input and the output of
a noise cost a code. A frame is one rotation vector for each qubit, so any numbers are a frame.
"""

import functools

import numpy as np

from fapure_sdp.arrays import dagger
from fapure_sdp.families.extension.algebras import SYMMETRIES, of_pairs

_PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
_PRODUCTS = np.einsum("iab,jcd->ijacbd", _PAULIS, _PAULIS).reshape(4, 4, 4, 4)
# A state has a symmetry if rounding, its own and that of the frame, explains what it lacks.
_SYMMETRIC = 1e-13


def in_frame(state: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """The state after the rotations, which have shape (qubits, 3)."""
    halves = np.linalg.norm(frame, axis=1, keepdims=True) / 2
    quaternions = np.hstack([np.cos(halves), -0.5j * np.sinc(halves / np.pi) * frame])
    unitary = functools.reduce(np.kron, np.tensordot(quaternions, _PAULIS, 1))
    return unitary @ state @ dagger(unitary)


def symmetrised(state: np.ndarray, frame: np.ndarray, symmetry: str, real: bool) -> np.ndarray:
    """The state that a program with this symmetry on each pair sees."""
    twirled = of_pairs(symmetry).twirl(in_frame(state, frame))
    return np.real(twirled) if real else twirled


def ignored(state: np.ndarray, frame: np.ndarray, symmetry: str, real: bool) -> float:
    """The Frobenius norm of what `symmetrised` drops."""
    return float(np.linalg.norm(in_frame(state, frame) - symmetrised(state, frame, symmetry, real)))


def largest_symmetry(state: np.ndarray) -> tuple[np.ndarray, str, bool]:
    """A frame, the largest symmetry that each pair has in it, and whether the state is real."""
    frames = _candidates(state)
    for symmetry in SYMMETRIES:
        for frame in frames:
            if ignored(state, frame, symmetry, True) <= _SYMMETRIC:
                return frame, symmetry, True
    return frames[0], "general", False


def _candidates(state: np.ndarray) -> np.ndarray:
    """No rotation, and those to each pair's principal axes, with each of them as z."""
    from scipy.spatial.transform import Rotation

    befores = [4**place for place in range(len(state).bit_length() // 2)]
    splits = (state.reshape((before, 4, len(state) // (4 * before)) * 2) for before in befores)
    axes = np.concatenate([_principal_axes(np.einsum("iajibj->ab", split)) for split in splits])
    turned = (Rotation.from_matrix(np.roll(axes, shift, axis=1)).as_rotvec() for shift in range(3))
    return np.array([np.zeros((len(axes), 3)), *turned])


def _principal_axes(pair: np.ndarray) -> np.ndarray:
    """Alice's and Bob's rotation matrices that make the correlations diagonal, and of one sign."""
    table = np.einsum("ijab,ba->ij", _PRODUCTS, pair).real
    alice, bob, joint = table[1:, 0], table[0, 1:], table[1:, 1:]
    # The Bloch vectors choose among equal singular values. Their weights are arbitrary.
    ties = np.outer(alice, 0.61 * bob + 0.37 * alice @ joint) + np.outer(0.23 * joint @ bob, bob)
    left, _, right = np.linalg.svd(joint + ties)
    return np.array([side * np.sign(np.linalg.det(side)) for side in (left.T, right)])
