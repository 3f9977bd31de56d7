"""A local protocol as each party's steps and a rule: what the writer of programs takes.

Alice's outcomes go to the registers a0, a1, ..., and Bob's to b0, b1, ... Bit 0 of a register is
its least significant.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

# A register's name, and a place in it.
Bit: TypeAlias = tuple[str, int]


class Step(NamedTuple):
    """One instruction of one party.

    Attributes:
        kind: A "gate" is a unitary on one qubit, or a CNOT. "load" resets a qubit, and marks that
            its half of a new pair arrives there. "noise" is a fault, which only the joint circuit
            shows.
        matrix: The unitary of a gate, or the Kraus operators of a fault.
        bit: Where a measurement is recorded.
        pair: The copy that is loaded.
        when: The values that some registers must have for a gate, or its fault, to act.
    """

    kind: Literal["gate", "measure", "reset", "load", "noise"]
    qubits: tuple[int, ...]
    matrix: np.ndarray | None = None
    bit: Bit | None = None
    pair: int | None = None
    when: tuple[tuple[str, int], ...] = ()


class Correction(NamedTuple):
    """What the parties do to the outputs once a check has passed.

    Attributes:
        unitaries: For each party and each output, shape (2, outputs, 2, 2).
        resets: Whether the outputs are first replaced by |0⟩.
    """

    unitaries: np.ndarray
    resets: bool = False


class Check(NamedTuple):
    """A test of both parties' outcomes.

    Attributes:
        parities: Groups of bits. Their parities are the binary digits of a number, the first group
            the least significant.
        accepted: The numbers that pass, each with its correction, if it has one.
    """

    parities: tuple[tuple[Bit, ...], ...]
    accepted: Mapping[int, Correction | None]


class Trial(NamedTuple):
    """One try at an output. It is accepted if all of its checks pass.

    Attributes:
        stages: Alice's steps and Bob's. After each stage they exchange what they have measured.
        checks: Only the last may have corrections.
        outputs: The qubits on which the output pairs end.
        twirls: The pairs of registers that Alice fills at random before the first stage: one with
            0, 1, 2 or 3, and one with 0, 1 or 2.
    """

    stages: tuple[tuple[tuple[Step, ...], tuple[Step, ...]], ...]
    checks: tuple[Check, ...]
    outputs: tuple[int, ...] = (0,)
    twirls: tuple[tuple[str, str], ...] = ()


class Schedule(NamedTuple):
    """A whole protocol. A shared coin chooses a plan, whose first accepted trial gives the output.

    Attributes:
        qubits: How many qubits of each party hold pairs. The next one is a working qubit.
        loaded: For each of the first qubits, the copy that it holds at the start.
        weights: The probabilities of the plans, of which there are one or two.
    """

    qubits: int
    loaded: tuple[int, ...]
    plans: tuple[tuple[Trial, ...], ...]
    weights: tuple[float, ...] = (1.0,)
