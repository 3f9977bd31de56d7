"""What Alice and Bob do to their halves of some pairs before they decide.

Each turns m qubits into k, which is usually 1, and an outcome. Their Kraus operators have shape
(outcomes, 2^k, 2^m). In a circuit, the first k qubits are the output, and the others read the
outcome in binary.
"""

import abc
import functools
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from fapure_sdp.arrays import Tensor, dagger, kron, namespace
from fapure_sdp.circuits.steps import TWIRL
from fapure_sdp.circuits.synthesis import instrument_cnots, probe_cnots
from fapure_sdp.families.local.qubits import apply_gate, qubits_of
from fapure_sdp.physics.bell_gate import CNOT

# The codes of the gates are stored in certificates.
H, S, CX = range(3)
GATES = np.array([[1, 1], [1, -1]]) * np.sqrt(0.5), np.diag([1, 1j]), CNOT

Gate: TypeAlias = tuple[int, tuple[int, ...]]


class Instruments(abc.ABC):
    """Both parties' instruments in one round.

    Attributes:
        pairs: How many pairs they take.
        outputs: How many they leave.
    """

    pairs: int
    outputs: int = 1
    twirled: bool = False

    @property
    @abc.abstractmethod
    def shape(self) -> tuple[int, int]:
        """The sizes of the table of outcomes (a, b)."""

    @property
    @abc.abstractmethod
    def cnots(self) -> int:
        """The CNOTs of both parties' circuits together."""

    @abc.abstractmethod
    def operators(self, outcomes: np.ndarray) -> tuple[Tensor, Tensor]:
        """Alice's and Bob's Kraus operator for each row (a, b), without the twirl."""

    def rotations(self) -> tuple[Tensor, Tensor]:
        """Alice's and Bob's random rotations of each pair, which come before the operators."""
        return np.eye(2)[None], np.eye(2)[None]


class Simultaneous(Instruments):
    """Instruments that the parties apply before they talk. Alice's outcome is a, and Bob's is b."""

    kraus: tuple[Tensor, Tensor]

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.kraus[0]), len(self.kraus[1])

    def operators(self, outcomes: np.ndarray) -> tuple[Tensor, Tensor]:
        return self.kraus[0][outcomes[:, 0]], self.kraus[1][outcomes[:, 1]]


@dataclass(frozen=True, eq=False)
class Isometries(Simultaneous):
    """Any two instruments, by their Kraus operators."""

    kraus: tuple[np.ndarray, np.ndarray]

    @property
    def pairs(self) -> int:  # pyright: ignore[reportIncompatibleVariableOverride]
        return qubits_of(self.kraus[0].shape[-1])

    @property
    def cnots(self) -> int:
        return sum(instrument_cnots(self.pairs, count == 2**self.pairs) for count in self.shape)


@dataclass(frozen=True, eq=False)
class BilocalClifford(Simultaneous):
    """A Clifford circuit for Alice, and its complex conjugate for Bob.

    Attributes:
        frames: The unitary that Alice first applies to each of her qubits, and Bob's, with shape
            (2, 2, 2); or (2, pairs, 2, 2) where each pair has its own.
        gates: Each gate's code and its qubits, in the order in which they act.
        twirled: Whether each pair is then rotated by a random member of `TWIRL` and its conjugate.
    """

    pairs: int
    frames: Tensor
    gates: tuple[Gate, ...]
    twirled: bool = False
    outputs: int = 1

    @property
    def frames_by_pair(self) -> list[Tensor]:
        """Alice's and Bob's frames for each pair."""
        return [
            self.frames if self.frames.ndim == 3 else self.frames[:, k] for k in range(self.pairs)
        ]

    @functools.cached_property
    def kraus(self) -> tuple[Tensor, Tensor]:  # pyright: ignore[reportIncompatibleVariableOverride]
        """Those of the circuits, without the twirl."""
        unitary = np.eye(2**self.pairs)
        for code, qubits in self.gates:
            unitary = apply_gate(GATES[code], qubits, unitary)
        rows = unitary.reshape(2**self.outputs, -1, len(unitary)).swapaxes(0, 1)
        alice, bob = functools.reduce(kron, self.frames_by_pair)
        return rows @ alice, rows.conj() @ bob

    @property
    def shape(self) -> tuple[int, int]:
        return 2 ** (self.pairs - self.outputs), 2 ** (self.pairs - self.outputs)

    @property
    def cnots(self) -> int:
        return 2 * sum(code == CX for code, _ in self.gates)

    def rotations(self) -> tuple[Tensor, Tensor]:
        if not self.twirled:
            return super().rotations()
        alice, bob = self.frames
        return dagger(alice) @ TWIRL @ alice, dagger(bob) @ TWIRL.conj() @ bob


@dataclass(frozen=True, eq=False)
class Exchanges(Instruments):
    """Adaptive instruments: the parties take turns, and each move depends on all outcomes so far.

    A party's last move measures all its qubits but the output. Any earlier one keeps them all, and
    has two outcomes. The *history* of a move reads the earlier outcomes as one number, the first
    most significant. In an outcome (a, b), a is the history of the last move and b its outcome.

    Attributes:
        sides: Whose each move is: 0 for Alice, and 1 for Bob.
        moves: Their Kraus operators, with shape (histories, outcomes, 2^m or 2, 2^m).
    """

    sides: tuple[int, ...]
    moves: tuple[np.ndarray, ...]

    @property
    def pairs(self) -> int:  # pyright: ignore[reportIncompatibleVariableOverride]
        return qubits_of(self.moves[0].shape[-1])

    @property
    def shape(self) -> tuple[int, int]:
        return self.moves[-1].shape[0], self.moves[-1].shape[1]

    @property
    def cnots(self) -> int:
        probes = len(self.moves) - 2
        return probes * probe_cnots(self.pairs) + 2 * instrument_cnots(self.pairs, False)

    def is_last(self, move: int) -> bool:
        """Whether a move is its party's last."""
        return self.sides[move] not in self.sides[move + 1 :]

    def operators(self, outcomes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        leaves, count = (
            np.ravel_multi_index(tuple(outcomes.T), self.shape),
            self.shape[0] * self.shape[1],
        )
        products = [np.eye(2**self.pairs)] * 2
        for side, move in zip(self.sides, self.moves, strict=True):
            flat = move.reshape(-1, *move.shape[2:])
            products[side] = flat[leaves // (count // len(flat))] @ products[side]
        return products[0], products[1]


def after_twirl(instruments: Instruments, states: Tensor) -> Tensor:
    """Two-qubit operators as the Kraus operators receive them."""
    if not instruments.twirled:
        return states
    rotations = kron(*instruments.rotations())
    turned = rotations @ states[..., None, :, :] @ dagger(rotations)
    return namespace(turned).mean(turned, axis=-3)
