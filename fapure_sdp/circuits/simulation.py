"""What a local protocol does on faulty hardware, exactly.

The pairs may be JAX arrays, and the results are then differentiable in them. They are given as a
list with one entry for each copy, which holds a density matrix for each state of the ensemble.
Pairs that are correlated are given as one array of their joint states, in the order A1 B1 A2 B2.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fapure_sdp.arrays import Tensor, kron, trace
from fapure_sdp.circuits import moments
from fapure_sdp.circuits.building import SIDES
from fapure_sdp.circuits.hardware import PERFECT, Nodes
from fapure_sdp.circuits.laboratories import (
    PAULI_PAIRS,
    Laboratories,
    Pairs,
    are_joint,
    faulty_turns,
)
from fapure_sdp.circuits.moments import Moments
from fapure_sdp.circuits.steps import (
    Check,
    Circuit,
    CircuitProtocol,
)
from fapure_sdp.errors import InputError

_RESET = np.outer([1.0, 0, 0, 1], np.eye(4)[0])


class Pass(NamedTuple):
    """One pass through a protocol, for each state of the ensemble.

    Attributes:
        output: The accepted output, in the order A1 B1 A2 B2. Its trace is the success probability.
        spent: The mean number of raw pairs for each success, times the success probability.
    """

    output: Tensor
    spent: Tensor


def output(protocol: CircuitProtocol, pairs: Pairs, nodes: Nodes = PERFECT) -> Tensor:
    """The accepted output for each state, with shape (states, 4^k, 4^k) for k outputs."""
    return run(protocol, pairs, nodes).output


def run(protocol: CircuitProtocol, pairs: Pairs, nodes: Nodes = PERFECT) -> Pass:
    """The output of a protocol, and its cost in raw pairs.

    A lone circuit makes a part again when that fails its check. With a coin, or a circuit to fall
    back on, that would change the mixture of outputs: each circuit that is reached then counts
    with all its pairs.
    """
    if are_joint(pairs) and max(map(len, protocol.plans)) > 1:
        raise InputError("A protocol that falls back on spare pairs needs independent pairs.")
    total, spent = 0.0, 0.0
    for weight, plan in zip(protocol.weights, protocol.plans, strict=True):
        reached, first, waits = weight, 0, sum(circuit.pairs for circuit in plan)
        for circuit in plan:
            waits -= circuit.pairs
            left = pairs[first:] if first else pairs
            attempt = _attempt(circuit, left, nodes, protocol.reloads, waits)
            if len(protocol.plans) == len(plan) == 1:
                return attempt
            total = total + (attempt.output.T * reached).T
            spent = spent + reached * circuit.pairs
            reached = reached * (1 - trace(attempt.output))
            first += circuit.pairs * protocol.reloads
    return Pass(total, spent)


def last_outcomes(circuit: Circuit, pairs: Pairs, nodes: Nodes, reloads: bool) -> Moments:
    """The outputs' correlations for each outcome of the last check, before any correction.

    They have shape (states, a, b, 4^k, 4^k), with each party's first output most significant.
    """
    return _last_check(circuit, pairs, nodes, reloads, 0)[0]


def _attempt(circuit: Circuit, pairs: Pairs, nodes: Nodes, reloads: bool, waits: int) -> Pass:
    passes = [
        _corrected(path, nodes, *_last_check(path, pairs, nodes, reloads, waits))
        for path in circuit.paths()
    ]
    if len(passes) == 1:
        return passes[0]
    return Pass(sum(each.output for each in passes), float(circuit.pairs))


def _last_check(
    circuit: Circuit, pairs: Pairs, nodes: Nodes, reloads: bool, waits: int
) -> tuple[Moments, list[list[np.ndarray]]]:
    """`last_outcomes` after `waits` further pairs have been made, and the fault that a gate would
    then bring to each party's each output."""
    labs, last = Laboratories(pairs, nodes, reloads), circuit.steps[-1]
    assert isinstance(last, Check)
    for step in circuit.steps[:-1]:
        labs.follow(step)
    measured = labs.release(last.qubits)
    for _ in range(waits):
        labs.wait()
    kept = [[labs.qubit(side, register) for register in circuit.outputs] for side in SIDES]
    group = labs.join(labs.groups)
    places, strings = labs.remove(group, measured), []
    for side in SIDES:
        codes = np.zeros(1, np.int64)
        for qubit in kept[side]:
            codes = (codes[:, None] + (np.arange(4) << 2 * group.qubits[side].index(qubit))).ravel()
        strings.append(codes)
    found = moments.by_outcome(group.state(), strings, places, labs.readings())
    return found, [[labs.fault(side, qubit) for qubit in kept[side]] for side in SIDES]


def _corrected(
    circuit: Circuit, nodes: Nodes, found: Moments, faults: Sequence[Sequence[np.ndarray]]
) -> Pass:
    last, count, maps = circuit.steps[-1], len(circuit.outputs), []
    assert isinstance(last, Check)
    resets = circuit.resets[:, None, None]
    for side, node in enumerate(nodes):
        factors = []
        for unitaries, fault in zip(
            circuit.corrections[:, :, side].swapaxes(0, 1), faults[side], strict=True
        ):
            turned = faulty_turns(unitaries, np.where(resets, node.turning, fault))
            factors.append(turned @ np.where(resets, _RESET, np.eye(4)))
        maps.append(functools.reduce(kron, factors))
    accepted = found.values[:, last.outcomes[:, 0], last.outcomes[:, 1]]
    return Pass(
        _density_matrices((maps[0] @ accepted @ maps[1].mT).sum(axis=1), count), found.spent
    )


def _density_matrices(values: Tensor, pairs: int) -> Tensor:
    """From correlations with all of Alice's qubits before Bob's, to the order A1 B1 A2 B2."""
    order = np.arange(2 * pairs).reshape(2, -1).T.ravel()
    values = values.reshape(-1, *(4,) * (2 * pairs)).transpose(0, *order + 1)
    for _ in range(pairs):
        values = values.reshape(len(values), 16, -1).mT @ PAULI_PAIRS / 4
    order = np.arange(2 * pairs).reshape(-1, 2).T.ravel()
    values = values.reshape(-1, *(4,) * (2 * pairs)).transpose(0, *order + 1)
    return values.reshape(-1, 4**pairs, 4**pairs)
