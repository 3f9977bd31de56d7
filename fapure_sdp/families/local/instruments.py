"""What Alice and Bob do to their halves of some pairs before they talk.

Each turns m qubits into one, and an outcome. Their Kraus operators have shape (outcomes, 2, 2^m).
In a circuit, the first qubit is the output, and the others read the outcome in binary.
"""

import functools
import itertools
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from fapure_sdp.arrays import PAULIS, Tensor, dagger, kron, namespace
from fapure_sdp.families.local.qubits import (
    apply_gate,
    as_matrices,
    by_qubit,
    on_each_qubit,
)
from fapure_sdp.physics.bell_gate import CNOT

# The codes of the gates are stored in certificates.
H, S, CX = range(3)
GATES = np.array([[1, 1], [1, -1]]) * np.sqrt(0.5), np.diag([1, 1j]), CNOT
# This permutes the three axes. With the Pauli operators it generates the twirl's 12 rotations.
CYCLE = GATES[H] @ GATES[S].conj()
TWIRL = np.array(
    [np.linalg.matrix_power(CYCLE, k) @ pauli for k, pauli in itertools.product(range(3), PAULIS)]
)

Gate: TypeAlias = tuple[int, tuple[int, ...]]


@dataclass(frozen=True, eq=False)
class Isometries:
    """Any two instruments, by their Kraus operators."""

    kraus: tuple[np.ndarray, np.ndarray]
    twirled = False

    @property
    def pairs(self) -> int:
        return self.kraus[0].shape[-1].bit_length() - 1


@dataclass(frozen=True, eq=False)
class BilocalClifford:
    """A Clifford circuit for Alice, and its complex conjugate for Bob.

    Attributes:
        frames: The unitary that Alice first applies to each of her qubits, and Bob's.
        gates: Each gate's code and its qubits, in the order in which they act.
        twirled: Whether each pair is then rotated by a random member of `TWIRL` and its conjugate.
    """

    pairs: int
    frames: Tensor
    gates: tuple[Gate, ...]
    twirled: bool = False

    @functools.cached_property
    def kraus(self) -> tuple[Tensor, Tensor]:
        """Those of the circuits, without the twirl."""
        unitary = np.eye(2**self.pairs)
        for code, qubits in self.gates:
            unitary = apply_gate(GATES[code], qubits, unitary)
        rows = unitary.reshape(2, -1, len(unitary)).swapaxes(0, 1)
        alice, bob = (functools.reduce(kron, [frame] * self.pairs) for frame in self.frames)
        return rows @ alice, rows.conj() @ bob

    def rotations(self) -> tuple[Tensor, Tensor]:
        """Alice's and Bob's rotations of the twirl, as they would act before the frames."""
        alice, bob = self.frames
        return dagger(alice) @ TWIRL @ alice, dagger(bob) @ TWIRL.conj() @ bob


Instruments: TypeAlias = Isometries | BilocalClifford


def after_twirl(instruments: Instruments, states: Tensor) -> Tensor:
    """The pairs as the Kraus operators receive them."""
    if not (isinstance(instruments, BilocalClifford) and instruments.twirled):
        return states
    rotations = kron(*instruments.rotations())[:, None]
    return (rotations @ states @ dagger(rotations)).mean(axis=0)


def measure(instruments: Instruments, outcomes: np.ndarray, states: Tensor) -> Tensor:
    """(A_a ⊗ B_b) ρ^⊗m (A_a ⊗ B_b)† for each state ρ and each of the sorted outcomes (a, b).

    Alice's outcome and output steer Bob's qubits one at a time, so that no matrix is larger than
    2^m. The result has shape (states, outcomes, 4, 4).
    """
    (alice, bob), states = instruments.kraus, after_twirl(instruments, states)
    xp, count, dim = namespace(states, alice), len(states), alice.shape[-1]
    steering = states.reshape(-1, 2, 2, 2, 2).transpose(0, 1, 3, 2, 4).reshape(-1, 1, 1, 4, 4)
    outputs = []
    for hers in np.unique(outcomes[:, 0]):
        effects = alice[hers][:, None, :, None] * alice[hers].conj()[None, :, None, :]
        steered = as_matrices(on_each_qubit(by_qubit(effects), steering))
        his = bob[outcomes[outcomes[:, 0] == hers, 1]]
        half = (his.reshape(-1, dim) @ steered).reshape(count, 2, 2, -1, 2, dim)
        outputs.append((half @ dagger(his)).transpose(0, 3, 1, 4, 2, 5).reshape(count, -1, 4, 4))
    return xp.concatenate(outputs, axis=1)
