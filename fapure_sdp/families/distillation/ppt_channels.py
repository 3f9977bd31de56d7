"""PPT post-processing for any ensemble of two-qubit targets, as a program on the Choi matrix."""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fapure_sdp.arrays import Tensor, equal, ket_power, projector, trace_output
from fapure_sdp.conic.feasible import Cone, FeasibleSet, Size
from fapure_sdp.conic.invariant import hermitian_variables, real_equalities, to_variables
from fapure_sdp.conic.sparse_blocks import SparseMatrix
from fapure_sdp.errors import LimitError
from fapure_sdp.families.conic_program import ConicProgram
from fapure_sdp.families.distillation.blocks import cones, distinct_blocks
from fapure_sdp.families.distillation.ppt_map import PostProcessing
from fapure_sdp.families.interface import Points
from fapure_sdp.families.layouts import Fixed
from fapure_sdp.limits import require_memory
from fapure_sdp.physics.bell_gate import BELL_FLIPS
from fapure_sdp.physics.dual import Dual
from fapure_sdp.physics.instance import Instance
from fapure_sdp.rounding import beyond_rounding
from fapure_sdp.symmetry.orbits import without_rounding
from fapure_sdp.symmetry.space import OperatorSpace
from fapure_sdp.tolerances import ROUNDING

_MOST_OUTPUTS = 3
_ONE = np.ones((1, 1))
_PAIR = {"Alice": 2, "Bob": 2}
# Y stands for the real matrix ZX, which conjugates alike.
_PAULI_PAIRS = {
    a + b: np.kron(BELL_FLIPS["IZXY".index(a)], BELL_FLIPS["IZXY".index(b)])
    for a, b in itertools.product("IZXY", repeat=2)
    if a + b != "II"
}
_STACKED_PAIRS = np.array(list(_PAULI_PAIRS.values()))


@dataclass(frozen=True)
class PptChannels(PostProcessing, ConicProgram):
    """J ⪰ 0 and J^Γ ⪰ 0, with Tr_out J = 1, or ⪯ 1 if the protocol may fail.

    Attributes:
        real: Whether the performance operator is real.
        paulis: The Pauli operators, such as "ZI", that permute the ensemble. J commutes with each,
            acting on all copies and the output at once.
        output_paulis: Those that fix every target. J commutes with each on one output alone, so
            for Bell targets it is a sum of four operators, one for each Bell state that it outputs.
    """

    probabilistic: Fixed[bool]
    ppt_failure: bool
    real: bool
    paulis: tuple[str, ...]
    output_paulis: tuple[str, ...]

    name = "channels"
    description = "PPT post-processing for anything but one maximally entangled target"
    most_copies = 4

    @staticmethod
    def smallest(
        instance: Instance, copies: int, probabilistic: bool, ppt_failure: bool, outputs: int = 1
    ) -> "PptChannels":
        """The program with every symmetry of a concrete instance."""
        PptChannels.require_copies(copies)
        if outputs > _MOST_OUTPUTS:
            raise LimitError(f"{PptChannels.description} has at most {_MOST_OUTPUTS} outputs.")
        states = len(instance.targets)
        require_memory(
            f"An ensemble of {states:,} states",
            copies,
            lambda n: 32.0 * states * n * _space(n, 1).basis.size + 1e3 * _space(n, outputs).size,
        )
        space = _space(copies, outputs)
        operator = _performance(space, instance)
        images = (_conjugations(copies, outputs) @ operator).reshape(len(_PAULI_PAIRS), -1)
        is_symmetry = abs(images - operator).max(axis=1) <= ROUNDING
        paulis = tuple(itertools.compress(_PAULI_PAIRS, is_symmetry))
        targets, pairs = projector(instance.targets), _STACKED_PAIRS[:, None]
        is_fixing = abs(pairs @ targets - targets @ pairs).max(axis=(1, 2, 3)) <= ROUNDING
        fixing = tuple(itertools.compress(_PAULI_PAIRS, is_fixing))
        real = equal(operator.imag, 0)
        return PptChannels(
            copies, probabilistic, ppt_failure, real, paulis, fixing, outputs=outputs
        )

    def holds(self, instance: Instance) -> bool:
        found = self.smallest(
            instance, self.copies, self.probabilistic, self.ppt_failure, self.outputs
        )
        return (
            found.real >= self.real
            and set(found.paulis) >= set(self.paulis)
            and set(found.output_paulis) >= set(self.output_paulis)
        )

    def uncertainty(self, instance: Instance) -> float:
        """The radius times the norm of the part of Ξ that no variable sees. Its trace over the
        output, which gives the success, is larger by the root of that dimension at most."""
        operator = _performance(_space(self.copies, self.outputs), instance)
        unseen = operator - self._embedding @ to_variables(self._embedding, operator)
        norm = np.linalg.norm(beyond_rounding(unseen, abs(operator).max()))
        return float(self.feasible.radius * 2**self.outputs * norm)

    def size(self) -> Size:
        order = (1 + len(self.paulis)) * (1 + len(self.output_paulis)) ** self.outputs
        entries = float(_space(self.copies, self.outputs).size) / order
        largest = 4**self.outputs * math.comb(self.copies + 3, 3) / order**0.5
        return Size(entries * 0.53**self.real, 2.2 * entries, largest, entries * largest / 4)

    @property
    def _symmetries(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Each symmetry as a unitary on the output, and one on every copy."""
        on_output = [
            (np.kron(np.kron(np.eye(4**k), _PAULI_PAIRS[name]), np.eye(4 ** (rest - 1))), np.eye(4))
            for k, rest in enumerate(range(self.outputs, 0, -1))
            for name in self.output_paulis
        ]
        pairs = (_PAULI_PAIRS[name] for name in self.paulis)
        return on_output + [(_on_each(pair, self.outputs), pair) for pair in pairs]

    @functools.cached_property
    def _embedding(self) -> SparseMatrix:
        space = _space(self.copies, self.outputs)
        symmetries = list(itertools.starmap(space.conjugation, self._symmetries))
        return hermitian_variables(space, real=self.real, symmetries=symmetries)

    def _build(self) -> FeasibleSet:
        space, embedding = _space(self.copies, self.outputs), self._embedding
        inputs, tracing = space.partial_trace(*dict(space.fixed))
        marginal = without_rounding(tracing @ embedding)
        every = self._cones(space, embedding, 0.0, ("J", "J^Γ"))
        equalities, rhs = sparse.csr_array((0, embedding.shape[1])), np.zeros(0)
        if self.probabilistic:
            every += self._cones(inputs, -marginal, 1.0, ("F", "F^Γ")[: 1 + self.ppt_failure])
        else:
            equalities, rhs = real_equalities([(inputs, marginal, inputs.identity())])
        interior = to_variables(embedding, space.identity()) / space.fixed_dim
        # Tr J ≤ 4^n, and no eigenvalue of J exceeds the output dimension.
        radius = 2.0 ** (self.copies + self.outputs)
        return FeasibleSet(tuple(every), equalities, rhs, interior, radius)

    def _cones(
        self, space: OperatorSpace, linear: SparseMatrix, identity: float, names: tuple[str, ...]
    ) -> list[Cone]:
        """The cones of an operator, and those of its partial transpose if that is named too."""
        symmetries, transpose = [], space.transpose()
        for on_output, on_copy in self._symmetries:
            coordinates = space.product(on_output if space.fixed_dim > 1 else _ONE, on_copy)
            # A product of real Pauli matrices is symmetric or antisymmetric.
            if equal(transpose @ coordinates, coordinates):
                symmetries.append(coordinates)
            elif not self.real:
                symmetries.append(1j * coordinates)
        maps = [linear]
        if len(names) > 1:
            maps.append(space.partial_transpose("Bob", *list(dict(space.fixed))[1::2])[1] @ linear)
        return [
            cone
            for name, each in zip(names, maps, strict=True)
            for cone in cones(distinct_blocks(space, each, symmetries), identity, None, name)
        ]

    def goal(self, instance: Instance, constants: Points) -> tuple[Tensor, Tensor]:
        space = _space(self.copies, self.outputs)
        objective = to_variables(self._embedding, _performance(space, instance))
        if not self.probabilistic:
            return objective, None
        average = instance.weights @ space.basis.power(instance.noisy.mT)
        acceptance = (np.eye(space.fixed_dim).reshape(-1, 1) * average).reshape(-1)
        return objective, to_variables(self._embedding, acceptance)

    def choi(self, instance: Instance, primal: np.ndarray) -> np.ndarray:
        dense = _space(self.copies, self.outputs).dense(self._embedding @ primal)
        tensor = dense.reshape((4**self.outputs, 4**self.copies) * 2)
        return tensor.transpose(1, 0, 3, 2).reshape(dense.shape)

    def dual(self, instance: Instance, points: Points, success: float | None) -> Dual:
        slopes, multiplier = self.multipliers(instance, points)

        def on_inputs(slope: np.ndarray) -> np.ndarray:
            return trace_output(self.choi(instance, slope), 4**self.outputs) / 4**self.outputs

        ppt = self.choi(instance, slopes["J^Γ"])
        if not self.probabilistic:
            return Dual(on_inputs(self.goal(instance, points)[0] + sum(slopes.values())), 0.0, ppt)
        failure = on_inputs(-slopes.get("F^Γ", 0 * slopes["F"]))
        return Dual(on_inputs(-slopes["F"]) + failure, multiplier, ppt, failure)

    def output(self, instance: Instance, primal: np.ndarray, resource: np.ndarray) -> np.ndarray:
        power = _space(self.copies, self.outputs).basis.power(resource)
        return (self._embedding @ primal).reshape(4**self.outputs, 4**self.outputs, -1) @ power


@functools.cache
def _space(copies: int, outputs: int) -> OperatorSpace:
    returned = {f"{party}'s output {k}": 2 for k in range(outputs) for party in _PAIR}
    return OperatorSpace.of(returned, _PAIR, copies)


def _on_each(pair: np.ndarray, outputs: int) -> np.ndarray:
    return functools.reduce(np.kron, [pair] * outputs)


@functools.cache
def _conjugations(copies: int, outputs: int) -> SparseMatrix:
    each = [
        _space(copies, outputs).conjugation(_on_each(pair, outputs), pair)
        for pair in _STACKED_PAIRS
    ]
    return sparse.csr_array(sparse.vstack(each))


def _performance(space: OperatorSpace, instance: Instance) -> Tensor:
    """The coordinates of Σ w ψ^⊗m ⊗ (ρᵀ)^⊗n."""
    targets = projector(ket_power(instance.targets, len(space.fixed) // 2))
    targets = targets.reshape(len(targets), -1) * instance.weights[:, None]
    return (targets.T @ space.basis.power(instance.noisy.mT)).reshape(-1)
