"""Superchannels around n uses of the noisy gate, towards one maximally entangled target.

The input is fixed, so a superchannel is an operator on the gates' inputs B, their outputs C and
the final output. In the twirled form its S is ρ_B ⊗ 1_C, for a state ρ_B. With nothing to signal
from, every superchannel is non-signalling.
"""

import functools
import itertools
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from fapure_sdp.arrays import Tensor, equal, namespace, permuted
from fapure_sdp.conic.feasible import FeasibleSet, Size
from fapure_sdp.conic.invariant import hermitian_variables, to_variables
from fapure_sdp.conic.sparse_blocks import SparseMatrix
from fapure_sdp.families.conic_program import ConicProgram
from fapure_sdp.families.distillation.blocks import distinct_blocks
from fapure_sdp.families.distillation.twirl import POSITIVE, PPT, constraints, twirled
from fapure_sdp.families.interface import Points
from fapure_sdp.families.layouts import StoredSubalgebra
from fapure_sdp.families.maps import Maps, Superchannel
from fapure_sdp.physics.instance import Instance
from fapure_sdp.rounding import asymmetry
from fapure_sdp.symmetry.orbits import without_rounding
from fapure_sdp.symmetry.space import OperatorSpace
from fapure_sdp.symmetry.subalgebras import is_subalgebra_of, restricted, subalgebra_of

_GATE = "Alice's B", "Bob's B", "Alice's C", "Bob's C"
# Alice's encoder may undo the gate's Hadamard. The CNOT that is left commutes with phase gates.
_FRAME = np.kron([[1, 1], [1, -1]], np.eye(8)) * np.sqrt(0.5)


@dataclass(frozen=True)
class GateSuperchannels(ConicProgram):
    """The paper's protocols f, g and h. The variables are those of W, and then those of ρ_B.

    Attributes:
        ppt: Whether J is PPT between the pre-processing and the post-processing.
        as_written: Whether PPT between Alice and Bob is left out.
        subalgebra: That of the noisy gate's Choi matrix, once its Hadamard is undone.
        real: Whether that matrix is real.
    """

    ppt: bool
    as_written: bool
    subalgebra: StoredSubalgebra
    real: bool

    name = "superchannels"
    description = "A distributed superchannel"
    most_copies = 2

    @classmethod
    def smallest(cls, instance: Instance, copies: int, ppt: bool, as_written: bool) -> Self:
        """The program with every symmetry of a concrete instance."""
        cls.require_copies(copies)
        gates = cls._gates(instance, copies)
        return cls(copies, ppt, as_written, subalgebra_of(_support(gates)), equal(gates.imag, 0))

    @staticmethod
    def _gates(instance: Instance, copies: int) -> Tensor:
        """What the superchannel gets a tensor power of: a Choi matrix for each alternative."""
        return _FRAME @ instance.grouped(copies)[0].channels @ _FRAME

    def holds(self, instance: Instance) -> bool:
        if bool(instance.groups) != (self._together > 1):
            return False
        gates = self._gates(instance, self.copies)
        is_real = equal(gates.imag, 0)
        return is_subalgebra_of(self.subalgebra, _support(gates)) and is_real >= self.real

    def uncertainty(self, instance: Instance) -> float:
        gates, basis = self._gates(instance, self.copies), self._space.basis
        taken = np.array([restricted(gate, basis.summands, self.real) for gate in gates])
        return basis.copies * asymmetry(gates, taken, 1, is_computed=True)

    def size(self) -> Size:
        coordinates = float(self._space.size)
        operators = 2 + 2 * self.ppt + 2 * (not self.as_written)
        largest = max(map(len, self.subalgebra)) ** self.copies
        entries = operators * coordinates
        return Size(coordinates * 0.53**self.real, entries, largest, 2 * entries)

    @property
    def _together(self) -> int:
        """How many uses of the gate make up one copy of `_space`."""
        return 1

    def _named(self, *systems: str) -> list[str]:
        """The names in `_space` of these systems of the gate."""
        return [f"{system}{use}" for use in range(self._together) for system in systems]

    @functools.cached_property
    def _space(self) -> OperatorSpace:
        summands = [
            np.ravel_multi_index(np.ix_(*parts), (16,) * self._together).ravel().tolist()
            for parts in itertools.product(self.subalgebra, repeat=self._together)
        ]
        systems = dict.fromkeys(self._named(*_GATE), 2)
        return OperatorSpace.of({}, systems, self.copies // self._together, summands)

    @functools.cached_property
    def _embedding(self) -> SparseMatrix:
        return hermitian_variables(self._space, real=self.real)

    @functools.cached_property
    def _maps(self) -> tuple[SparseMatrix, SparseMatrix]:
        """The isometries from x to the variables of W and to those of S."""
        inputs, tracing = self._space.partial_trace(*self._named("Alice's C", "Bob's C"))
        extended = tracing.T @ hermitian_variables(inputs, real=self.real) / 2**self.copies
        marginal = without_rounding((self._embedding.conj().T @ extended).real)
        count, more = self._embedding.shape[1], extended.shape[1]
        accepted = sparse.hstack([sparse.csr_array((count, count)), marginal])
        return sparse.csr_array(sparse.eye_array(count, count + more)), sparse.csr_array(accepted)

    def _build(self) -> FeasibleSet:
        space, embedding = self._space, self._embedding
        every = [*constraints(distinct_blocks(space, embedding), POSITIVE, *self._maps)]
        for wanted, systems, terms in (
            (self.ppt, ("Alice's C", "Bob's C"), POSITIVE),
            (not self.as_written, ("Bob's B", "Bob's C"), PPT),
        ):
            if wanted:
                image, transpose = space.partial_transpose(*self._named(*systems))
                blocks = distinct_blocks(image, transpose @ embedding)
                every += constraints(blocks, terms, *self._maps)
        recovered, accepted = self._maps
        identity, inputs = to_variables(embedding, space.identity()), 4.0**self.copies
        trace = sparse.csr_array((accepted.T @ identity)[None])
        interior = (recovered / 4 + accepted).T @ identity / inputs
        return FeasibleSet(tuple(every), trace, np.array([inputs]), interior, (2 * inputs) ** 0.5)

    def scores(self, instance: Instance, constants: Points) -> tuple[Tensor, Tensor]:
        power = self._space.basis.power(self._gates(instance, self.copies).mT)
        recovered = to_variables(self._embedding, power)
        padding = np.zeros((len(recovered), self._maps[0].shape[1] - recovered.shape[1]))
        return namespace(recovered).concatenate([recovered, padding], axis=1), None

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        copies, variables = self.copies, [each @ points["primal"] for each in self._maps]

        def expand() -> np.ndarray:
            """The Choi matrix, reordered from B1 C1 B2 C2 D to B1 B2 C1 C2 D."""
            frame, count = functools.reduce(np.kron, [_FRAME] * copies), 2 * copies + 1
            dense = (frame @ self._space.dense(self._embedding @ x) @ frame for x in variables)
            choi, order = twirled(instance, *dense), np.r_[0 : count - 1 : 2, 1:count:2, count - 1]
            tensor = choi.reshape((4,) * 2 * count).transpose(*order, *(order + count))
            return tensor.reshape(choi.shape)

        superchannel = Superchannel({"A": 1, "B": 4**copies, "C": 4**copies, "D": 4}, expand)
        return Maps(superchannel=superchannel, **self.case_maps(instance, points, success))


@dataclass(frozen=True)
class UnlikeGates(GateSuperchannels):
    """The same for uses that differ or are correlated, and so cannot be permuted."""

    name = "unlike gates"

    @property
    def _together(self) -> int:
        return self.copies

    @staticmethod
    def _gates(instance: Instance, copies: int) -> Tensor:
        by_use = [k + side * copies for k in range(copies) for side in (0, 1)]
        frame = functools.reduce(np.kron, [_FRAME] * copies)
        return frame @ permuted(instance.uses(copies), [4] * 2 * copies, by_use) @ frame


def _support(gates: np.ndarray) -> np.ndarray:
    """The largest size that each entry of one gate has, in any alternative and in either use."""
    sizes = abs(gates).max(axis=0)
    if len(sizes) == len(_FRAME):
        return sizes
    both = sizes.reshape((len(_FRAME),) * 4)
    return np.maximum(both.max(axis=(0, 2)), both.max(axis=(1, 3)))
