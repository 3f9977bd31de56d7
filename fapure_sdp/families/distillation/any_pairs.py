"""PPT post-processing for any distributed instance, as one conic program on the Choi matrix J.

It says J ⪰ 0 and J^Γ ⪰ 0, with Tr_out J = 1, or ⪯ 1 if the protocol may fail. Here Γ is the partial
transpose between Alice and Bob. Where all algebras are commutative, the program is linear.
"""

import dataclasses
import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fapure_sdp.arrays import Tensor, projector
from fapure_sdp.conic.feasible import FeasibleSet, Size
from fapure_sdp.conic.invariant import hermitian_variables, real_equalities, to_variables
from fapure_sdp.conic.sparse_blocks import SparseMatrix
from fapure_sdp.errors import LimitError
from fapure_sdp.families.conic_program import ConicProgram
from fapure_sdp.families.demands import prices_of
from fapure_sdp.families.distillation.algebras import OnCopies, Product, Twirl, outer
from fapure_sdp.families.distillation.reduced_pairs import ReducedPairs
from fapure_sdp.families.interface import Points
from fapure_sdp.families.maps import Maps
from fapure_sdp.limits import count_copies, require_memory, what_fits
from fapure_sdp.physics.dual import Dual
from fapure_sdp.physics.instance import Instance

# The most by which the partial transpose may amplify rounding, if a gap of 1e-8 is to be proven.
_MOST_GROWTH = 2.0**24


@dataclass(frozen=True)
class AnyPairs(ReducedPairs, ConicProgram):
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

    def coordinates(self, primal: np.ndarray) -> np.ndarray:
        return (self._embedding @ primal).reshape(self.inputs.size, -1)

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
