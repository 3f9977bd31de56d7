"""The circuit of a distributed task, on NumPy or JAX arrays. Alice's qubit is first."""

from collections.abc import Sequence

import numpy as np

from fapure_sdp.arrays import Tensor, apply_choi, compose_choi, dagger, kron, namespace, projector
from fapure_sdp.errors import unknown_name
from fapure_sdp.physics.instance import Instance

BELL_NAMES = ("phi+", "phi-", "psi+", "psi-")
ENSEMBLES = (*BELL_NAMES, "bell-pauli", "bell-basis")
PLACEMENTS = ("before-gate", "after-gate")

# 1, Z, X and ZX, which on Alice's qubit take Φ+ to Φ+, Φ−, Ψ+ and Ψ−.
BELL_FLIPS = np.array([[[1.0, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, 1], [-1, 0]]])
BELL_KETS = BELL_FLIPS.reshape(4, 4) * np.sqrt(0.5)
CNOT = np.eye(4)[[0, 1, 3, 2]]
ENTANGLER = CNOT @ np.kron([[1, 1], [1, -1]], np.eye(2)) * np.sqrt(0.5)


def target_kets(targets: str | Tensor) -> Tensor:
    """The kets of a named ensemble, or the kets themselves."""
    if not isinstance(targets, str):
        return targets
    if targets not in ENSEMBLES:
        raise unknown_name("distributed ensemble", targets, ENSEMBLES)
    return BELL_KETS[_members(targets)]


def _members(ensemble: str) -> list[int]:
    """Which of the four Bell states a named ensemble holds."""
    return [BELL_NAMES.index(ensemble)] if ensemble in BELL_NAMES else [0, 1, 2, 3]


def distributed_instance(
    targets: str | Tensor,
    weights: Tensor,
    noise: Sequence[Tensor],
    pre: Sequence[Tensor] | None,
    placement: str | None,
) -> Instance:
    """The instance of a distributed task.

    Args:
        targets: One of `ENSEMBLES`, or normalised kets of shape (states, 4).
        weights: The targets' probabilities.
        noise: The Choi matrices of Alice's and Bob's noise.
        pre: Those of their pre-processing, either of which may be `None`.
        placement: One of `PLACEMENTS`.

    With a single target, `channel` is the whole circuit from the input of the gate.
    """
    if placement not in PLACEMENTS:
        raise unknown_name("placement", placement, PLACEMENTS)
    kets = target_kets(targets)
    inputs, gates = _preparation(targets)
    before, after = _side_by_side(None, None), _side_by_side(*noise)
    if pre is not None and placement == "before-gate":
        before = _side_by_side(*pre)
    elif pre is not None:
        after = compose_choi(_side_by_side(*pre), after, 4)
    noisy = apply_choi(after, gates @ apply_choi(before, projector(inputs)) @ dagger(gates))
    if len(kets) > 1:
        return Instance(kets, weights, noisy)
    gate = compose_choi(before, projector(gates[0].T.reshape(-1)), 4)
    return Instance(kets, weights, noisy, inputs, compose_choi(gate, after, 4))


def _side_by_side(alice: Tensor, bob: Tensor) -> Tensor:
    """The Choi matrix of two qubit channels in parallel."""
    identity = projector(np.eye(2).ravel())
    joint = kron(*(identity if side is None else side for side in (alice, bob)))
    return joint.reshape((2,) * 8).transpose(0, 2, 1, 3, 4, 6, 5, 7).reshape(16, 16)


def _preparation(targets: str | Tensor) -> tuple[np.ndarray, Tensor]:
    """For each target, a product ket and the gate that turns it into the target."""
    count = len(target_kets(targets))
    zeros = np.eye(4)[[0] * count]
    if not isinstance(targets, str):
        return zeros, _from_phi_plus(targets) @ ENTANGLER
    if targets == "bell-basis":
        return np.eye(4)[[0, 2, 1, 3]], ENTANGLER[None]
    return zeros, kron(BELL_FLIPS[_members(targets)], np.eye(2)) @ ENTANGLER


def _from_phi_plus(kets: Tensor) -> Tensor:
    """For each ket (UP ⊗ 1) Φ+, with U unitary and P ⪰ 0, a unitary that takes Φ+ to it.

    It is the rotation from Φ+ to (P ⊗ 1) Φ+ in their plane, and then U on Alice's qubit.
    """
    xp = namespace(kets)
    matrices = kets.reshape(-1, 2, 2)
    determinants = kets[:, 0] * kets[:, 3] - kets[:, 1] * kets[:, 2]
    # A product ket leaves the phase open. Its first amplitude that is not small then sets it.
    leading = kets[xp.arange(len(kets)), xp.argmax(abs(kets) > 0.4, axis=1)]
    determinants = xp.where(abs(determinants) < 1e-14, leading**2, determinants)
    phases = (determinants / abs(determinants))[:, None, None]
    # The polar factor of a 2 × 2 matrix in closed form, which stays differentiable at Bell states.
    polar = matrices + phases * (BELL_FLIPS[3] @ matrices.conj() @ BELL_FLIPS[3].T)
    polar = polar / xp.sqrt((polar.conj() * polar).real.sum(axis=(1, 2)) / 2)[:, None, None]
    start, end = BELL_KETS[0], (dagger(polar) @ matrices).reshape(-1, 4)
    overlaps = (end @ start).real[:, None, None]
    rotations = np.eye(4) - projector(start + end) / (1 + overlaps) + 2 * end[:, :, None] * start
    return kron(polar, np.eye(2)) @ rotations
