"""Synthesis is exact, and its CNOTs depend only on the shape, however degenerate the matrix."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import unitary_group

from fapure_sdp.circuits.synthesis import instrument_gates, unitary_gates
from fapure_sdp.families.local.qubits import apply_gate


def awkward_unitaries(qubits, seed=0):
    """Generic ones, and special ones at every distance from being exactly special."""
    rng, dim = np.random.default_rng(seed), 2**qubits
    yield unitary_group.rvs(dim, random_state=rng)
    product = np.kron(*(unitary_group.rvs(d, random_state=rng) for d in (2, dim // 2 or 1)))
    for special in (np.eye(dim), np.eye(dim)[rng.permutation(dim)], product):
        for size in (0, 1e-15, 1e-11, 1e-8, 1e-5) if qubits < 4 else (1e-9,):
            shake = rng.standard_normal((dim, 2 * dim)).view(complex)
            yield special @ expm(size * (shake - shake.conj().T))


def simulated(gates, qubits):
    matrix = np.eye(2**qubits)
    for gate, where in gates:
        matrix = apply_gate(gate, where, matrix)
    return matrix


def assert_equal_but_for_phase(found, wanted):
    overlap = np.vdot(wanted, found)
    np.testing.assert_allclose(found, wanted * overlap / abs(overlap), rtol=0, atol=1e-12)


@pytest.mark.parametrize("qubits", [2, 3])
def test_unitaries(qubits):
    for unitary in awkward_unitaries(qubits):
        assert_equal_but_for_phase(simulated(unitary_gates(unitary), qubits), unitary)


@pytest.mark.parametrize(
    ("pairs", "ancillas", "cnots"),
    [(1, 1, 1), (2, 0, 2), (2, 1, 13), (3, 0, 19), (3, 1, 72), (4, 0, 99), (4, 1, 328)],
)
def test_instruments(pairs, ancillas, cnots):
    qubits = pairs + ancillas
    for unitary in awkward_unitaries(qubits):
        kraus = unitary[:, :: 2**ancillas].reshape(2, -1, 2**pairs).swapaxes(0, 1)
        gates, rest = instrument_gates(kraus, tuple(range(pairs)), pairs)
        built = simulated(gates, qubits)[:, :: 2**ancillas].reshape(2, -1, 2**pairs)
        assert_equal_but_for_phase(rest @ built.swapaxes(0, 1), kraus)
        assert sum(len(where) == 2 for _, where in gates) == cnots
