"""PPT post-processing for any distributed instance, as one conic program on the Choi matrix J.

It says J ⪰ 0 and J^Γ ⪰ 0, with Tr_out J = 1, or ⪯ 1 if the protocol may fail. Here Γ is the partial
transpose between Alice and Bob. Where all algebras are commutative, the program is linear.
"""

import bisect
import dataclasses
import functools
import math
from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import sparse

from fapure_sdp.arrays import Tensor, projector
from fapure_sdp.conic.feasible import FeasibleSet, Size
from fapure_sdp.conic.invariant import hermitian_variables, real_equalities, to_variables
from fapure_sdp.conic.sparse_blocks import SparseMatrix
from fapure_sdp.errors import LimitError
from fapure_sdp.families.conic_program import ConicProgram
from fapure_sdp.families.demands import prices_of
from fapure_sdp.families.distillation.algebras import Blocks, OnCopies, Product, Twirl, outer
from fapure_sdp.families.distillation.projectors import Projectors
from fapure_sdp.families.distillation.rebase import rebased
from fapure_sdp.families.distillation.reduced_pairs import ReducedPairs
from fapure_sdp.families.interface import Points, Question
from fapure_sdp.families.maps import Maps
from fapure_sdp.limits import count_copies, memory_budget, require_memory, what_fits
from fapure_sdp.physics.dual import Dual
from fapure_sdp.physics.instance import Instance

# The bits of precision that the partial transpose may cost, if a gap of 1e-8 is to be proven.
# Past them a linear program is `rebased`, so saved results depend on this number.
_FLOAT_BITS = 24 + 1e-9
# Rebasing this many types takes about half a minute.
_MOST_REBASED_TYPES, _MOST_REBASED_COPIES = 600, 200
# For each coefficient of a cone or of a case's score, and for what a solver holds of each entry.
_BYTES_PER_NONZERO, _BYTES_PER_ENTRY = 200.0, 4000.0


@dataclass(frozen=True)
class AnyPairs(ReducedPairs, ConicProgram):
    """The program for the conic solvers. Its variables are the real coordinates of J."""

    name = "algebras"

    def require_reach(self, cases: int) -> None:
        """Refuse more pairs than memory holds, or than can be certified, and say what would fit."""

        def first(copies: int) -> AnyPairs:
            return dataclasses.replace(self, copies=copies)

        fits = bisect.bisect(range(1, self.copies + 1), False, key=lambda n: first(n)._is_too_fine)

        def estimate(copies: int) -> float:
            size = first(copies).size()
            building = _BYTES_PER_NONZERO * (size.nonzeros + cases * size.variables)
            return building + _BYTES_PER_ENTRY * (size.entries + size.variables)

        if fits < self.copies and estimate(fits) <= memory_budget():
            raise LimitError(
                f"{self.description} cannot be certified with {count_copies(self.copies)}, as "
                f"each pair's partial transpose amplifies rounding. {what_fits(fits)}"
            )
        require_memory(self.description, self.copies, estimate)

    @property
    def _is_rebased(self) -> bool:
        """Rebasing needs W^Γ and S^Γ to be bounded, and so a failure branch that is PPT."""
        return (
            self.lost_bits > _FLOAT_BITS
            and self.output_algebra == "twirl"
            and "matrices" not in self.algebras
            and self.ppt_failure == self.probabilistic
            and self.copies <= _MOST_REBASED_COPIES
            and self.inputs.size <= _MOST_REBASED_TYPES
        )

    @property
    def _is_too_fine(self) -> bool:
        return self.lost_bits > _FLOAT_BITS and not self._is_rebased

    @functools.cached_property
    def _spectra(self) -> np.ndarray:
        """The maps from rebased coordinates to the eigenvalues, and to those of the transpose."""
        factors = cast(tuple[Projectors, ...], self.inputs.factors)
        table = functools.reduce(np.kron, [each.numerators().astype(object) for each in factors])
        bits = 2 * math.ceil(self.lost_bits) + 96
        table = (table << bits) // factors[0].core ** self.copies
        return rebased(table, bits, bits).reshape(2, len(table), -1)

    def seconds(self, question: Question) -> float:
        return super().seconds(question) + (2e-7 * self.inputs.size**3 if self._is_rebased else 0)

    def size(self) -> Size:
        inputs, coordinates = float(self.inputs.size), float(self._joint.size)
        largest, density = self._joint.extent()
        failure = inputs * self.probabilistic * (1 + self.ppt_failure)
        entries = 2 * coordinates + failure
        variables = coordinates * (0.56 if self.real and largest > 1 else 1)
        return Size(variables, entries, largest, entries * density * 0.6, self.lost_bits > 8)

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
            if self._is_rebased:
                blocks = Blocks.scalars(self._spectra[int(transposed)])
            else:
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
        # A rebased coordinate may be an eigenvalue of S^Γ − W^Γ, which is at most 3/2.
        radius *= 1 + self._is_rebased
        interior = to_variables(embedding, np.kron(identity, state))
        return FeasibleSet(tuple(cones), equalities, rhs, interior, float(radius))

    def scores(self, instance: Instance, constants: Points) -> tuple[Tensor, Tensor]:
        moments, returned = self.moments(instance), self.returned
        moments = moments @ self._spectra[0] if self._is_rebased else moments
        targets = np.array([1.0, 0.0])
        if isinstance(returned, OnCopies):
            targets = returned.moments(projector(instance.targets.conj()))

        def slopes(on_outputs: Tensor) -> Tensor:
            return to_variables(self._embedding, outer([moments, on_outputs]).conj())

        return slopes(targets), slopes(self._traces) if self.probabilistic else None

    def coordinates(self, primal: np.ndarray) -> np.ndarray:
        found = (self._embedding @ primal).reshape(self.inputs.size, -1)
        return self._spectra[0] @ found if self._is_rebased else found

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        post = self.post(instance, points["primal"])
        return Maps(post=post, **self.case_maps(instance, points, success))

    def dual(self, instance: Instance, points: Points, success: float | None) -> Dual:
        slopes, multiplier = self.multipliers(instance, points)

        def on_inputs(slope: np.ndarray) -> np.ndarray:
            """The Y for which this is the slope of Tr[J (Y ⊗ 1)]."""
            along = self.coordinates(slope) @ self._traces / (self._traces @ self._traces)
            return self.on_pairs(along / self.inputs.squares())

        squares = self._joint.squares().reshape(self.inputs.size, -1)
        ppt = self.whole(instance, self.coordinates(slopes["J^Γ"]) / squares)
        prices = prices_of(instance, points, success) if instance.has_demands else None
        if not self.probabilistic:
            objective = self.dual_goal(instance, points).objective
            return Dual(on_inputs(objective + sum(slopes.values())), 0.0, ppt, None, prices)
        failure = on_inputs(-slopes.get("F^Γ", 0 * slopes["F"]))
        return Dual(on_inputs(-slopes["F"]) + failure, multiplier, ppt, failure, prices)
