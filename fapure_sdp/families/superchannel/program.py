"""A global superchannel class, invariant when the copies of B and C permute together."""

import dataclasses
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
from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.families.conic_program import ConicProgram
from fapure_sdp.families.demands import prices_of
from fapure_sdp.families.interface import Bounds, Points, Question
from fapure_sdp.families.layouts import Fixed, StoredSubalgebra
from fapure_sdp.families.maps import Maps, Superchannel
from fapure_sdp.families.superchannel.feasible_set import superchannel_set
from fapure_sdp.families.superchannel.performance import (
    MISMATCH,
    checked_basis,
    fidelity_by_state,
    performance_operator,
    performance_operators,
    span_basis,
    span_bytes,
)
from fapure_sdp.limits import count_copies, require_memory, what_fits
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
# The most rows of the Choi matrix of all uses, where they differ: three qubits, or two qutrits.
_MOST_UNREDUCED = 81


@dataclass(frozen=True)
class GlobalSuperchannels(ConicProgram):
    """Beside the primal and dual points, its certificate has the "basis" to which A is cut.

    Attributes:
        inputs: The clean copies in A; `None` for as many as the noise has uses.
        span: The dimension to which A is cut: the number of states, or else that of Sym^k.
        dims: The dimensions of one copy of B, which is also that of D, and of one copy of C.
        alike: Whether the uses of the noise permute. If not, the program is unreduced: it takes
            them as one large use.
        real: Whether J is real.
        subalgebra: That of the noise's Choi matrix, to which each copy of B C is restricted.
    """

    protocol: str
    inputs: Fixed[int | None]
    span: Fixed[int]
    dims: Fixed[tuple[int, int]]
    real: bool
    subalgebra: StoredSubalgebra
    alike: Fixed[bool] = True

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
        use = {"B": sent**self._joined, "C": received**self._joined}
        return OperatorSpace.of(ends, use, self.copies // self._joined, self.subalgebra)

    @property
    def _joined(self) -> int:
        """The uses of the noise that count as one."""
        return 1 if self.alike else self.copies

    @property
    def systems(self) -> tuple[int, ...]:
        """The dimensions of the systems in each of `channels`."""
        return (self.dims[0],) * self._joined + (self.dims[1],) * self._joined

    def channels(self, instance: Instance) -> Tensor:
        """For each alternative, the Choi matrix of one use, or that of all if they differ."""
        return instance.copy(0).channels if self.alike else instance.uses(self.copies)

    def require_unreduced_room(self) -> None:
        """Refuse too many uses that differ, before their joint channel is built."""
        if math.prod(self.systems) > _MOST_UNREDUCED:
            fits = int(math.log(_MOST_UNREDUCED + 0.5, math.prod(self.dims)))
            raise LimitError(
                f"{self.protocol!r} has only its unreduced program for copies that differ or are "
                f"correlated, and {count_copies(self.copies)} are past its limit. {what_fits(fits)}"
            )

    def embedding(self) -> sparse.csr_array:
        """The map from the variables to the coordinates of J in `space`."""
        return _embedding(self.space, self.real)

    def _build(self) -> FeasibleSet:
        return superchannel_set(self.space, self.embedding(), self.protocol)

    def holds(self, instance: Instance) -> bool:
        if not self.alike:
            self.require_unreduced_room()
        support = abs(self.channels(instance)).max(axis=0)
        return is_subalgebra_of(self.subalgebra, support, self.systems)

    def uncertainty(self, instance: Instance) -> float:
        channels = self.channels(instance)
        taken = np.array([restricted(each, self.subalgebra, real=False) for each in channels])
        return self.copies // self._joined * asymmetry(channels, taken, 1, is_computed=True)

    def constants(self, instance: Instance) -> Points:
        # The optimum extends to all of A with no terms between the span and its complement, and
        # to first order those are all that the cut leaves out of Ξ.
        return {"basis": span_basis(self._sources(instance).sources, self._inputs)}

    def _sources(self, instance: Instance) -> Instance:
        """Each state once, with a weight that is at least what it can count for."""
        by_state = instance.weights.reshape(len(self.channels(instance)), -1).sum(axis=0)
        weights = np.ones(by_state.shape) if instance.has_demands else by_state
        return instance._replace(sources=instance.sources[: len(weights)], weights=weights)

    def _operands(
        self, instance: Instance, constants: Points
    ) -> tuple[OperatorSpace, Instance, Tensor, Tensor, int]:
        return self.space, instance, self.channels(instance), constants["basis"], self._inputs

    def goal(self, instance: Instance, constants: Points) -> tuple[Tensor, Tensor]:
        operator = performance_operator(*self._operands(instance, constants))
        return to_variables(self.embedding(), operator), None

    def scores(self, instance: Instance, constants: Points) -> tuple[Tensor, Tensor]:
        operators = performance_operators(*self._operands(instance, constants))
        return to_variables(self.embedding(), operators), None

    def bounds(self, instance: Instance, points: Points, success: float | None) -> Bounds:
        self.require_room()
        cut = checked_basis(self._sources(instance), self._inputs, points)[1]
        # A complex J gains at most its norm times that of Im Ξ. Neither that nor the cut can lower
        # what the stored superchannel attains.
        build = performance_operators if instance.has_demands else performance_operator
        operator = build(*self._operands(instance, points))
        imaginary = self.feasible.radius * np.linalg.norm(operator.imag) if self.real else 0.0
        if imaginary > MISMATCH:
            raise InputError("The certificate is of a real program, but this task is complex.")
        lower, upper = super().bounds(instance, points, success)
        # Each floor counts as much as its multiplier.
        count = 1.0
        if instance.floors is not None:
            prices = prices_of(instance, points, success)
            count += prices.floors.sum() / prices.weights.sum()
        return lower, float(upper + count * (cut + imaginary))

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        primal, basis = points["primal"], points["basis"]
        sent, received = (dim**self.copies for dim in self.dims)
        systems = {"A": self.dims[0] ** self._inputs, "B": sent, "C": received, "D": self.dims[0]}
        superchannel = Superchannel(systems, functools.partial(self.choi, primal, basis))
        if instance.has_demands:
            return Maps(superchannel=superchannel, **self.case_maps(instance, points, success))
        return Maps(
            lambda: fidelity_by_state(*self._operands(instance, points), self.embedding() @ primal),
            superchannel=superchannel,
        )

    @property
    def _is_hopeless(self) -> bool:
        return self.copies > _HOPELESS_COPIES or self.space.size > _HOPELESS_COORDINATES

    def _title(self) -> str:
        return repr(self.protocol)

    def _memory(self, solving: Callable[[Size], float]) -> float:
        if not self.alike and sum(map(len, self.subalgebra)) not in (0, math.prod(self.systems)):
            # The search for what would fit: the subalgebra is that of more copies.
            return dataclasses.replace(self, subalgebra=())._memory(solving)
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
