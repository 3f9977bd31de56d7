"""PPT post-processing for any distributed instance, as one program on the Choi matrix J.

It says J ⪰ 0 and J^Γ ⪰ 0, with Tr_out J = 1, or ⪯ 1 if the protocol may fail. J lies in the tensor
product of one algebra for each group of alike pairs, and one for the outputs. With single pairs
and full matrix algebras the program is unreduced; with commutative ones it is linear.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from fapure_sdp.arrays import Tensor, ket_power, namespace, permuted, projector
from fapure_sdp.conic.feasible import FeasibleSet, Size
from fapure_sdp.conic.invariant import hermitian_variables, real_equalities, to_variables
from fapure_sdp.conic.sparse_blocks import SparseMatrix
from fapure_sdp.errors import LimitError
from fapure_sdp.families.conic_program import ConicProgram
from fapure_sdp.families.distillation import symmetries
from fapure_sdp.families.distillation.algebras import Algebra, OnCopies, Product, Twirl, outer
from fapure_sdp.families.distillation.ppt_map import PostProcessing, PptMap
from fapure_sdp.families.distillation.symmetries import PairSymmetry, Places
from fapure_sdp.families.interface import Points
from fapure_sdp.families.layouts import Fixed
from fapure_sdp.families.maps import Maps, given_success, require_output_room
from fapure_sdp.limits import MAX_PARTS, count_copies, require_memory, what_fits
from fapure_sdp.physics.dual import Dual
from fapure_sdp.physics.instance import Instance, Parties
from fapure_sdp.symmetry.subalgebras import Subalgebra

# The most by which the partial transpose may amplify rounding, if a gap of 1e-8 is to be proven.
_MOST_GROWTH = 2.0**24


@dataclass(frozen=True)
class PairsProgram(PostProcessing):
    """The reductions of the program, and the map that its coordinates stand for.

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
        alike = [set(places) for places in symmetries.alike_places(instance, self.copies)]
        return (
            sorted(place for places in self.groups for place in places) == [*range(self.copies)]
            and all(places and any(set(places) <= a for a in alike) for places in self.groups)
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
    def growth(self) -> float:
        """The most by which the partial transpose can amplify rounding, in bits."""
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

    def coordinates(self, primal: np.ndarray) -> np.ndarray:
        """Those of J at a primal point, shape (inputs, returned)."""
        raise NotImplementedError

    def choi(self, instance: Instance, primal: np.ndarray) -> np.ndarray:
        return self.whole(instance, self.coordinates(primal))

    def output(self, instance: Instance, primal: np.ndarray, resource: np.ndarray) -> np.ndarray:
        moments = outer(algebra.moments(resource) for algebra in self.pairs.values())
        return self.on_outputs(instance, moments @ self.coordinates(primal))

    def post(self, instance: Instance, primal: np.ndarray) -> PptMap:
        dims = math.prod(self.parties.received), math.prod(self.parties.sent) ** self.outputs
        return PptMap(self.copies, dims, self, instance, primal)


@dataclass(frozen=True)
class AnyPairs(PairsProgram, ConicProgram):
    """The program for the conic solvers. Its variables are the real coordinates of J."""

    name = "algebras"

    def require_reach(self, cases: int) -> None:
        """Refuse more pairs than memory holds, or than double precision can certify."""
        self.require_room()
        if self.growth > math.log2(_MOST_GROWTH) + 1e-9:
            fits = max(n for n in range(self.copies) if self._first(n) <= math.log2(_MOST_GROWTH))
            raise LimitError(
                f"{self.description} cannot be certified with {count_copies(self.copies)}, as "
                f"each pair's partial transpose amplifies rounding. {what_fits(fits)}"
            )
        require_memory(
            f"An ensemble of {cases:,} cases",
            self.copies,
            lambda n: 200.0 * cases * dataclasses.replace(self, copies=n).size().variables,
        )

    def _first(self, copies: int) -> float:
        return dataclasses.replace(self, copies=copies).growth

    def size(self) -> Size:
        inputs, coordinates = float(self.inputs.size), float(self._joint.size)
        largest, density = self._joint.extent()
        failure = inputs * self.probabilistic * (1 + self.ppt_failure)
        entries = 2 * coordinates + failure
        variables = coordinates * (0.56 if self.real and largest > 1 else 1)
        return Size(variables, entries, largest, entries * density * 0.6, self.growth > 8)

    @functools.cached_property
    def _joint(self) -> Product:
        return Product((self.inputs, self.returned))

    @functools.cached_property
    def _embedding(self) -> SparseMatrix:
        return hermitian_variables(self._joint, real=self.real)

    @property
    def _traces(self) -> np.ndarray:
        """The trace of each basis operator of the outputs."""
        return self.returned.identity() * self.returned.squares()

    def _build(self) -> FeasibleSet:
        inputs, embedding, identity = self.inputs, self._embedding, self.inputs.identity()
        tracing = sparse.kron(sparse.eye_array(inputs.size), sparse.csr_array(self._traces[None]))
        marginal = sparse.csr_array(tracing @ embedding)
        cones = []
        for transposed, mark in ((False, ""), (True, "^Γ")):
            blocks = inputs.blocks(transposed)
            cones += blocks.times(self.returned.blocks(transposed)).cones(embedding, 0, "J" + mark)
            if self.probabilistic and (self.ppt_failure or not transposed):
                cones += blocks.cones(-marginal, 1, "F" + mark)
        equalities, rhs = sparse.csr_array((0, embedding.shape[1])), np.zeros(0)
        if not self.probabilistic:
            equalities, rhs = real_equalities([(inputs, marginal, identity)])
        if isinstance(self.returned, Twirl):
            state = np.array([0, 1]) + np.array([1, -1]) / (2 * self.returned.dim)
        else:
            state = self.returned.identity() / (self._traces @ self.returned.identity())
        # Where the outputs commute, J is a measurement. Otherwise |J|² ≤ Tr J · their dimension.
        spread = math.prod(self.parties.sent) ** self.outputs
        radius = np.linalg.norm(identity) * (spread**0.5 if self.returned.extent()[0] > 1 else 1)
        interior = to_variables(embedding, np.kron(identity, state))
        return FeasibleSet(tuple(cones), equalities, rhs, interior, float(radius))

    def scores(self, instance: Instance, constants: Points) -> tuple[Tensor, Tensor]:
        moments, returned = self.moments(instance), self.returned
        targets = np.array([1.0, 0.0])
        if isinstance(returned, OnCopies):
            targets = returned.moments(projector(instance.targets.conj()))

        def slopes(on_outputs: Tensor) -> Tensor:
            return to_variables(self._embedding, outer([moments, on_outputs]).conj())

        return slopes(targets), slopes(self._traces) if self.probabilistic else None

    def goal(self, instance: Instance, constants: Points) -> tuple[Tensor, Tensor]:
        recovered, accepted = self.scores(instance, constants)
        weights = instance.weights
        return weights @ recovered, None if accepted is None else weights @ accepted

    def coordinates(self, primal: np.ndarray) -> np.ndarray:
        return (self._embedding @ primal).reshape(self.inputs.size, -1)

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        recovered, accepted = self.scores(instance, points)
        primal = points["primal"]
        chances = np.ones(len(recovered)) if accepted is None else accepted @ primal
        post = self.post(instance, primal)
        return Maps(
            lambda: given_success(recovered @ primal, chances), post, successes=lambda: chances
        )

    def dual(self, instance: Instance, points: Points, success: float | None) -> Dual:
        slopes, multiplier = self.multipliers(instance, points)

        def on_inputs(slope: np.ndarray) -> np.ndarray:
            """The Y for which this is the slope of Tr[J (Y ⊗ 1)]."""
            along = self.coordinates(slope) @ self._traces / (self._traces @ self._traces)
            return self.on_pairs(along / self.inputs.squares())

        squares = self._joint.squares().reshape(self.inputs.size, -1)
        ppt = self.whole(instance, self.coordinates(slopes["J^Γ"]) / squares)
        if not self.probabilistic:
            return Dual(on_inputs(self.goal(instance, points)[0] + sum(slopes.values())), 0.0, ppt)
        failure = on_inputs(-slopes.get("F^Γ", 0 * slopes["F"]))
        return Dual(on_inputs(-slopes["F"]) + failure, multiplier, ppt, failure)
