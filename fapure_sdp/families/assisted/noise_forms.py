"""The nearest noise with the symmetry that a structured code needs, in the bases that show it."""

from typing import NamedTuple

import numpy as np

from fapure_sdp.arrays import PAULIS, dagger, equal
from fapure_sdp.families.assisted.links import conjugation, pauli_transfer, pointing

# A shift of the Bloch ball that is shorter than this gives no reliable axis.
_SHORTEST_SHIFT = 1e-9


class NoiseForm(NamedTuple):
    """Noise as the unitary `before`, a channel, and the unitary `after`.

    Attributes:
        core: The transfer matrix of that channel, averaged over the symmetry.
        exact: Whether the average changed nothing.
    """

    before: np.ndarray
    core: np.ndarray
    after: np.ndarray
    exact: bool


def plain_form(noise: np.ndarray) -> NoiseForm:
    """A transfer matrix as it is."""
    received, sent = np.sqrt(noise.shape).round().astype(int)
    return NoiseForm(np.eye(sent), noise, np.eye(received), True)


def pauli_form(noise: np.ndarray) -> NoiseForm:
    """Qubit noise averaged over the Pauli group, which leaves all unital noise as it is."""
    linear = pauli_transfer(noise)[1:, 1:]
    before = after = np.eye(2)
    if not equal(linear, np.diag(linear.diagonal())):
        gram = linear.T @ linear
        # Where the axes before the noise are free, they stay those in which codes are written.
        right = np.eye(3) if equal(gram, np.diag(gram.diagonal())) else np.linalg.eigh(gram)[1]
        right[:, 1] = np.cross(right[:, 2], right[:, 0])
        order = np.argsort(-np.linalg.norm(linear @ right, axis=0), kind="stable")
        left, triangle = np.linalg.qr((linear @ right)[:, order])
        left = (left * np.where(triangle.diagonal() < 0, -1, 1))[:, np.argsort(order)]
        before, after = dagger(_with_axes(right)), _with_axes(left)
    core = _between(before, noise, after)
    twirled = np.mean([conjugation(p) @ core @ conjugation(p) for p in PAULIS], axis=0)
    return NoiseForm(before, np.real(twirled), after, equal(core, twirled))


def graded_form(noise: np.ndarray) -> NoiseForm:
    """Noise averaged over the phases exp(iθN), where N counts excitations. A qubit is first turned
    so that it decays to |0⟩; one that has no direction of decay gets its `pauli_form`."""
    before, _, after, _ = form = plain_form(noise)
    if noise.shape == (4, 4):
        affine = pauli_transfer(noise)
        linear, shift = affine[1:, 1:], affine[1:, 0]
        if np.linalg.norm(shift) < _SHORTEST_SHIFT:
            return pauli_form(noise)
        if not equal(shift[:2], 0) or shift[2] < 0:
            after = pointing(shift)
        if not equal(linear[2, :2], 0) or not equal(after, np.eye(2)) or linear[2, 2] < 0:
            before = dagger(pointing(linear.T @ shift))
        # A turn about the axis makes the channel real.
        coherence = _between(before, noise, after)[2, 2]
        if not equal(coherence.imag, 0):
            after = after @ np.diag([1, coherence / abs(coherence)])
    elif len(before) != len(after):
        return form
    core, levels = _between(before, noise, after), np.arange(len(before))
    charges = (levels[:, None] - levels).ravel()
    twirled = core * (charges[:, None] == charges)
    twirled = twirled.real if equal(twirled.imag, 0) else twirled
    return NoiseForm(before, twirled, after, equal(core, twirled))


def on_each(unitary: np.ndarray, kraus: np.ndarray, uses: int) -> np.ndarray:
    """An encoder's Kraus operators, followed by a unitary on each use."""
    tensor = kraus
    for use in range(uses):
        tensor = unitary @ tensor.reshape(len(kraus) * len(unitary) ** use, len(unitary), -1)
    return tensor.reshape(kraus.shape)


def _between(before: np.ndarray, noise: np.ndarray, after: np.ndarray) -> np.ndarray:
    return dagger(conjugation(after)) @ noise @ dagger(conjugation(before))


def _with_axes(axes: np.ndarray) -> np.ndarray:
    """A unitary that takes the x and z axes of the Bloch sphere to the first and last column."""
    unitary = pointing(axes[:, 2])
    phase = (dagger(unitary) @ np.tensordot(axes[:, 0], PAULIS[1:], 1) @ unitary)[1, 0]
    return unitary @ np.diag([1, phase])
