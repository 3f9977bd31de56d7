"""Permutation-invariant maps on many copies, kept as one small Choi matrix for each sector."""

import abc
import functools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fapure_sdp.arrays import hermitian_part, trace, trace_output
from fapure_sdp.families.maps import Map, MapOnCopies
from fapure_sdp.families.recovery.blocks import CHUNK, Recovery
from fapure_sdp.families.recovery.certificate import Subspaces
from fapure_sdp.families.recovery.spin import TensorPowers
from fapure_sdp.families.recovery.spin_response import output_states
from fapure_sdp.families.recovery.truncation import project
from fapure_sdp.limits import require_memory
from fapure_sdp.physics.instance import Instance
from fapure_sdp.symmetry.schur import irreducible_blocks, schur_isometries
from fapure_sdp.symmetry.young import multiplicity

# Levels lighter than this change no digit of an output.
NEGLIGIBLE = 1e-19


def no_states() -> np.ndarray:
    """`Maps.by_state` of the Haar ensemble, which has no list of states."""
    return np.zeros(0)


@dataclass(frozen=True, eq=False, repr=False)
class SectorMap(MapOnCopies):
    """Measure the Young diagram of the first `used` copies, then apply that sector's block.

    The other copies are discarded. On an input that no block covers, a deterministic map gives
    the maximally mixed state, and a probabilistic one fails.
    """

    blocks: Sequence[np.ndarray]
    used: int
    deterministic: bool

    @abc.abstractmethod
    def embeddings(self) -> list[np.ndarray]:
        """For each block, its isometries into the used copies: (multiplicity, d^used, inputs)."""

    @abc.abstractmethod
    def _covered_images(self, states: np.ndarray) -> np.ndarray: ...

    def images(self, states: np.ndarray) -> np.ndarray:
        """`on_copies` for a stack of density matrices, which are not checked."""
        images, outputs = self._covered_images(states), self.copy_dims[1]
        rest = (1 - trace(images)) * self.deterministic
        return images + rest[:, None, None] * np.eye(outputs) / outputs

    def on_copies(self, state: np.ndarray) -> np.ndarray:
        return self.images(state[None])[0]

    def on_instance(self, instance: Instance) -> np.ndarray:
        if instance.groups:
            return super().on_instance(instance)
        starts = range(0, len(instance.noisy), CHUNK)
        return np.concatenate([self.images(instance.noisy[k : k + CHUNK]) for k in starts])

    def _choi(self) -> np.ndarray:
        dim, outputs = self.copy_dims
        size = dim**self.used
        choi = np.zeros((size * outputs,) * 2)
        for block, embeddings in zip(self.blocks, self.embeddings(), strict=True):
            lifted = np.kron(embeddings, np.eye(outputs))
            choi = choi + np.tensordot(lifted @ block, lifted.conj(), axes=((0, 2), (0, 2)))
        rest = (np.eye(size) - trace_output(choi, outputs)) * self.deterministic
        choi = (choi + np.kron(rest, np.eye(outputs) / outputs)).reshape((size, outputs) * 2)
        discarded = np.eye(dim ** (self.copies - self.used))
        return np.einsum("iajb,kl->ikajlb", choi, discarded).reshape(self.dims[0] * outputs, -1)


class SchurMap(SectorMap):
    """One block for every Young diagram, in the order and bases of `fapure_sdp.symmetry.schur`."""

    def embeddings(self) -> list[np.ndarray]:
        return list(schur_isometries(self.copy_dims[0], self.used).values())

    def _covered_images(self, states: np.ndarray) -> np.ndarray:
        outputs = self.copy_dims[1]
        images = np.zeros((len(states), outputs, outputs))
        powers = irreducible_blocks(states, self.used).items()
        for block, (diagram, power) in zip(self.blocks, powers, strict=True):
            tensor = block.reshape((power.shape[-1], outputs) * 2)
            images = images + float(multiplicity(diagram)) * np.tensordot(
                power, tensor, axes=((1, 2), (0, 2))
            )
        return images


@dataclass(frozen=True, eq=False, repr=False)
class SpinMap(SectorMap):
    """One block for each qubit spin sector that carries weight, on a subspace of that sector."""

    subspaces: Subspaces

    def embeddings(self) -> list[np.ndarray]:
        isometries = list(schur_isometries(2, self.used).values())
        frame = functools.reduce(np.kron, [self.subspaces.frame] * self.used)
        return [
            frame @ isometries[pairs][:, :, rows] @ basis
            for pairs, rows, basis in self.subspaces.sectors
        ]

    def _covered_images(self, states: np.ndarray) -> np.ndarray:
        frame, _, sectors = self.subspaces
        ensemble = Recovery(states, states, np.full(len(states), 1 / len(states)))
        powers = TensorPowers.of(states, self.used, frame)
        cutoff = NEGLIGIBLE / len(states)
        projections = [project(ensemble, powers, sector, cutoff) for sector in sectors]
        images = output_states(len(states), projections, self.blocks, self.copy_dims[1])
        return hermitian_part(images)


@dataclass(frozen=True, eq=False, repr=False)
class IntoFirstCopy(Map):
    """An encoder that puts the output of `first` into the first copy, and |0⟩ into the others."""

    first: SectorMap

    @property
    def dims(self) -> tuple[int, int]:
        return self.first.dims[0], self.first.dims[0]

    def choi(self) -> np.ndarray:
        dim, copies = self.first.copy_dims[1], self.first.copies
        require_memory("The encoder's Choi matrix", copies, lambda n: 48 * float(dim) ** (4 * n))
        return np.kron(self.first.choi(), np.diag(np.arange(dim ** (copies - 1)) == 0))

    def __repr__(self) -> str:
        return f"IntoFirstCopy({self.first})"
