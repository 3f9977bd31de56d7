"""A local protocol run with faulty two-qubit gates and faulty readout."""

import functools
from typing import NamedTuple

import numpy as np

from fapure_jax.quantum.local.gates import gates_of
from fapure_sdp.errors import InputError
from fapure_sdp.families.local import heisenberg
from fapure_sdp.families.local.instruments import BilocalClifford, Instruments
from fapure_sdp.families.local.protocol import LocalProtocol
from fapure_sdp.families.local.qubits import correlations, with_correlations
from fapure_sdp.physics.instance import Instance


class Performance(NamedTuple):
    """A protocol's average fidelity given success, and its success probability."""

    fidelity: float
    success: float


def performance(
    protocol: LocalProtocol, instance: Instance, gate_error: float, readout_error: float
) -> Performance:
    """What a protocol attains under these faults; see `Result.under_errors`."""
    faulty = functools.partial(_measure, gate_error=gate_error, readout_error=readout_error)
    recovered, success = protocol.averages(instance, faulty)
    if not success > 0:
        raise InputError("Under these errors the protocol never succeeds, so it has no fidelity.")
    return Performance(float(np.clip(recovered / success, 0, 1)), min(float(success), 1.0))


def _measure(
    instruments: Instruments, outcomes: np.ndarray, states: np.ndarray, **errors: float
) -> np.ndarray:
    if isinstance(instruments, BilocalClifford):
        found = heisenberg.clifford_correlations(instruments, states, **errors)
    else:
        alice, bob = (
            heisenberg.circuit_observables(
                gates_of(instruments, side), instruments.pairs, len(kraus).bit_length(), **errors
            )
            for side, kraus in enumerate(instruments.kraus)
        )
        found = heisenberg.by_outcome(heisenberg.joint_moments(alice, bob, correlations(states)))
    return with_correlations(found[:, *outcomes.T])
