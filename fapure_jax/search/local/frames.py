"""The local bases in which a pair is nearest to Bell-diagonal."""

import numpy as np
from scipy.spatial.transform import Rotation

from fapure_sdp.arrays import PAULIS, dagger, kron
from fapure_sdp.families.local.heisenberg import CONJUGATE
from fapure_sdp.families.local.qubits import correlations


def diagonal_frames(state: np.ndarray, preferred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Alice's and Bob's unitaries that make ⟨P ⊗ Q*⟩ diagonal, and that diagonal.

    They are the `preferred` ones if those do, which keeps a Clifford circuit Clifford.
    """

    def joint(frames: np.ndarray) -> np.ndarray:
        both = kron(*frames)
        return correlations(both @ state @ dagger(both)) * CONJUGATE

    frames, axes = preferred, joint(preferred)[1:, 1:]
    if abs(axes - np.diag(axes.diagonal())).max() > 1e-9:
        left, _, right = np.linalg.svd(axes)
        frames = np.array([_unitary(left.T), _unitary(right).conj()]) @ preferred
    return frames, joint(frames).diagonal()


def _unitary(orthogonal: np.ndarray) -> np.ndarray:
    """The unitary that rotates Bloch vectors by this matrix, or by minus it."""
    *axis, scalar = Rotation.from_matrix(orthogonal * np.linalg.det(orthogonal)).as_quat()
    return scalar * PAULIS[0] - 1j * np.tensordot(axis, PAULIS[1:], 1)
