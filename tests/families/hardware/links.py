"""Pairs and nodes that the tests of hardware share."""

import numpy as np

import fapure_jax as fp
from tests.families.local.simulation import PSI, measured

# Every fault at once, and two unlike nodes.
UNLIKE = (
    fp.Hardware(0.01, (0.005, 0.03), 0.004, fp.amplitude_damping(survival=0.99), registers=3),
    fp.Hardware(0.015, 0.01, 0.002, fp.phase_flip(error=0.004), registers=3),
)


def faulty(error, **limits):
    return fp.Hardware(gate_error=error, readout_error=error, **limits)


def measured_pair():
    """The pair of the two-labs guide: complex, not Bell-diagonal, and near Ψ+."""
    pair = np.diag([0.12, 0.44, 0.41, 0.03]).astype(complex)
    pair[1, 2], pair[2, 1] = 0.375 + 0.04j, 0.375 - 0.04j
    return measured(pair, PSI)


def werner_pairs(*fidelities):
    noises = [fp.depolarizing(survival=(4 * fidelity - 1) / 3) for fidelity in fidelities]
    return fp.DistributedTask(fp.per_copy(noises), fp.depolarizing(error=0))
