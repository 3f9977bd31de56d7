"""Both parties' shares of a local protocol, as one list of gates and measurements.

Each party numbers its qubits from 0, and its half of a pair has the same number as the other's.
A *register* is those two qubits. `side` is 0 for Alice and 1 for Bob.
"""

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from fapure_sdp.arrays import PAULIS

# The number of a party's working qubit. It is in |0⟩ at first, and again after each measurement.
WORK = -1
# The rotation that permutes the three axes. With the Pauli operators it generates the twirl's 12.
CYCLE = np.array([[1, -1j], [1, 1j]]) * np.sqrt(0.5)
TWIRL = np.array(
    [np.linalg.matrix_power(CYCLE, k) @ pauli for k, pauli in itertools.product(range(3), PAULIS)]
)


class Load(NamedTuple):
    """The next pair arrives in a register that is empty, or was measured."""

    register: int


class Turn(NamedTuple):
    """A party applies a 2 × 2 unitary. One that is the identity, up to its phase, is no gate."""

    side: int
    qubit: int
    unitary: np.ndarray


class Cnot(NamedTuple):
    """A party applies a CNOT."""

    side: int
    control: int
    target: int


class Twirl(NamedTuple):
    """Alice applies a random member of `TWIRL` to a register, and Bob its complex conjugate."""

    register: int


class Check(NamedTuple):
    """Each party measures some qubits along Z, and the circuit fails unless the outcome is listed.

    Attributes:
        qubits: Alice's and Bob's. A party's outcome reads its bits in binary, the first highest.
        outcomes: The accepted outcomes (a, b), sorted, with shape (accepted, 2).
    """

    qubits: tuple[tuple[int, ...], tuple[int, ...]]
    outcomes: np.ndarray


class Fork(NamedTuple):
    """One party measures some qubits and tells the other. Both go on with that outcome's circuit.

    Attributes:
        branches: A circuit for each outcome, with no `Load`. They all measure the same qubits in
            the same order, and have the same outputs.
    """

    side: int
    qubits: tuple[int, ...]
    branches: tuple["Circuit", ...]


Step: TypeAlias = Load | Turn | Cnot | Twirl | Check | Fork


@dataclass(frozen=True, eq=False)
class Circuit:
    """One attempt at distillation, which succeeds if all its checks pass.

    Its last step is a `Check`, perhaps of no qubits, and that outcome decides what follows. In an
    adaptive circuit it is a `Fork`, and the branches have the resets and the corrections.

    Attributes:
        outputs: The registers that hold its output pairs. Any other is then discarded.
        resets: For each outcome that the last check accepts, whether both parties reset their
            outputs to |0⟩.
        corrections: For each, the unitaries that they then apply, with shape
            (accepted, outputs, side, 2, 2).
    """

    steps: tuple[Step, ...]
    outputs: tuple[int, ...]
    resets: np.ndarray
    corrections: np.ndarray

    @property
    def pairs(self) -> int:
        return sum(isinstance(step, Load) for step in self.steps)

    def cnots(self, side: int) -> int:
        """A party's CNOTs in one run; in an adaptive circuit, in the longest."""
        own = sum(isinstance(step, Cnot) and step.side == side for step in self.steps)
        last = self.steps[-1]
        return own + (max(b.cnots(side) for b in last.branches) if isinstance(last, Fork) else 0)

    def paths(self) -> list["Circuit"]:
        """Circuits with no `Fork`, whose accepted outputs add up to this one's."""
        *before, last = self.steps
        if not isinstance(last, Fork):
            return [self]
        paths = []
        for outcome, branch in enumerate(last.branches):
            if last.side == 0:
                check = Check((last.qubits, ()), np.array([[outcome, 0]]))
            else:
                check = Check(((), last.qubits), np.array([[0, outcome]]))
            for path in branch.paths():
                paths.append(replace(path, steps=(*before, check, *path.steps)))
        return [path for path in paths if len(path.resets)]


@dataclass(frozen=True, eq=False)
class CircuitProtocol:
    """A local protocol, gate by gate.

    A shared coin chooses a *plan*, which is a list of circuits on separate pairs. All of them run,
    in order, and the first that succeeds gives the output. Its outputs are then renamed to the
    first registers, by swaps that have no faults. Pairs that a plan does not load are discarded.

    Attributes:
        weights: The probabilities of the plans.
        reloads: Whether pairs arrive at their `Load`, perhaps in a register that was used before.
            There is then one plan. If not, all pairs are there from the start, copy k in
            register k, and a plan loads them in any order.
    """

    copies: int
    plans: tuple[tuple[Circuit, ...], ...]
    weights: tuple[float, ...] = (1.0,)
    reloads: bool = False

    @property
    def registers(self) -> int:
        """How many qubits a party's program has, apart from the working one."""
        if not self.reloads:
            return self.copies
        steps = (step for circuit in self.plans[0] for step in circuit.steps)
        return 1 + max(step.register for step in steps if isinstance(step, Load))

    def cnots(self, side: int) -> int:
        """A party's CNOTs in one run; where a coin chooses between plans, in the longest."""
        return max(sum(circuit.cnots(side) for circuit in plan) for plan in self.plans)
