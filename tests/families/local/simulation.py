"""Local protocols run directly, without the library's own algebra."""

import numpy as np
import pytest

import fapure_jax as fp
from tests.simulation import tensor_power

PHI = np.array([1, 0, 0, 1]) / np.sqrt(2)
PSI = np.array([0, 1, 1, 0]) / np.sqrt(2)


def measured(state, target=PHI):
    return fp.DistributedTask.from_measured([target], [state])


def werner(fidelity):
    noise = fp.depolarizing(survival=(4 * fidelity - 1) / 3)
    return fp.DistributedTask(noise, fp.depolarizing(survival=1))


def with_product(p, target, level):
    """p times the target, and otherwise one product state of the computational basis."""
    return measured(p * np.outer(target, target) + (1 - p) * np.diag(np.eye(4)[level]), target)


def textbook(name, target, state, copies):
    """The fidelity and the success probability of a nested named protocol."""
    turn = np.kron(np.sqrt(2) * target.reshape(2, 2), np.eye(2))
    state, success = turn.conj().T @ state @ turn, 1.0
    quarter = np.array([[1, -1j], [-1j, 1]]) / np.sqrt(2)
    rotation = np.kron(quarter, quarter.conj()) if name == "recurrence" else np.eye(4)
    cnots = np.eye(16)[[4 * first + (first ^ second) for first in range(4) for second in range(4)]]
    while copies > 1:
        if name == "bbpssw":
            fidelity, bell = PHI @ state @ PHI, np.outer(PHI, PHI)
            state = fidelity * bell + (1 - fidelity) * (np.eye(4) - bell) / 3
        state = rotation @ state @ rotation.conj().T
        both = (cnots @ np.kron(state, state) @ cnots.T).reshape(4, 4, 4, 4)
        state = both[:, 3, :, 3] + (name != "epl") * both[:, 0, :, 0]
        copies //= 2
        success *= state.trace().real ** copies
        state = state / state.trace()
    return (PHI @ state @ PHI).real, success


def by_party(state):
    """A state of pairs, with all of Alice's qubits first."""
    copies = len(state).bit_length() // 2
    order = [*range(0, 2 * copies, 2), *range(1, 2 * copies, 2)]
    tensor = state.reshape((2,) * 4 * copies)
    return tensor.transpose(order + [2 * copies + k for k in order]).reshape(4**copies, -1)


def received(result):
    """The state of all copies in each case, by party."""
    instance = result.task.instance(result.pre, 1)
    return np.array([by_party(np.asarray(state)) for state in instance.received(result.copies)])


def assert_outputs(result, outputs, expected=None, accuracy=1e-9):
    """These unnormalised outputs by party, one for each case, have the figures claimed."""
    instance, expected = result.task.instance(result.pre, 1), expected or result
    count = result.settings.outputs
    targets = [by_party(tensor_power(np.outer(k, k.conj()), count)) for k in instance.targets]
    accepted = np.einsum("sii->s", outputs).real
    recovered = np.einsum("sij,sji->s", targets, outputs).real
    if result.settings.objective == "worst":
        fidelity, success = (recovered / accepted).min(), accepted.min()
    else:
        success = instance.weights @ accepted
        fidelity = instance.weights @ recovered / success
    assert success == pytest.approx(expected.success, rel=accuracy)
    assert fidelity == pytest.approx(expected.fidelity, abs=accuracy)


def assert_branches_attain(result):
    shape = 2**result.settings.outputs, 2**result.copies
    assert {side.shape for pair in result.branches for side in pair} == {shape}
    kraus = np.array([np.kron(alice, bob) for alice, bob in result.branches])
    stacked = kraus.reshape(-1, kraus.shape[-1])
    assert np.linalg.eigvalsh(stacked.conj().T @ stacked)[-1] <= 1 + 1e-11
    outputs = [(kraus @ state @ kraus.conj().mT).sum(axis=0) for state in received(result)]
    assert_outputs(result, np.array(outputs))
