"""Superchannels around n uses of the noisy gate, towards one maximally entangled target.

The input is fixed, so a superchannel is an operator on the gates' inputs B, their outputs C and
the final output. In the twirled form its S is ρ_B ⊗ 1_C, for a state ρ_B. With nothing to signal
from, every superchannel is non-signalling.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fapure_sdp.arrays import Tensor, equal, namespace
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

_GATE = {"Alice's B": 2, "Bob's B": 2, "Alice's C": 2, "Bob's C": 2}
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

    @staticmethod
    def smallest(
        instance: Instance, copies: int, ppt: bool, as_written: bool
    ) -> "GateSuperchannels":
        """The program with every symmetry of a concrete instance."""
        gate = _framed(instance.channel)
        return GateSuperchannels(copies, ppt, as_written, subalgebra_of(gate), equal(gate.imag, 0))

    def holds(self, instance: Instance) -> bool:
        gate = _framed(instance.channel)
        return is_subalgebra_of(self.subalgebra, gate) and (not self.real or equal(gate.imag, 0))

    def uncertainty(self, instance: Instance) -> float:
        gate = _framed(instance.channel)
        taken = restricted(gate, self.subalgebra, self.real)
        return self.copies * asymmetry(gate, taken, 1, is_computed=True)

    def size(self) -> Size:
        coordinates = float(self._space.size)
        operators = 2 + 2 * self.ppt + 2 * (not self.as_written)
        largest = max(map(len, self.subalgebra)) ** self.copies
        entries = operators * coordinates
        return Size(coordinates * 0.53**self.real, entries, largest, 2 * entries)

    @functools.cached_property
    def _space(self) -> OperatorSpace:
        return OperatorSpace.of({}, _GATE, self.copies, self.subalgebra)

    @functools.cached_property
    def _embedding(self) -> SparseMatrix:
        return hermitian_variables(self._space, real=self.real)

    @functools.cached_property
    def _maps(self) -> tuple[SparseMatrix, SparseMatrix]:
        """The isometries from x to the variables of W and to those of S."""
        inputs, tracing = self._space.partial_trace("Alice's C", "Bob's C")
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
                image, transpose = space.partial_transpose(*systems)
                blocks = distinct_blocks(image, transpose @ embedding)
                every += constraints(blocks, terms, *self._maps)
        recovered, accepted = self._maps
        identity, inputs = to_variables(embedding, space.identity()), 4.0**self.copies
        trace = sparse.csr_array((accepted.T @ identity)[None])
        interior = (recovered / 4 + accepted).T @ identity / inputs
        return FeasibleSet(tuple(every), trace, np.array([inputs]), interior, (2 * inputs) ** 0.5)

    def _power(self, gate: Tensor) -> Tensor:
        return to_variables(self._embedding, self._space.basis.power(_framed(gate).T))

    def goal(self, instance: Instance, constants: Points) -> tuple[Tensor, Tensor]:
        power = self._power(instance.channel)
        padding = np.zeros(self._maps[0].shape[1] - len(power))
        return namespace(power).concatenate([power, padding]), None

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        copies, variables = self.copies, [each @ points["primal"] for each in self._maps]

        def expand() -> np.ndarray:
            """The Choi matrix, reordered from B1 C1 B2 C2 D to B1 B2 C1 C2 D."""
            frame, count = functools.reduce(np.kron, [_FRAME] * copies), 2 * copies + 1
            dense = (frame @ self._space.dense(self._embedding @ x) @ frame for x in variables)
            choi, order = twirled(instance, *dense), np.r_[0 : count - 1 : 2, 1:count:2, count - 1]
            tensor = choi.reshape((4,) * 2 * count).transpose(*order, *(order + count))
            return tensor.reshape(choi.shape)

        output = twirled(instance, *(self._power(instance.channel) @ x for x in variables))
        systems = {"A": 1, "B": 4**copies, "C": 4**copies, "D": 4}
        by_state = instance._replace(noisy=output[None]).unpurified
        return Maps(by_state, superchannel=Superchannel(systems, expand))


def _framed(gate: Tensor) -> Tensor:
    return _FRAME @ gate @ _FRAME
