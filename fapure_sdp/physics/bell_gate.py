"""The circuit of a distributed task, on NumPy or JAX arrays. Alice's system is first."""

from collections.abc import Sequence

import numpy as np

from fapure_sdp.arrays import (
    Tensor,
    apply_choi,
    compose_choi,
    dagger,
    kron,
    namespace,
    parallel_chois,
    projector,
)
from fapure_sdp.errors import InputError, unknown_name
from fapure_sdp.physics.instance import Dims, Instance

BELL_NAMES = ("phi+", "phi-", "psi+", "psi-")
ENSEMBLES = (*BELL_NAMES, "bell-pauli", "bell-basis")
PLACEMENTS = ("before-gate", "after-gate")
QUBITS = (2, 2)

# 1, Z, X and ZX, which on Alice's qubit take Φ+ to Φ+, Φ−, Ψ+ and Ψ−.
BELL_FLIPS = np.array([[[1.0, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, 1], [-1, 0]]])
BELL_KETS = BELL_FLIPS.reshape(4, 4) * np.sqrt(0.5)
CNOT = np.eye(4)[[0, 1, 3, 2]]
ENTANGLER = CNOT @ np.kron([[1, 1], [1, -1]], np.eye(2)) * np.sqrt(0.5)


def target_kets(targets: str | Tensor, dims: Dims = QUBITS) -> Tensor:
    """The kets of a named ensemble with these local dimensions, or the kets themselves."""
    if not isinstance(targets, str):
        return targets
    if targets not in ENSEMBLES:
        raise unknown_name("distributed ensemble", targets, ENSEMBLES)
    if dims == QUBITS:
        return BELL_KETS[_members(targets)]
    if targets != "phi+":
        raise InputError(
            f"{targets!r} names states of two qubits, but Alice and Bob have the dimensions "
            f'{dims}. Use "phi+", or give the kets.'
        )
    if dims[0] != dims[1]:
        raise InputError(
            f'"phi+" needs equal local dimensions, but noise_a acts on dimension {dims[0]} and '
            f"noise_b on {dims[1]}. Give the target as a ket."
        )
    return _phi_plus(dims)[None]


def _phi_plus(dims: Dims) -> np.ndarray:
    """Σ |kk⟩, normalised, over the levels that both parties have."""
    return np.eye(dims[0], dims[1]).ravel() / np.sqrt(min(dims))


def _members(ensemble: str) -> list[int]:
    """Which of the four Bell states a named ensemble holds."""
    return [BELL_NAMES.index(ensemble)] if ensemble in BELL_NAMES else [0, 1, 2, 3]


def distributed_instance(
    targets: str | Tensor,
    weights: Tensor,
    noise: Sequence[Tensor],
    pre: Sequence[Tensor] | None,
    placement: str | None,
    dims: Dims = QUBITS,
) -> Instance:
    """The instance of a distributed task.

    Args:
        targets: One of `ENSEMBLES`, or normalised kets of the pair.
        weights: The targets' probabilities.
        noise: The Choi matrices of Alice's and Bob's noise.
        pre: Those of their pre-processing, either of which may be `None`.
        placement: One of `PLACEMENTS`.
        dims: Alice's and Bob's dimensions before the noise.

    With a single target of two qubits, `channel` is the whole circuit from the input of the gate.
    """
    if placement not in PLACEMENTS:
        raise unknown_name("placement", placement, PLACEMENTS)
    kets, dim = target_kets(targets, dims), dims[0] * dims[1]
    if dims != QUBITS:
        return Instance(kets, weights, _noisy_qudits(kets, noise, pre, placement, dims))
    inputs, gates = preparation(targets)
    before, after = _side_by_side((None, None), dims), _side_by_side(noise, dims)
    if pre is not None and placement == "before-gate":
        before = _side_by_side(pre, dims)
    elif pre is not None:
        after = compose_choi(_side_by_side(pre, dims), after, dim)
    noisy = apply_choi(after, gates @ apply_choi(before, projector(inputs)) @ dagger(gates))
    if len(kets) > 1:
        return Instance(kets, weights, noisy)
    gate = compose_choi(before, projector(gates[0].T.reshape(-1)), dim)
    return Instance(kets, weights, noisy, inputs, compose_choi(gate, after, dim))


def _side_by_side(sides: Sequence[Tensor], dims: Dims) -> Tensor:
    """The Choi matrix of Alice's and Bob's channels in parallel; `None` is the identity."""
    chois = [
        projector(np.eye(dim).ravel()) if side is None else side
        for side, dim in zip(sides, dims, strict=True)
    ]
    return parallel_chois(chois, dims)


def _noisy_qudits(
    kets: Tensor, noise: Sequence[Tensor], pre: Sequence[Tensor] | None, placement: str, dims: Dims
) -> Tensor:
    """The noisy states. Each channel acts by itself, as a Choi matrix of both has d⁸ entries."""
    inputs, gates = _qudit_preparation(kets, dims)
    before, after = (pre, None) if placement == "before-gate" else (None, pre)
    prepared = gates @ _on_each_side(before, projector(inputs), dims) @ dagger(gates)
    return _on_each_side(noise, _on_each_side(after, prepared, dims), dims)


def _on_each_side(sides: Sequence[Tensor] | None, states: Tensor, dims: Dims) -> Tensor:
    """States of a pair after Alice's and Bob's channels; `None` is the identity."""
    # The axes become Bob's row and column, and then Alice's.
    tensor = states.reshape(-1, *dims, *dims).transpose(0, 2, 4, 1, 3)
    for choi in sides or (None, None):
        tensor = (tensor if choi is None else apply_choi(choi, tensor)).transpose(0, 3, 4, 1, 2)
    size = tensor.shape[1] * tensor.shape[3]
    return tensor.transpose(0, 3, 1, 4, 2).reshape(-1, size, size)


def _qudit_preparation(kets: Tensor, dims: Dims) -> tuple[np.ndarray, Tensor]:
    """For each target, |00⟩ and the gate that turns it into the target.

    The gate is a Fourier transform for Alice, a controlled shift of Bob's level by hers, and
    then the rotation from Φ+ to the target in their plane. Alice's transform is the real one,
    of Hartley, which for a qubit is the Hadamard gate.
    """
    xp, (alice, bob), shared = namespace(kets), dims, min(dims)
    angles = 2 * np.pi * np.outer(range(shared), range(shared)) / shared
    transform = np.eye(alice)
    transform[:shared, :shared] = (np.cos(angles) + np.sin(angles)) / np.sqrt(shared)
    control, level = np.divmod(np.arange(alice * bob), bob)
    shift = np.eye(alice * bob)[:, control * bob + (level + control) % bob]
    overlaps = kets @ _phi_plus(dims)
    overlaps = xp.where(abs(overlaps) < 1e-14, 1.0, overlaps)
    rotations = _rotations(_phi_plus(dims), kets * (abs(overlaps) / overlaps)[:, None])
    return np.eye(alice * bob)[[0] * len(kets)], rotations @ shift @ np.kron(transform, np.eye(bob))


def _rotations(start: np.ndarray, ends: Tensor) -> Tensor:
    """The rotation from a real ket to each of `ends` in their plane. Their overlaps must be ≥ 0."""
    overlaps = (ends @ start).real[:, None, None]
    reflection = np.eye(len(start)) - projector(start + ends) / (1 + overlaps)
    return reflection + 2 * ends[:, :, None] * start


def preparation(targets: str | Tensor) -> tuple[np.ndarray, Tensor]:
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
    ends = (dagger(polar) @ matrices).reshape(-1, 4)
    return kron(polar, np.eye(2)) @ _rotations(BELL_KETS[0], ends)
