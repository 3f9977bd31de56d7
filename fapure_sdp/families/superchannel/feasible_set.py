"""Superchannels from (B → C) to (A → D), as Choi matrices J on A B C D.

An encoder takes A to B, the noise takes B to C, and a decoder takes C to D. Every superchannel has

    J ⪰ 0,    Tr_D J = J_AB ⊗ 1_C / d_C,    Tr_BD J = 1_AC.

"ppt" adds J^(T_CD) ⪰ 0, and "ns" adds Tr_B J = 1_A / d_A ⊗ J_CD.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from fapure_sdp.conic.feasible import FeasibleSet, Size
from fapure_sdp.conic.invariant import (
    Condition,
    hermitian_variables,
    positive_cones,
    real_equalities,
    to_variables,
)
from fapure_sdp.symmetry.orbits import dicke_states
from fapure_sdp.symmetry.space import OperatorSpace
from fapure_sdp.symmetry.subalgebras import Sectors
from fapure_sdp.symmetry.young import symmetric_dimension

CLASSES = ("ppt", "ns", "ppt-ns")
# Building the sparse maps and their stacked form takes about this much for each coordinate.
_BYTES_PER_COORDINATE = 2000.0


def superchannel_set(
    space: OperatorSpace,
    embedding: sparse.csr_array,
    systems: Sequence[Sequence[str]],
    protocol: str,
    transposes: Sequence[Sequence[str]] = (),
) -> FeasibleSet:
    """The superchannels of one class whose coordinates in `space` are `embedding @ x`.

    Args:
        systems: The names that make up each of A, B, C and D. A may have none.
        protocol: One of `CLASSES`.
        transposes: Further groups of systems whose partial transpose must be positive.
    """
    a, b, c, d = systems
    classes = protocol.split("-")
    cones = positive_cones(space, embedding)
    for names in [*([(*c, *d)] if "ppt" in classes else []), *transposes]:
        flipped, transpose = space.partial_transpose(*names)
        cones += positive_cones(flipped, transpose @ embedding)

    # Each condition leaves out what the earlier ones imply, so that they are orthogonal.
    inputs, total = space.partial_trace(*b, *c, *d)
    normalised = total @ embedding / float(space.dim(*c))
    conditions: list[Condition] = [(inputs, normalised, inputs.identity())]
    for traced, independent in [(d, [c]), *([(b, [a, d])] if "ns" in classes else [])]:
        rest, trace = space.partial_trace(*traced)
        linear = trace @ embedding
        for names in independent:
            linear = linear - rest.randomise(*names) @ linear
        conditions.append((rest, linear, None))

    outputs = float(space.dim(*b, *d))
    interior = to_variables(embedding, space.identity() / outputs)
    # Tr J = d_A d_C and J ⪯ d_B d_D, and their product bounds Tr J².
    radius = math.sqrt(outputs * space.dim(*a, *c))
    return FeasibleSet(cones, *real_equalities(conditions), interior, radius)


@dataclass(frozen=True)
class GlobalSuperchannels:
    """One class of superchannels for a global task, invariant when B and C permute together.

    Attributes:
        span: The dimension to which A is cut.
        dims: The dimensions of one copy of B, which is also that of D, and of one copy of C.
        real: Whether J is real.
        sectors: Those of the noise's Choi matrix, to which each copy of B C is restricted.
    """

    protocol: str
    span: int
    dims: tuple[int, int]
    copies: int
    real: bool
    sectors: Sectors

    @classmethod
    def on(
        cls,
        protocol: str,
        states: float,
        dims: tuple[int, int],
        copies: int,
        real: bool,
        sectors: Sectors,
    ) -> Self:
        """The program for this many states: A is cut to their number, or else to Sym^n."""
        span = int(min(states, symmetric_dimension(dims[0], copies)))
        return cls(protocol, span, dims, copies, real, sectors)

    @functools.cached_property
    def space(self) -> OperatorSpace:
        sent, received = self.dims
        return OperatorSpace.of(
            {"A": self.span, "D": sent}, {"B": sent, "C": received}, self.copies, self.sectors
        )

    def embedding(self) -> sparse.csr_array:
        """The map from the variables to the coordinates of J in `space`."""
        return _embedding(self.space, self.real)

    def feasible(self) -> FeasibleSet:
        return _feasible(self)

    def building_memory(self) -> float:
        """The bytes that the set itself takes, from a closed form."""
        return _BYTES_PER_COORDINATE * self.space.size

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


@functools.lru_cache(maxsize=16)
def _feasible(program: GlobalSuperchannels) -> FeasibleSet:
    return superchannel_set(program.space, program.embedding(), "ABCD", program.protocol)
