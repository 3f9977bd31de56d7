"""The reductions of PPT post-processing on any pairs, which its programs share.

The Choi matrix J lies in the tensor product of one algebra for each group of alike pairs, and one
for the outputs. With single pairs and full matrix algebras, nothing is reduced.
"""

import abc
import functools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from fapure_sdp.arrays import Tensor, ket_power, namespace, permuted, projector
from fapure_sdp.families.distillation import symmetries
from fapure_sdp.families.distillation.algebras import Algebra, OnCopies, Product, Twirl, outer
from fapure_sdp.families.distillation.ppt_map import PostProcessing, PptMap
from fapure_sdp.families.distillation.symmetries import PairSymmetry, Places
from fapure_sdp.families.layouts import Fixed
from fapure_sdp.families.maps import require_output_room
from fapure_sdp.limits import MAX_PARTS
from fapure_sdp.physics.instance import Instance, Parties
from fapure_sdp.symmetry.subalgebras import Subalgebra


@dataclass(frozen=True)
class ReducedPairs(PostProcessing):
    """A PPT program on reduced pairs, and the map that its coordinates stand for.

    Attributes:
        groups: The places of the pairs that J treats alike.
        algebras: For each group, the kind of its `PairSymmetry`.
        parts: For each group, the parts of that symmetry.
        output_algebra: One of `OUTPUT_KINDS`.
        real: Whether J is real, or for a commutative output each of its operators on the pairs.
    """

    probabilistic: Fixed[bool]
    ppt_failure: bool
    parties: Fixed[Parties]
    groups: tuple[Places, ...]
    algebras: tuple[str, ...]
    parts: tuple[Subalgebra, ...]
    output_algebra: str
    real: bool

    description = "PPT post-processing of these pairs"
    most_copies = MAX_PARTS

    @classmethod
    def smallest(
        cls, instance: Instance, copies: int, probabilistic: bool, ppt_failure: bool, outputs: int
    ) -> Self:
        """The program with every symmetry of a concrete instance."""
        cls.require_copies(copies)
        parties, groups = symmetries.parties_of(instance), symmetries.alike_places(instance, copies)
        each = (
            symmetries.pair_symmetry(parties, symmetries.seen_at(instance, g[0])) for g in groups
        )
        algebras, parts = zip(*each, strict=True)
        output = symmetries.output_symmetries(instance)[0]
        reduction = groups, algebras, parts, output, symmetries.is_real(instance, output)
        return cls(copies, probabilistic, ppt_failure, parties, *reduction, outputs=outputs)

    def holds(self, instance: Instance) -> bool:
        return (
            sorted(place for places in self.groups for place in places) == [*range(self.copies)]
            and self.treats_alike(instance)
            and len(self.groups) == len(self.algebras) == len(self.parts)
            and all(
                symmetry.holds(self.parties, symmetries.seen_at(instance, places[0]))
                for places, symmetry in self._symmetries.items()
            )
            and self.output_algebra in symmetries.output_symmetries(instance)
            and (not self.real or symmetries.is_real(instance, self.output_algebra))
        )

    def uncertainty(self, instance: Instance) -> float:
        is_computed = instance.sources is not None
        of_states = symmetries.state_asymmetry(instance, self.pairs, self.real, is_computed)
        output = self.output_algebra, self.real, self.outputs
        return of_states + symmetries.target_asymmetry(instance, *output)

    @property
    def _symmetries(self) -> dict[Places, PairSymmetry]:
        return dict(zip(self.groups, map(PairSymmetry, self.algebras, self.parts), strict=True))

    @functools.cached_property
    def pairs(self) -> dict[Places, OnCopies]:
        """The algebra of each group. A program of fewer `copies` has the first pairs alone."""
        kept = {
            tuple(place for place in places if place < self.copies): symmetry
            for places, symmetry in self._symmetries.items()
        }
        return {places: s.on(self.parties, len(places)) for places, s in kept.items() if places}

    @functools.cached_property
    def inputs(self) -> Product:
        return Product(tuple(self.pairs.values()))

    @functools.cached_property
    def returned(self) -> Algebra:
        """The algebra of the outputs."""
        if self.output_algebra == "twirl":
            return Twirl(float(self.parties.sent[0]) ** self.outputs)
        return symmetries.output_algebra(self.output_algebra, self.parties, self.outputs)

    @property
    def lost_bits(self) -> float:
        """The most by which the partial transpose can amplify rounding, as a power of 2."""
        return sum(math.log2(each.growth) * each.copies for each in self.pairs.values())

    def moments(self, instance: Instance) -> Tensor:
        """Tr[B ρᵀ] for each case's state of all pairs and each basis operator B of `inputs`."""
        if instance.joint is None:
            each = self.pairs.items()
            return outer(algebra.moments(instance.copy(at[0]).noisy) for at, algebra in each)
        states, dim = instance.joint.noisy, instance.noisy.shape[-1]
        order = [place for [place] in self.pairs]
        left = permuted(states, [dim] * self.copies, order)[:, None]
        for algebra in self.pairs.values():
            rest = left.shape[-1] // dim
            blocks = left.reshape(len(states), -1, dim, rest, dim, rest).transpose(0, 1, 3, 5, 2, 4)
            moments = namespace(blocks).moveaxis(algebra.moments(blocks), -1, 2)
            left = moments.reshape(len(states), -1, rest, rest)
        return left[..., 0, 0]

    def on_pairs(self, coordinates: np.ndarray) -> np.ndarray:
        """The full matrices of operators of `inputs`, with the pairs in their own order."""
        order = np.argsort([place for places in self.pairs for place in places]).tolist()
        dims = [math.prod(self.parties.received)] * self.copies
        return permuted(self.inputs.dense(coordinates), dims, order)

    def on_outputs(self, instance: Instance, coordinates: np.ndarray) -> np.ndarray:
        """The full matrices of operators of `returned`."""
        require_output_room(math.prod(self.parties.sent), self.outputs)
        returned = self.returned
        if isinstance(returned, Twirl):
            returned = Twirl(returned.dim, projector(ket_power(instance.targets[0], self.outputs)))
        return returned.dense(coordinates)

    def whole(self, instance: Instance, coordinates: np.ndarray) -> np.ndarray:
        """The matrix on the pairs and the outputs, for coordinates of shape (inputs, returned)."""
        blocks = self.on_outputs(instance, np.moveaxis(self.on_pairs(coordinates.T), 0, -1))
        return blocks.swapaxes(1, 2).reshape(len(blocks) * blocks.shape[-1], -1)

    @abc.abstractmethod
    def coordinates(self, primal: np.ndarray) -> np.ndarray:
        """Those of J at a primal point, shape (inputs, returned)."""

    def choi(self, instance: Instance, primal: np.ndarray) -> np.ndarray:
        return self.whole(instance, self.coordinates(primal))

    def output(self, instance: Instance, primal: np.ndarray, resource: np.ndarray) -> np.ndarray:
        moments = outer(algebra.moments(resource) for algebra in self.pairs.values())
        return self.on_outputs(instance, moments @ self.coordinates(primal))

    def post(self, instance: Instance, primal: np.ndarray) -> PptMap:
        dims = math.prod(self.parties.received), math.prod(self.parties.sent) ** self.outputs
        return ReducedMap(self.copies, dims, self, instance, primal)

    def treats_alike(self, instance: Instance) -> bool:
        """Whether the pairs of each group are alike in a concrete instance, as `moments` needs."""
        alike = [set(places) for places in symmetries.alike_places(instance, self.copies)]
        return all(places and any(set(places) <= each for each in alike) for places in self.groups)


class ReducedMap(PptMap):
    """A map of a `ReducedPairs` program, which runs on unlike pairs without its Choi matrix."""

    def on_instance(self, instance: Instance) -> np.ndarray:
        program = self.program
        if not isinstance(program, ReducedPairs) or not program.treats_alike(instance):
            return super().on_instance(instance)
        images = program.moments(instance) @ program.coordinates(self.primal)
        return program.on_outputs(self.instance, images)
