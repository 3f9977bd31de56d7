"""The best thing to do on each pair of outcomes, on NumPy or JAX arrays.

Alice may rotate her output, or both parties may replace theirs by a product state. For one
maximally entangled target, a rotation by Bob would add nothing.
"""

from typing import NamedTuple

import numpy as np

from fapure_sdp.arrays import PAULIS, Tensor, kron, namespace, projector
from fapure_sdp.families.local.qubits import PAULI_PAIRS, correlations
from fapure_sdp.physics.instance import Instance

# A unit quaternion q is the unitary q · _UNITS.
_UNITS = PAULIS * np.array([1, -1j, -1j, -1j])[:, None, None]


class Scores(NamedTuple):
    """The targets, as they score an output's correlations.

    Attributes:
        targets: Their own correlations over 4, shape (states, 4, 4).
        rotated: For each correlation, the fidelity as a quadratic form in Alice's quaternion.
    """

    weights: Tensor
    targets: Tensor
    rotated: Tensor

    @staticmethod
    def of(instance: Instance) -> "Scores":
        kets = kron(_UNITS, np.eye(2)).conj().mT @ instance.targets[:, None, :, None]
        forms = np.einsum("ski,mnij,slj->smnkl", kets[..., 0].conj(), PAULI_PAIRS, kets[..., 0])
        targets = correlations(projector(instance.targets))
        return Scores(instance.weights, targets / 4, forms.real.reshape(-1, 16, 16) / 4)


class Actions(NamedTuple):
    """For each outcome: Alice's quaternion, and (1, Bloch vector) of each party's new state."""

    quaternions: Tensor
    alice: Tensor
    bob: Tensor

    def corrections(self, rows: np.ndarray, resets: np.ndarray) -> np.ndarray:
        """Both parties' unitaries on these outcomes, where a reset leaves |0⟩ to be turned."""
        kept = np.tensordot(self.quaternions[rows], _UNITS, 1)
        kept = np.stack([kept, np.broadcast_to(np.eye(2), kept.shape)], axis=1)
        blochs = [np.broadcast_to(side, self.quaternions.shape)[rows] for side in self[1:]]
        _, x, y, z = np.stack(blochs, axis=1).transpose(2, 0, 1)
        half, phase = np.arctan2(np.hypot(x, y), z) / 2, np.angle(np.round(x + 1j * y, 14) + 0)
        top, bottom = np.cos(half), np.sin(half) * np.exp(1j * phase)
        turned = np.stack([top, -bottom.conj(), bottom, top], axis=-1).reshape(kept.shape)
        return np.where(resets[:, None, None, None], turned, kept)


def best_actions(found: Tensor, scores: Scores, squarings: int) -> Actions:
    """The actions for correlations of shape (states, outcomes, 16)."""
    xp, quaternions = namespace(found), _top_vector(_forms(found, scores), squarings)
    mixed = scores.targets
    if len(mixed) > 1:
        mixed = xp.tensordot(scores.weights[:, None] * found[..., 0], mixed, (0, 0))
    joint = mixed[:, 1:, 1:]
    axis = _top_vector(joint.mT @ joint, squarings)

    def reply(form: Tensor, other: Tensor) -> Tensor:
        pull = (form[:, 1:] * other[:, None]).sum(axis=-1) + 1e-100 * np.array([0, 0, 1])
        return _with_trace(pull / xp.linalg.norm(pull, axis=-1, keepdims=True))

    hers = [reply(mixed, _with_trace(sign * axis)) for sign in (1, -1)]
    values = [_pairing(mixed, alice, reply(mixed.mT, alice)) for alice in hers]
    alice = xp.where((values[0] >= values[1])[:, None], *hers)
    # That is the best product state for one target. For several, it is only a start.
    for _ in range(squarings * (len(scores.targets) > 1)):
        alice = reply(mixed, reply(mixed.mT, alice))
    return Actions(quaternions, alice, reply(mixed.mT, alice))


def yields(found: Tensor, scores: Scores, actions: Actions) -> tuple[Tensor, Tensor, Tensor]:
    """Each outcome's probability, and that of the target too: if kept, and if replaced."""
    chances = scores.weights[:, None] * found[..., 0]
    kept = _pairing(_forms(found, scores), actions.quaternions, actions.quaternions)
    replaced = chances * _pairing(scores.targets[:, None], actions.alice, actions.bob)
    return chances.sum(axis=0), kept, replaced.sum(axis=0)


def _forms(found: Tensor, scores: Scores) -> Tensor:
    weighted = scores.weights[:, None, None] * scores.rotated
    return namespace(found).tensordot(found, weighted, ([0, 2], [0, 1])).reshape(-1, 4, 4)


def _pairing(forms: Tensor, left: Tensor, right: Tensor) -> Tensor:
    return (left[:, :, None] * forms * right[:, None]).sum(axis=(-2, -1))


def _with_trace(bloch: Tensor) -> Tensor:
    xp = namespace(bloch)
    return xp.concatenate([xp.ones_like(bloch[:, :1]), bloch], axis=1)


def _top_vector(matrices: Tensor, squarings: int) -> Tensor:
    """A top eigenvector of each positive matrix. A diagonal one gives an axis, even if tied."""
    xp, identity = namespace(matrices), np.eye(matrices.shape[-1])
    powers = matrices + 1e-100 * identity
    for count in range(squarings):
        if count % 4 == 0:
            powers = powers / xp.linalg.norm(powers, axis=(1, 2), keepdims=True)
        powers = powers @ powers
    columns = xp.argmax((powers * identity).sum(axis=1), axis=1)
    vectors = powers[xp.arange(len(powers)), columns]
    return vectors / xp.linalg.norm(vectors, axis=1, keepdims=True)
