"""Find the rotations that a channel commutes with, and the frames in which it shows them.

Frames are two unitaries (W, V): the channel ρ ↦ V† N(W ρ W†) V has the standard form.
"""

from collections.abc import Iterator

import numpy as np

from fapure_sdp.arrays import XYZ, dagger, equal, kron, projector

# The entries of a qubit's Choi matrix that phase rotations leave alone.
_KEEPS_PHASE = np.eye(4) + np.fliplr(np.diag([1.0, 0, 0, 1]))


def in_frames(choi: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """The Choi matrix of a channel, seen in the frames."""
    if equal(frames, np.eye(frames.shape[-1])):
        return choi
    turn = kron(frames[0].conj(), frames[1])
    return dagger(turn) @ choi @ turn


def out_of_frames(choi: np.ndarray, frames: np.ndarray) -> np.ndarray:
    """The inverse of `in_frames`."""
    return in_frames(choi, dagger(frames))


def bloch_vectors(states: np.ndarray) -> np.ndarray:
    """Tr[σᵢ ρ] for qubit operators along the last two axes."""
    return np.einsum("iab,...ba->...i", XYZ, states).real


def along(axis: np.ndarray) -> np.ndarray:
    """A unitary whose first column has this Bloch direction."""
    return np.linalg.eigh(np.tensordot(axis, XYZ, 1))[1][:, ::-1]


def keeps_phase(choi: np.ndarray) -> bool:
    """Whether a qubit channel commutes with rotations about Z, and scales ⟨0|ρ|1⟩ by some κ ≥ 0."""
    return equal(choi, phase_covariant(choi))


def phase_covariant(choi: np.ndarray) -> np.ndarray:
    """The Choi matrix that a qubit channel is taken for, if it `keeps_phase`."""
    return abs(choi) * _KEEPS_PHASE


def phase_frames(choi: np.ndarray) -> np.ndarray | None:
    """Frames in which a qubit channel `keeps_phase`, if there are any."""
    for first, second in _axes(choi):
        for received in (second, second[:, ::-1]):
            coherence = in_frames(choi, np.stack([first, received]))[0, 3]
            phase = coherence / abs(coherence) if abs(coherence) > 1e-100 else 1.0
            frames = np.stack([first, received * np.array([phase, 1])])
            if keeps_phase(in_frames(choi, frames)):
                return frames
    return None


def _axes(choi: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Candidates for the axis before and after the channel, which is r ↦ Mr + t on Bloch vectors.

    The axis is t, or else it belongs to the singular value of M that differs from the other two.
    """
    yield np.eye(2), np.eye(2)
    tensor = choi.reshape(2, 2, 2, 2)
    linear = bloch_vectors(np.einsum("kij,iajb->kab", XYZ, tensor)).T / 2
    shift = bloch_vectors(np.einsum("iaib->ab", tensor)) / 2
    left, _, right = np.linalg.svd(linear)
    pairs = (shift @ linear, shift), (right[2], shift), (right[0], left.T[0]), (right[2], left.T[2])
    for before, after in pairs:
        yield along(before), along(after)


def depolarised_survival(choi: np.ndarray, dim: int) -> float | None:
    """The s for which the channel is ρ ↦ sρ + (1 − s)/d, if there is one. It may be negative."""
    survival = float(choi[0, -1].real)
    return survival if equal(choi, depolarising(survival, dim)) else None


def depolarising(survival: float, dim: int) -> np.ndarray:
    """The Choi matrix of ρ ↦ sρ + (1 − s)/d."""
    return survival * projector(np.eye(dim).ravel()) + (1 - survival) / dim * np.eye(dim * dim)


def depolarising_frames(choi: np.ndarray, dim: int) -> np.ndarray | None:
    """Frames in which the channel has a `depolarised_survival`, if there are any."""
    identity = np.eye(dim)
    if depolarised_survival(choi, dim) is not None:
        return np.stack([identity, identity])
    # For a unitary U before or after it, this is s (|U⟩⟩⟨⟨U| − 1/d), which tells |s|.
    centred = choi - np.eye(dim * dim) / dim
    size = np.linalg.norm(centred) / np.sqrt(dim * dim - 1)
    for survival in (size, -size):
        pure = centred / survival + np.eye(dim * dim) / dim
        column = pure[:, pure.diagonal().real.argmax()]
        left, _, right = np.linalg.svd(column.reshape(dim, dim).T)
        frames = np.stack([identity, left @ right])
        if depolarised_survival(in_frames(choi, frames), dim) is not None:
            return frames
    return None
