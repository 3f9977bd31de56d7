"""A few qudit states on their heavy levels, as `truncation` keeps those of qubits.

A level is an eigenvector of one state's block. The light ones are dropped, and with them whole
diagrams. The rest are projected on the directions that they span together.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from fapure_sdp.arrays import hermitian_part, inner
from fapure_sdp.families.interface import Points
from fapure_sdp.families.recovery.blocks import Recovery
from fapure_sdp.families.recovery.certificate import expect, is_isometry, join, split
from fapure_sdp.families.recovery.cut import Cut, ForEach, Size, Truncated
from fapure_sdp.families.recovery.maps import NEGLIGIBLE, SectorMap
from fapure_sdp.families.recovery.qudit_levels import Spectra
from fapure_sdp.families.recovery.spin import Levels
from fapure_sdp.families.recovery.spin_response import output_states
from fapure_sdp.families.recovery.truncation import Projection, emphasis, leading, projected
from fapure_sdp.symmetry.schur import clebsch_gordan, schur_isometries
from fapure_sdp.symmetry.young import Partition, dimension, parents, symmetric_dimension

Bases = Mapping[Partition, np.ndarray]


class DiagramCut(Cut):
    """For each diagram that is kept, orthonormal columns in its block.

    Attributes:
        cutoff: The weight below which levels were dropped.
    """

    def __init__(
        self, recovery: Recovery, cutoff: float, bases: Bases, projections: Sequence[Projection]
    ) -> None:
        self.recovery, self.cutoff, self.bases = recovery, cutoff, bases
        self.projections, self.copies = projections, sum(next(iter(bases)))

    @property
    def retained(self) -> Sequence[Projection]:
        return self.projections

    @classmethod
    def suits(cls, recovery: Recovery, copies: int, budget: float) -> bool:
        entries = sum(size**2 for size in cls.size(recovery, copies, budget).inputs)
        return entries < symmetric_dimension(recovery.states.shape[-1] ** 2, copies)

    @classmethod
    def size(cls, recovery: Recovery, copies: int, budget: float) -> Size:
        spectra = Spectra.of(recovery)
        if (selection := spectra.select(copies, budget)) is None:
            return Size(math.inf, [1])
        cutoff, diagrams = selection
        rows = np.array([dimension(diagram) for diagram in diagrams], float)
        columns = np.array([(spectra.weights(d) >= spectra.least(cutoff)).sum() for d in diagrams])
        # The couplings of all the smaller diagrams are kept too.
        couplings = 30 * spectra.bases.shape[-1] * copies * rows.sum()
        building = 64 * (rows * columns).sum() + 200 * (rows * columns).max() + couplings
        return Size(building, np.minimum(rows, columns).astype(int).tolist())

    @classmethod
    def choose(cls, recovery: Recovery, copies: int, budget: float, each: ForEach) -> Self:
        spectra = Spectra.of(recovery)
        selection = spectra.select(copies, budget)
        assert selection is not None
        cutoff, diagrams = selection

        def span(found: tuple[Levels, np.ndarray, np.ndarray]) -> tuple[np.ndarray, Projection]:
            levels, weights, vectors = found
            shares = weights * emphasis(recovery)[levels.owner]
            [basis] = leading([vectors * np.sqrt(shares)], budget / len(diagrams))
            return basis, projected(recovery, *found, basis)

        bases, projections = zip(*each(span, spectra.levels(diagrams, cutoff)), strict=True)
        return cls(recovery, cutoff, dict(zip(diagrams, bases, strict=True)), projections)

    @classmethod
    def restore(cls, recovery: Recovery, copies: int, arrays: Points) -> Self:
        rows, cutoff = arrays["diagrams"], float(arrays["cutoff"])
        is_falling = rows.dtype.kind == "i" and (np.diff(rows, append=0) <= 0).all()
        has_shape = rows.shape[1] == recovery.states.shape[-1] and (rows.sum(1) == copies).all()
        bases = dict(zip(map(tuple, rows.tolist()), split("bases", arrays), strict=True))
        expect(is_falling and has_shape and 0 < len(bases) == len(rows), "a diagram")
        for diagram, basis in bases.items():
            expect(len(basis) == dimension(diagram) and is_isometry(basis), "a diagram's basis")
        expect(cutoff > 0, "the cutoff")
        return cls(recovery, cutoff, bases, _project(recovery, bases, cutoff))

    def stored(self) -> dict[str, np.ndarray]:
        arrays = {"diagrams": np.array(list(self.bases)), "cutoff": np.array(self.cutoff)}
        return arrays | join("bases", list(self.bases.values()))

    def blocks(self, recovery: Recovery) -> list[np.ndarray]:
        return [projection.block(recovery) for projection in self.projections]

    def as_map(self, chois: Sequence[np.ndarray], copies: int, deterministic: bool) -> SectorMap:
        dims = self.recovery.states.shape[-1], self.recovery.outputs
        return DiagramMap(copies, dims, tuple(chois), self.copies, deterministic, self.bases)

    def response(
        self, chois: Sequence[np.ndarray], multiplier: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The slope of Tr[O σ^⊗n] is n Tr₁…ₙ₋₁[O (σ^⊗(n−1) ⊗ 1)], which divides by nothing."""
        (states, rewards, _), outputs = self.recovery, self.recovery.outputs
        images = output_states(len(states), self.projections, chois, outputs)
        rewards = rewards - multiplier * np.eye(outputs)
        scores, dim = inner(rewards, images), states.shape[-1]
        smaller = sorted({parent for diagram in self.bases for parent in parents(diagram)})
        earlier = Spectra.of(self.recovery).levels(smaller, self.cutoff)
        levels, slopes = dict(zip(smaller, earlier, strict=True)), np.zeros(states.shape, complex)
        for (diagram, basis), choi in zip(self.bases.items(), chois, strict=True):
            size = basis.shape[1]
            observed = np.einsum("iajb,sba->sij", choi.reshape((size, outputs) * 2), rewards)
            # Weight that moves out of the subspaces is credited with the state's mean.
            observed = observed - scores[:, None, None] * np.eye(size)
            for parent in parents(diagram):
                (_, owner, *_), weights, vectors = levels[parent]
                embedded = (clebsch_gordan(parent, diagram) @ basis).reshape(len(vectors), -1)
                joined = (vectors.T * np.sqrt(weights)[:, None]) @ embedded.conj()
                for state in np.unique(owner):
                    own = joined[owner == state].reshape(-1, dim, size)
                    acted = own @ observed[state].T
                    slopes[state] += np.tensordot(acted, own.conj(), ((0, 2), (0, 2)))
        return images, self.copies * (slopes if self.recovery.is_complex else np.real(slopes))


def _project(recovery: Recovery, bases: Bases, cutoff: float) -> list[Projection]:
    levels = zip(Spectra.of(recovery).levels(list(bases), cutoff), bases.values(), strict=True)
    return [projected(recovery, *found, basis) for found, basis in levels]


@dataclass(frozen=True, eq=False, repr=False)
class DiagramMap(SectorMap):
    """One block for each diagram that carries weight, on a subspace of it."""

    bases: Bases

    def embeddings(self) -> list[np.ndarray]:
        isometries = schur_isometries(self.copy_dims[0], self.used)
        return [isometries[diagram] @ basis for diagram, basis in self.bases.items()]

    def _covered_images(self, states: np.ndarray) -> np.ndarray:
        ensemble = Recovery(states, states, np.full(len(states), 1 / len(states)))
        projections = _project(ensemble, self.bases, NEGLIGIBLE / len(states))
        return hermitian_part(
            output_states(len(states), projections, self.blocks, self.copy_dims[1])
        )


@dataclass(frozen=True)
class HeavyDiagrams(Truncated):
    name = "diagrams"
    cut = DiagramCut
