"""Rains' program for n copies, in the symmetric power of an algebra that holds the state."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fapure_sdp.arrays import Tensor, equal
from fapure_sdp.conic.feasible import FeasibleSet, Size
from fapure_sdp.conic.invariant import hermitian_variables, to_variables
from fapure_sdp.families.conic_program import ConicProgram
from fapure_sdp.families.distillation.blocks import distinct_blocks
from fapure_sdp.families.distillation.ppt_map import Twirled
from fapure_sdp.families.distillation.twirl import (
    can_twirl,
    joint_target,
    rains_cone_count,
    rains_dual,
    rains_goal,
    rains_operators,
    rains_set,
    twirled,
)
from fapure_sdp.families.interface import Points
from fapure_sdp.families.layouts import Fixed, StoredSubalgebra
from fapure_sdp.physics.dual import Dual
from fapure_sdp.physics.instance import Instance
from fapure_sdp.rounding import asymmetry
from fapure_sdp.symmetry.space import OperatorSpace
from fapure_sdp.symmetry.subalgebras import is_subalgebra_of, restricted, subalgebra_of

_SWAP = np.eye(4)[[0, 2, 1, 3]]
_ONE = np.ones((1, 1))


@dataclass(frozen=True)
class Rains(Twirled, ConicProgram):
    """PPT post-processing towards one maximally entangled target.

    Attributes:
        subalgebra: `((0, 1, 2, 3),)` for a general state, `((0, 3), (1, 2))` for an
            X-shaped one, and `((0, 3), (1,), (2,))` for a damped pair.
        real: Whether the state is real.
        exchange: Whether it is the same with Alice and Bob exchanged.
    """

    probabilistic: Fixed[bool]
    ppt_failure: bool
    subalgebra: StoredSubalgebra
    real: bool
    exchange: bool

    name = "rains"
    description = "PPT distillation of a state that is not Bell-diagonal"
    # The partial transpose can amplify rounding by 2^copies.
    most_copies = 24

    @staticmethod
    def smallest(
        instance: Instance, copies: int, probabilistic: bool, ppt_failure: bool
    ) -> "Rains":
        """The program with every symmetry of a concrete instance."""
        state = instance.noisy[0]
        subalgebra = subalgebra_of(state)
        exchange = equal(state, _SWAP @ state @ _SWAP)
        return Rains(copies, probabilistic, ppt_failure, subalgebra, equal(state.imag, 0), exchange)

    def holds(self, instance: Instance) -> bool:
        state = instance.noisy[0]
        if not can_twirl(instance) or not is_subalgebra_of(self.subalgebra, state):
            return False
        mirrored = {tuple(sorted((0, 2, 1, 3)[k] for k in part)) for part in self.subalgebra}
        symmetric = equal(state, _SWAP @ state @ _SWAP) and mirrored == set(self.subalgebra)
        return (not self.real or equal(state.imag, 0)) and (not self.exchange or symmetric)

    def uncertainty(self, instance: Instance) -> float:
        state = instance.noisy[0]
        taken = restricted(state, self.subalgebra, self.real)
        taken = (taken + _SWAP @ taken @ _SWAP) / 2 if self.exchange else taken
        return asymmetry(state, taken, self.copies, is_computed=instance.channel is not None)

    def size(self) -> Size:
        coordinates = float(self._space.size)
        # Each symmetry pairs off the coordinates, but for about a tenth that it leaves fixed.
        variables = coordinates * 0.56 ** (self.real + self.exchange) * (1 + self.probabilistic)
        entries = coordinates * rains_cone_count(self.probabilistic, self.ppt_failure)
        entries *= 0.56**self.exchange
        largest = self._space.basis.largest_block
        return Size(variables, entries, largest, entries * (1 + largest / 4), self.copies > 8)

    @functools.cached_property
    def _space(self) -> OperatorSpace:
        return OperatorSpace.of({}, {"Alice": 2, "Bob": 2}, self.copies, self.subalgebra)

    @functools.cached_property
    def _embedding(self) -> sparse.csr_array:
        symmetries = [self._space.conjugation(_ONE, _SWAP)] if self.exchange else []
        return hermitian_variables(self._space, real=self.real, symmetries=symmetries)

    def _build(self) -> FeasibleSet:
        image, transpose = self._space.partial_transpose("Bob")
        direct, transposed = (
            distinct_blocks(space, linear, [space.product(_ONE, _SWAP)] if self.exchange else [])
            for space, linear in (
                (self._space, self._embedding),
                (image, transpose @ self._embedding),
            )
        )
        identity = self._power(np.eye(4))
        options = self.probabilistic, self.ppt_failure
        return rains_set(direct, transposed, identity, 2.0**self.copies, *options, self.outputs)

    def _power(self, state: Tensor) -> Tensor:
        """The variables of (ρᵀ)^⊗n, which the link product pairs with W and S."""
        return to_variables(self._embedding, self._space.basis.power(state.T))

    def goal(self, instance: Instance, constants: Points) -> tuple[Tensor, Tensor]:
        return rains_goal(self._power(instance.noisy[0]), self.probabilistic)

    def _operators(self, primal: np.ndarray) -> np.ndarray:
        return rains_operators(primal, self._power(np.eye(4)))

    def choi(self, instance: Instance, primal: np.ndarray) -> np.ndarray:
        dense = (self._space.dense(self._embedding @ x) for x in self._operators(primal))
        return twirled(instance, *dense, outputs=self.outputs)

    def dual(self, instance: Instance, points: Points, success: float | None) -> Dual:
        def dense(slope: np.ndarray) -> np.ndarray:
            return self._space.dense(self._embedding @ slope)

        target = joint_target(instance, self.outputs)
        return rains_dual(target, self.multipliers(instance, points), self.probabilistic, dense)

    def chances(self, instance: Instance, primal: np.ndarray, resource: np.ndarray) -> np.ndarray:
        return self._operators(primal) @ self._power(resource)
