"""One circuit for both parties, from the making of the pairs to the verdict, that Aer can run."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fapure_jax.quantum.local.flat import as_instruction
from fapure_jax.quantum.local.writer import Form, Writer
from fapure_sdp.arrays import dagger
from fapure_sdp.circuits.hardware import Nodes
from fapure_sdp.circuits.steps import CircuitProtocol
from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.physics.arrangement import Jointly, alternatives_of, on_copy
from fapure_sdp.physics.bell_gate import preparation, target_kets
from fapure_sdp.physics.setup import Setup

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

_MOST_MEASURED_JOINTLY = 3


class _Channel(NamedTuple):
    """Kraus operators on some halves of pairs, each given as (side, copy), the highest first."""

    label: str
    kraus: np.ndarray
    halves: Sequence[tuple[int, int]]


def joint_circuit(
    protocol: CircuitProtocol,
    setup: Setup,
    case: tuple[int, int],
    form: Form,
    nodes: Nodes,
    measure_target: bool,
) -> "QuantumCircuit":
    """See `Result.joint_circuit`. `case` is the alternative of the noise, and the state."""
    writer, (alternative, state) = Writer(protocol, (0, 1), form, nodes), case
    *noise, measured = alternatives_of((*setup.noise, setup.measured))[1][alternative]
    flat, shared = writer.flat, _on_all_copies(noise, measured, state, protocol.copies)

    def append(channels: Sequence[_Channel], register: int | None = None) -> None:
        for label, kraus, halves in channels:
            qubits = [
                flat.index(side, copy if register is None else register) for side, copy in halves
            ]
            flat.circuit.append(as_instruction(kraus, label), qubits)

    def load(copy: int, register: int) -> None:
        append(_on_one_copy(setup, noise, measured, state, copy), register)

    if not protocol.reloads:
        for copy in range(protocol.copies):
            load(copy, copy)
        append(shared)
    elif shared:
        raise InputError("Pairs that arrive one by one cannot be made jointly in a circuit.")
    circuit = writer.write(load)
    if measure_target:
        _measure_target(writer, target_kets(setup.states)[state])
    return circuit


def _on_one_copy(
    setup: Setup, noise: Sequence[object], measured: object, state: int, copy: int
) -> list[_Channel]:
    """The making of one pair, its pre-processing, and whatever noise acts on it alone."""
    both = (0, copy), (1, copy)
    if isinstance(measured, Jointly):
        return []
    if measured is not None:
        return [_Channel("pair", _preparing(on_copy(measured, copy)[state]), both)]

    def on_each_side(label: str, chois: Sequence[object]) -> list[_Channel]:
        own = zip(both, (on_copy(choi, copy) for choi in chois), strict=False)
        return [_Channel(label, _kraus(c), [half]) for half, c in own if isinstance(c, np.ndarray)]

    inputs, gates = preparation(setup.states)
    flips = np.eye(4)[np.arange(4) ^ inputs[state].argmax()]
    channels = [_Channel("input", flips[None], both)] if inputs[state].argmax() else []
    gate = [_Channel("pair", np.asarray(gates)[state % len(gates), None], both)]
    pre = on_each_side("pre", setup.pre or ())
    channels += pre + gate if setup.placement == "before-gate" else gate + pre
    return channels + on_each_side("noise", noise)


def _on_all_copies(
    noise: Sequence[object], measured: object, state: int, copies: int
) -> list[_Channel]:
    if not isinstance(measured, Jointly):
        return [
            _Channel("noise", _kraus(each.parts[0]), [(side, copy) for copy in range(copies)])
            for side, each in enumerate(noise)
            if isinstance(each, Jointly)
        ]
    if copies > _MOST_MEASURED_JOINTLY:
        raise LimitError(
            f"A circuit prepares at most {_MOST_MEASURED_JOINTLY} measured pairs jointly."
        )
    halves = [(side, copy) for copy in range(copies) for side in (0, 1)]
    return [_Channel("pairs", _preparing(measured.parts[0][state]), halves)]


def _kraus(choi: np.ndarray) -> np.ndarray:
    """The Kraus operators of a channel that keeps the dimension."""
    values, vectors = np.linalg.eigh(choi)
    dim = round(len(choi) ** 0.5)
    return (vectors * np.sqrt(values.clip(0))).T[values > 1e-14].reshape(-1, dim, dim).mT


def _preparing(state: np.ndarray) -> np.ndarray:
    """A mixture of unitaries that takes |0...0⟩ to a density matrix."""
    values, vectors = np.linalg.eigh(state)
    kept = np.flatnonzero(values > 1e-14)
    return np.array([np.sqrt(values[k]) * np.roll(vectors, -k, axis=1) for k in kept])


def _measure_target(writer: Writer, target: np.ndarray) -> None:
    """Measure each pair that may be an output, in a basis whose first member is the target."""
    flat, basis = writer.flat, np.linalg.qr(target[:, None], mode="complete")[0]
    circuits = writer.plans[0].circuits
    places = [qubit for circuit in circuits for qubit in circuit.outputs]
    for qubit in (
        dict.fromkeys(places) if writer.form.post_select else range(len(circuits[0].outputs))
    ):
        undo = as_instruction(dagger(basis)[None], "target")
        flat.circuit.append(undo, [flat.index(side, qubit) for side in (0, 1)])
        for side, bit in enumerate(flat.register(f"target{qubit}", 2)):
            flat.read(side, qubit, bit)
