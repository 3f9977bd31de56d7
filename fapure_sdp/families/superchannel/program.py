"""A global superchannel class, invariant when the copies of B and C permute together."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fapure_sdp.arrays import Tensor
from fapure_sdp.conic.feasible import FeasibleSet, Size
from fapure_sdp.conic.invariant import (
    hermitian_variables,
    to_variables,
)
from fapure_sdp.errors import InputError
from fapure_sdp.families.conic_program import ConicProgram
from fapure_sdp.families.interface import Bounds, Points, Question
from fapure_sdp.families.layouts import Fixed, StoredSubalgebra
from fapure_sdp.families.maps import Maps, Superchannel
from fapure_sdp.families.superchannel.feasible_set import superchannel_set
from fapure_sdp.families.superchannel.performance import (
    MISMATCH,
    checked_basis,
    fidelity_by_state,
    performance_operator,
    span_basis,
    span_bytes,
)
from fapure_sdp.limits import require_memory
from fapure_sdp.physics.instance import Instance
from fapure_sdp.physics.setup import Setup
from fapure_sdp.rounding import asymmetry
from fapure_sdp.symmetry.orbits import dicke_states
from fapure_sdp.symmetry.space import OperatorSpace
from fapure_sdp.symmetry.subalgebras import is_subalgebra_of, restricted
from fapure_sdp.symmetry.young import symmetric_dimension

# Building the sparse maps and their stacked form takes about this much for each coordinate.
_BYTES_PER_COORDINATE = 2000.0
# Past these no machine could build the set, so its diagrams are not even listed.
_HOPELESS_COPIES = 1000
_HOPELESS_COORDINATES = 1e10
# Past this the multiplicities of the blocks are too uneven for the first-order method.
_MOST_EVEN_COPIES = 5


@dataclass(frozen=True)
class GlobalSuperchannels(ConicProgram):
    """Beside the primal and dual points, its certificate has the "basis" to which A is cut.

    Attributes:
        inputs: The clean copies in A; `None` for as many as the noise has uses.
        span: The dimension to which A is cut: the number of states, or else that of Sym^k.
        dims: The dimensions of one copy of B, which is also that of D, and of one copy of C.
        real: Whether J is real.
        subalgebra: That of the noise's Choi matrix, to which each copy of B C is restricted.
    """

    protocol: str
    inputs: Fixed[int | None]
    span: Fixed[int]
    dims: Fixed[tuple[int, int]]
    real: bool
    subalgebra: StoredSubalgebra

    @property
    def _inputs(self) -> int:
        return self.inputs or self.copies

    def instance(self, setup: Setup) -> Instance:
        symmetric = functools.partial(span_bytes, setup)
        require_memory(f"The input of {self.protocol!r}", self._inputs, symmetric)
        return setup.instance(self._inputs)

    @functools.cached_property
    def space(self) -> OperatorSpace:
        sent, received = self.dims
        # The search for the most copies that fit keeps the span of more.
        ends = {"A": min(self.span, symmetric_dimension(sent, self._inputs)), "D": sent}
        return OperatorSpace.of(ends, {"B": sent, "C": received}, self.copies, self.subalgebra)

    def embedding(self) -> sparse.csr_array:
        """The map from the variables to the coordinates of J in `space`."""
        return _embedding(self.space, self.real)

    def _build(self) -> FeasibleSet:
        return superchannel_set(self.space, self.embedding(), self.protocol)

    def holds(self, instance: Instance) -> bool:
        return is_subalgebra_of(self.subalgebra, instance.channel, self.dims)

    def uncertainty(self, instance: Instance) -> float:
        taken = restricted(instance.channel, self.subalgebra, real=False)
        return self.copies * asymmetry(instance.channel, taken, 1, is_computed=True)

    def constants(self, instance: Instance) -> Points:
        # The optimum extends to all of A with no terms between the span and its complement, and
        # to first order those are all that the cut leaves out of Ξ.
        return {"basis": span_basis(instance.sources, self._inputs)}

    def goal(self, instance: Instance, constants: Points) -> tuple[Tensor, Tensor]:
        operator = performance_operator(self.space, instance, constants["basis"], self._inputs)
        return to_variables(self.embedding(), operator), None

    def bounds(self, instance: Instance, points: Points, success: float | None) -> Bounds:
        self.require_room()
        basis, cut = checked_basis(instance, self._inputs, points)
        # A complex J gains at most its norm times that of Im Ξ. Neither that nor the cut can lower
        # what the stored superchannel attains.
        operator = performance_operator(self.space, instance, basis, self._inputs)
        imaginary = self.feasible.radius * np.linalg.norm(operator.imag) if self.real else 0.0
        if imaginary > MISMATCH:
            raise InputError("The certificate is of a real program, but this task is complex.")
        lower, upper = super().bounds(instance, points, success)
        return lower, float(upper + cut + imaginary)

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        primal, basis = points["primal"], points["basis"]
        sent, received = (dim**self.copies for dim in self.dims)
        systems = {"A": self.dims[0] ** self._inputs, "B": sent, "C": received, "D": self.dims[0]}
        return Maps(
            lambda: fidelity_by_state(
                self.space, instance, basis, self._inputs, self.embedding() @ primal
            ),
            superchannel=Superchannel(systems, functools.partial(self.choi, primal, basis)),
        )

    @property
    def _is_hopeless(self) -> bool:
        return self.copies > _HOPELESS_COPIES or self.space.size > _HOPELESS_COORDINATES

    def _title(self) -> str:
        return repr(self.protocol)

    def _memory(self, solving: Callable[[Size], float]) -> float:
        building = _BYTES_PER_COORDINATE * self.space.size
        return building if self._is_hopeless else building + solving(self.size())

    def seconds(self, question: Question) -> float:
        if self._is_hopeless:
            return math.inf
        # Fitted to BB84 at one to three copies, with a few seconds for each compiled method.
        variables, cones = self.size().variables, self.size().cone_sizes()
        step = (3.5e-8 if self.real else 6e-8) * sum(size**2.3 for size in cones)
        first_order = 4 + step * 13 / math.sqrt(question.settings.tol)
        interior_point = 8 + 8e-7 * variables**2 + 5e-11 * variables**3
        is_even = self.copies <= _MOST_EVEN_COPIES
        return min(first_order, interior_point) if is_even else interior_point

    def size(self) -> Size:
        """About how large the set is, found without building it."""
        coordinates = float(self.space.size)
        entries = coordinates * (1 if self.protocol == "ns" else 2)
        largest = self.space.fixed_dim * self.space.basis.largest_block
        return Size(coordinates * 0.53**self.real, entries, largest, 4 * entries)

    def choi(self, primal: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """The full Choi matrix on A B C D, where `basis` takes the cut system into Sym^k.

        Off the span, the input is replaced by the maximally mixed state on the span. That is a
        channel before the encoder, which keeps a superchannel in its class.
        """
        isometry = dicke_states(self.dims[0], self._inputs) @ basis
        cut = self.space.dense(self.embedding() @ primal, "ABCD")
        rest = len(cut) // self.span
        outside = np.eye(len(isometry)) - isometry.conj() @ isometry.T
        replace = np.einsum("ia,jb->ijab", isometry.conj(), isometry)
        replace += np.multiply.outer(outside, np.eye(self.span) / self.span)
        full = np.tensordot(
            replace, cut.reshape(self.span, rest, self.span, rest), ([2, 3], [0, 2])
        )
        return full.transpose(0, 2, 1, 3).reshape(len(isometry) * rest, -1)


@functools.lru_cache(maxsize=8)
def _embedding(space: OperatorSpace, real: bool) -> sparse.csr_array:
    return hermitian_variables(space, real=real)
