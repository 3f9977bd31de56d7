"""The problem behind "postp" and "prep": one channel on n copies, scored on its output.

    Ξ = Σ weight · (stateᵀ)^⊗n ⊗ reward

By Schur-Weyl duality Ξ splits into one block for each Young diagram.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fapure_sdp.arrays import Tensor, hermitian_part, namespace, projector
from fapure_sdp.channel_sdp.program import ChannelProgram, without_last_level
from fapure_sdp.errors import InputError
from fapure_sdp.physics.instance import Instance
from fapure_sdp.symmetry.orbits import OrbitBasis
from fapure_sdp.symmetry.schur import clebsch_gordan, irreducible_blocks
from fapure_sdp.symmetry.young import multiplicity, parents, partitions

# States are summed in chunks of this many, which bounds the memory of a large ensemble.
CHUNK = 128


class Recovery(NamedTuple):
    """The states that the channel gets copies of, and for each the observable 0 ⪯ reward ⪯ 1."""

    states: Tensor
    rewards: Tensor
    weights: Tensor

    @property
    def outputs(self) -> int:
        return self.rewards.shape[-1]

    @property
    def is_complex(self) -> bool:
        return "c" in (self.states.dtype.kind, self.rewards.dtype.kind)


def after_noise(instance: Instance) -> Recovery:
    """Post-processing: from the noisy states to the targets."""
    return Recovery(instance.noisy, projector(instance.targets), instance.weights)


def before_noise(instance: Instance) -> Recovery:
    """Joint pre-processing: from the pure states to the one copy that is kept.

    Its reward is the target, taken back through the noise by the adjoint channel.
    """
    if instance.channel is None:
        raise InputError("Pre-processing needs a channel, but this task has only measured states.")
    targets, dim = instance.targets, instance.targets.shape[-1]
    if instance.noisy.shape[-1] != dim:
        raise InputError(
            f'"prep" compares a noisy copy with its target, but their dimensions are '
            f"{instance.noisy.shape[-1]} and {dim}."
        )
    channel = instance.channel.reshape(dim, dim, dim, dim)
    xp = namespace(targets, channel)
    rewards = xp.einsum("sa,iajb,sb->sji", targets.conj(), channel, targets)
    return Recovery(projector(instance.sources), rewards, instance.weights)


def recovery_program(
    build: Callable[[Recovery], Sequence[Tensor]], recovery: Recovery, success: Tensor
) -> ChannelProgram:
    """The program on the blocks that `build` gives. `success` is None if it is deterministic."""
    if success is None:
        return ChannelProgram(build(recovery))
    # One more output level, whose reward is 1, yields the average input in the same pass.
    outputs = recovery.outputs
    padded = namespace(recovery.rewards).pad(recovery.rewards, [(0, 0), (0, 1), (0, 1)])
    blocks = build(recovery._replace(rewards=padded + np.diag([0.0] * outputs + [1.0])))
    extra = slice(outputs, None, outputs + 1)
    return ChannelProgram(
        [without_last_level(block, outputs) for block in blocks],
        [block[..., extra, extra] for block in blocks],
        success,
    )


def reward_sum(blocks: Tensor, recovery: Recovery) -> Tensor:
    """Σ weight · block ⊗ reward, from one block for each state."""
    weighted = recovery.weights[:, None, None] * recovery.rewards
    total = namespace(blocks, weighted).einsum("sij,sab->iajb", blocks, weighted)
    return total.reshape(blocks.shape[-1] * recovery.outputs, -1)


def full_blocks(recovery: Recovery, copies: int) -> list[Tensor]:
    """Every block of Ξ times its multiplicity, in the order of `partitions`."""
    if len(recovery.weights) > CHUNK and namespace(*recovery) is np:
        if recovery.states.shape[-1] == 2:
            return multipole_blocks(recovery, copies, range(copies // 2 + 1))
        return _blocks_from_moments(recovery, copies)
    total: dict[tuple[int, ...], Tensor] = {}
    for start in range(0, len(recovery.weights), CHUNK):
        part = Recovery(*(array[start : start + CHUNK] for array in recovery))
        for diagram, blocks in irreducible_blocks(part.states.mT, copies).items():
            block = float(multiplicity(diagram)) * reward_sum(blocks, part)
            total[diagram] = total.get(diagram, 0) + block
    return list(total.values())


def multipole_blocks(recovery: Recovery, copies: int, pairs: Sequence[int]) -> list[np.ndarray]:
    """The blocks with these numbers of singlet pairs, at a low cost for each of many qubits."""
    from fapure_sdp.symmetry.multipoles import summed_blocks

    states, rewards, weights = recovery
    # A Hermitian reward is the Hermitian part of (1 + i) times this real matrix.
    scores = weights[:, None] * (rewards.real + rewards.imag).reshape(len(weights), -1)
    blocks, outputs = [], recovery.outputs
    for parts in summed_blocks(states.mT, scores, copies, pairs):
        tensor = parts.reshape(outputs, outputs, *parts.shape[1:]).transpose(2, 0, 3, 1)
        block = hermitian_part((1 + 1j) * tensor.reshape(len(tensor) * outputs, -1))
        blocks.append(block if recovery.is_complex else block.real)
    return blocks


def _blocks_from_moments(recovery: Recovery, copies: int) -> list[np.ndarray]:
    """The same blocks, ten times faster for many qudit states: sum first, and reduce once."""
    states, rewards, weights = recovery
    basis, outputs = OrbitBasis((tuple(range(states.shape[-1])),), copies), recovery.outputs
    weighted = weights[:, None] * rewards.reshape(len(weights), -1)
    moments = sum(
        basis.power(states[k : k + 16].mT).T @ weighted[k : k + 16]
        for k in range(0, len(weights), 16)
    )
    blocks = []
    for block in basis.blocks():
        tensor = (block.linear @ moments).reshape(block.size, block.size, outputs, outputs)
        blocks.append(block.multiplicity * tensor.swapaxes(1, 2).reshape(block.size * outputs, -1))
    return blocks


def full_response(
    recovery: Recovery, copies: int, chois: Sequence[np.ndarray], multiplier: float
) -> tuple[np.ndarray, np.ndarray]:
    """Each state's output, and the slope in that state of its score less the multiplier.

    Both come from the map that is left for the last copy once the others hold the state.
    """
    (states, rewards, _), outputs = recovery, recovery.outputs
    dim, earlier = states.shape[-1], irreducible_blocks(states, copies - 1)
    last = np.zeros((len(states), dim, outputs, dim, outputs))
    for diagram, choi in zip(partitions(dim, copies), chois, strict=True):
        for parent in parents(diagram):
            coupling = clebsch_gordan(parent, diagram)
            half = (coupling @ choi.reshape(len(choi) // outputs, -1)).reshape(-1, len(choi))
            whole = coupling @ half.T.reshape(len(choi) // outputs, -1)
            tensor = whole.reshape((earlier[parent].shape[-1], dim, outputs) * 2)
            acted = np.tensordot(earlier[parent], tensor, ((1, 2), (3, 0)))
            last = last + float(multiplicity(parent)) * acted.transpose(0, 3, 4, 1, 2)
    images = np.einsum("siajb,sij->sab", last, states)
    slopes = np.einsum("siajb,sba->sji", last, rewards - multiplier * np.eye(outputs))
    return images, copies * slopes


def ceiling(recovery: Recovery, copies: int, success: float) -> float:
    """A bound that needs no dual point, and is tight once more copies tell nothing new.

    No protocol beats one that is told which of the distinct states it has, and spends its
    probability of success on those that it recovers best.
    """
    group, spread = alike(recovery.states)
    best, weights = best_scores(recovery, group)
    fidelities = best / np.maximum(weights, 1e-300)
    order = np.argsort(-fidelities)
    accepted = np.diff(np.minimum(np.cumsum(weights[order]), success), prepend=0)
    return float(accepted @ fidelities[order] + 2 * copies * spread) / success


def best_scores(recovery: Recovery, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For the states with each label: the most that one output scores on them, and their weight."""
    rewards = np.zeros((group.max() + 1, *recovery.rewards.shape[1:]), recovery.rewards.dtype)
    np.add.at(rewards, group, recovery.weights[:, None, None] * recovery.rewards)
    return np.linalg.eigvalsh(rewards)[:, -1], np.bincount(group, recovery.weights)


def alike(states: np.ndarray) -> tuple[np.ndarray, float]:
    """Labels that are equal for states that agree but for rounding, and a bound on the trace
    distance of any state from the first with its label."""
    entries = np.ascontiguousarray(states, complex).view(float).reshape(len(states), -1).round(13)
    rows = (entries + 0.0).view(f"V{entries[0].nbytes}").ravel()
    _, first, group = np.unique(rows, return_index=True, return_inverse=True)
    distances = np.linalg.norm(states - states[first[group]], axis=(1, 2))
    return group, float(distances.max()) * states.shape[-1] ** 0.5 / 2
