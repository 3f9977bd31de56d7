"""A global superchannel class, invariant when the copies of B and C permute together."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fapure_sdp.arrays import Tensor, dagger
from fapure_sdp.conic.feasible import FeasibleSet, Size
from fapure_sdp.conic.invariant import (
    hermitian_variables,
    to_variables,
)
from fapure_sdp.errors import InputError
from fapure_sdp.families.conic_program import ConicProgram
from fapure_sdp.families.interface import Bounds, Fixed, Points, Question, StoredSubalgebra
from fapure_sdp.families.maps import Maps, Superchannel
from fapure_sdp.families.superchannel.feasible_set import superchannel_set
from fapure_sdp.families.superchannel.performance import (
    fidelity_by_state,
    performance_operator,
    span_basis,
)
from fapure_sdp.physics.instance import Instance
from fapure_sdp.symmetry.orbits import dicke_states, symmetric_power
from fapure_sdp.symmetry.space import OperatorSpace
from fapure_sdp.symmetry.subalgebras import is_subalgebra_of
from fapure_sdp.symmetry.young import symmetric_dimension

# Building the sparse maps and their stacked form takes about this much for each coordinate.
_BYTES_PER_COORDINATE = 2000.0
# Past these no machine could build the set, so its diagrams are not even listed.
_HOPELESS_COPIES = 1000
_HOPELESS_COORDINATES = 1e10
# A reduction that is off by more than this belongs to another task.
_MISMATCH = 1e-9


@dataclass(frozen=True)
class GlobalSuperchannels(ConicProgram):
    """Beside the primal and dual points, its certificate has the "basis" to which A is cut.

    Attributes:
        span: The dimension to which A is cut: the number of states, or else that of Sym^n.
        dims: The dimensions of one copy of B, which is also that of D, and of one copy of C.
        real: Whether J is real.
        subalgebra: That of the noise's Choi matrix, to which each copy of B C is restricted.
    """

    protocol: str
    span: Fixed[int]
    dims: Fixed[tuple[int, int]]
    real: bool
    subalgebra: StoredSubalgebra

    @functools.cached_property
    def space(self) -> OperatorSpace:
        sent, received = self.dims
        # The search for the most copies that fit keeps the span of more.
        ends = {"A": min(self.span, symmetric_dimension(sent, self.copies)), "D": sent}
        return OperatorSpace.of(ends, {"B": sent, "C": received}, self.copies, self.subalgebra)

    def embedding(self) -> sparse.csr_array:
        """The map from the variables to the coordinates of J in `space`."""
        return _embedding(self.space, self.real)

    def _build(self) -> FeasibleSet:
        return superchannel_set(self.space, self.embedding(), "ABCD", self.protocol)

    def holds(self, instance: Instance) -> bool:
        return is_subalgebra_of(self.subalgebra, instance.channel, self.dims)

    def constants(self, instance: Instance) -> Points:
        # The optimum extends to all of A with no terms between the span and its complement, and
        # to first order those are all that the cut leaves out of Ξ.
        return {"basis": span_basis(instance.sources, self.copies)}

    def goal(self, instance: Instance, constants: Points) -> tuple[Tensor, Tensor]:
        operator = performance_operator(self.space, instance, constants["basis"])
        return to_variables(self.embedding(), operator), None

    def bounds(self, instance: Instance, points: Points, success: float | None) -> Bounds:
        self.require_room()
        basis = _isometry(points, (symmetric_dimension(self.dims[0], self.copies), self.span))
        # A ket that the cut moves by ε changes any fidelity by at most 2ε. A complex J gains at
        # most its norm times that of Im Ξ. Neither can lower what the stored superchannel attains.
        powers = symmetric_power(instance.sources, self.copies)
        lost = np.linalg.norm(powers - powers @ basis.conj() @ basis.T, axis=1)
        cut, operator = (
            2 * instance.weights @ lost,
            performance_operator(self.space, instance, basis),
        )
        imaginary = self.feasible.radius * np.linalg.norm(operator.imag) if self.real else 0.0
        if cut > _MISMATCH:
            raise InputError("The certificate's basis does not span the states of this task.")
        if imaginary > _MISMATCH:
            raise InputError("The certificate is of a real program, but this task is complex.")
        lower, upper = super().bounds(instance, points, success)
        return lower, upper + cut + imaginary

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        primal, basis = points["primal"], points["basis"]
        sent, received = (dim**self.copies for dim in self.dims)
        systems = {"A": sent, "B": sent, "C": received, "D": self.dims[0]}
        return Maps(
            lambda: fidelity_by_state(self.space, instance, basis, self.embedding() @ primal),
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
        return min(first_order, interior_point)

    def size(self) -> Size:
        """About how large the set is, found without building it."""
        coordinates = float(self.space.size)
        entries = coordinates * (1 if self.protocol == "ns" else 2)
        largest = self.space.fixed_dim * self.space.basis.largest_block
        return Size(coordinates * 0.53**self.real, entries, largest, 4 * entries)

    def choi(self, primal: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """The full Choi matrix on A B C D, where `basis` takes the cut system into Sym^n.

        Off the span, the input is replaced by the maximally mixed state on the span. That is a
        channel before the encoder, which keeps a superchannel in its class.
        """
        isometry = dicke_states(self.dims[0], self.copies) @ basis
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


def _isometry(points: Points, shape: tuple[int, int]) -> np.ndarray:
    basis = np.asarray(points.get("basis", ()))
    if basis.shape != shape or basis.dtype.kind not in "iufc":
        raise InputError(f"The certificate must have a basis of shape {shape}, got {basis.shape}.")
    if not (abs(basis) < 2).all() or abs(dagger(basis) @ basis - np.eye(shape[1])).max() > 1e-13:
        raise InputError("The certificate's basis is not orthonormal.")
    return basis
