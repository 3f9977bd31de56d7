"""The accepted branches of circuits with perfect gates, as product Kraus operators."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fapure_sdp.circuits import building
from fapure_sdp.circuits.steps import (
    TWIRL,
    Check,
    Circuit,
    CircuitProtocol,
    Cnot,
    Step,
    Turn,
    Twirl,
)
from fapure_sdp.errors import LimitError
from fapure_sdp.limits import memory_budget
from fapure_sdp.physics.bell_gate import CNOT

_MOST_BRANCHES = 100_000
_ZERO = np.eye(2)[:, :1]


@dataclass(frozen=True)
class _Half:
    """One party's operator so far. It has an axis for each of `names`: a qubit that it holds, by
    its number, or the input of a copy, by the 1-tuple of that copy's."""

    tensor: np.ndarray
    names: tuple[int | tuple[int], ...] = ()

    def holding(self, qubits: Sequence[int], copies: int) -> "_Half":
        """With these qubits held. A register starts with its copy, and the working qubit in |0⟩."""
        tensor, names = self.tensor, self.names
        for qubit in (qubit for qubit in qubits if qubit not in names):
            is_copy = 0 <= qubit < copies
            tensor = np.multiply.outer(tensor, np.eye(2) if is_copy else _ZERO[:, 0])
            names += (qubit, (qubit,)) if is_copy else (qubit,)
        return _Half(tensor, names)

    def after(self, matrix: np.ndarray, qubits: Sequence[int], copies: int) -> "_Half":
        """After a matrix on some qubits. One with a single row leaves none of them."""
        half, count = self.holding(qubits, copies), len(qubits)
        kept = tuple(qubits) if len(matrix) > 1 else ()
        gate = matrix.reshape((2,) * (len(kept) + count))
        axes = list(range(len(kept), gate.ndim)), [half.names.index(qubit) for qubit in qubits]
        rest = tuple(name for name in half.names if name not in qubits)
        return _Half(np.tensordot(gate, half.tensor, axes), kept + rest)


# Alice's operator and Bob's.
_Branch = tuple[_Half, _Half]


def accepted_branches(protocol: CircuitProtocol) -> tuple[np.ndarray, np.ndarray]:
    """Alice's and Bob's operators, with shape (branches, 2^outputs, 2^copies).

    Discarding a pair makes four branches of one, as does a reset.
    """
    writer, found = _Writer(protocol.copies), []
    for weight, plan in zip(protocol.weights, protocol.plans, strict=True):
        start = _Half(np.array(weight**0.25))
        failed, first = [(start, start)], 0
        for place, circuit in enumerate(plan, 1):
            if protocol.reloads:
                circuit = building.unrolled(circuit, range(first, first + circuit.pairs))
            first += circuit.pairs
            passed, failed = writer.attempt(circuit, failed, keeps_failures=place < len(plan))
            found += writer.finished(passed, circuit.outputs)
    alice, bob = zip(*found, strict=True)
    return np.array(alice), np.array(bob)


class _Writer:
    def __init__(self, copies: int) -> None:
        self.copies = copies
        self.most = min(_MOST_BRANCHES, memory_budget() / (200 * 2.0 ** min(copies, 100)))

    def require_room(self, count: int) -> None:
        if count > self.most:
            raise LimitError(
                f"This protocol has too many branches to list: at least {count:,}, on "
                f"{self.copies} pairs. Use alice and bob for its circuits, or post.on_copies."
            )

    def each(
        self,
        branches: Sequence[_Branch],
        ways: Sequence[Sequence[np.ndarray]],
        qubits: Sequence[Sequence[int]],
    ) -> list[_Branch]:
        """Each branch after each of some pairs of matrices, on each party's qubits."""
        self.require_room(len(branches) * len(ways))
        return [
            (alice.after(hers, qubits[0], self.copies), bob.after(his, qubits[1], self.copies))
            for (alice, bob), (hers, his) in itertools.product(branches, ways)
        ]

    def measured(
        self, branches: Sequence[_Branch], check: Check, outcomes: np.ndarray
    ) -> list[_Branch]:
        rows = [np.eye(2 ** len(qubits))[:, None] for qubits in check.qubits]
        return self.each(branches, [(rows[0][a], rows[1][b]) for a, b in outcomes], check.qubits)

    def moved(self, branches: Sequence[_Branch], step: Step) -> list[_Branch]:
        if isinstance(step, Twirl):
            ways = np.stack([TWIRL, TWIRL.conj()], axis=1) / len(TWIRL) ** 0.25
            return self.each(branches, list(ways), [step, step])
        if not isinstance(step, Turn | Cnot):
            return list(branches)
        gate, qubits = (step.unitary, step[1:2]) if isinstance(step, Turn) else (CNOT, step[1:])
        order = slice(None, None, -1 if step.side else 1)
        return self.each(branches, [(gate, np.eye(1))[order]], (qubits, ())[order])

    def attempt(
        self, circuit: Circuit, passed: list[_Branch], keeps_failures: bool
    ) -> tuple[list[_Branch], list[_Branch]]:
        """The branches in which a circuit succeeds, corrected, and those in which it fails."""
        failed, corrected = list[_Branch](), list[_Branch]()
        for index, step in enumerate(circuit.steps, 1):
            if not isinstance(step, Check):
                passed = self.moved(passed, step)
                continue
            if keeps_failures:
                fails = np.ones([2 ** len(qubits) for qubits in step.qubits], bool)
                fails[*step.outcomes.T] = False
                failed += self.measured(passed, step, np.argwhere(fails))
            if index < len(circuit.steps):
                passed = self.measured(passed, step, step.outcomes)
        for row, outcome in enumerate((last := building.last_check(circuit)).outcomes):
            branches = self.measured(passed, last, outcome[None])
            for register, gates in zip(circuit.outputs, circuit.corrections[row], strict=True):
                ways = [gates]
                if circuit.resets[row]:
                    ways = [
                        gates @ _ZERO @ np.eye(2)[bits, None]
                        for bits in np.argwhere(np.ones((2, 2)))
                    ]
                branches = self.each(branches, ways, [(register,)] * 2)
            corrected += branches
        return corrected, failed

    def finished(
        self, branches: Sequence[_Branch], outputs: Sequence[int]
    ) -> list[list[np.ndarray]]:
        """Each party's matrices, after all qubits but the outputs are discarded."""
        found, inputs = [], [(copy,) for copy in range(self.copies)]
        for branch in branches:
            left = []
            untouched = [copy for (copy,) in inputs if (copy,) not in branch[0].names]
            self.require_room(4 ** len(untouched))
            for half in branch:
                half = half.holding([c for (c,) in inputs if (c,) not in half.names], self.copies)
                rest = [n for n in half.names if isinstance(n, int) and n not in outputs]
                order = [half.names.index(name) for name in (*rest, *outputs, *inputs)]
                left.append(
                    half.tensor.transpose(order).reshape(-1, 2 ** len(outputs), 2**self.copies)
                )
            self.require_room(len(found) + len(left[0]) * len(left[1]))
            found += map(list, itertools.product(*left))
        return found
