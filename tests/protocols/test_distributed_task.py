import numpy as np
import pytest
from hypothesis import given

import fapure_jax as fp
from tests.families.distillation.pairs import BELL, damped, rotations, weak_noise
from tests.simulation import GATE, locally
from tests.support import apply_kraus, random_kets, random_kraus, seeds

X, Z = np.array([[0, 1], [1, 0]]), np.diag([1, -1])


@pytest.mark.parametrize("placement", ["before-gate", "after-gate"])
@pytest.mark.parametrize("targets", ["phi+", "bell-pauli", "bell-basis"])
@given(seeds)
def test_noisy_states_follow_the_circuit(targets, placement, seed):
    rng = np.random.default_rng(seed)
    channels = [fp.Channel(random_kraus(rng)) for _ in range(4)]
    noise, pre = channels[:2], (channels[2], channels[3] if seed % 2 else None)
    task = fp.DistributedTask(*noise, targets=targets, placement=placement)
    instance = task.instance(pre, 1)
    power = np.linalg.matrix_power
    labels = [(0, 0), (1, 0), (0, 1), (1, 1)]
    for (i, j), ket, target, noisy in zip(labels, BELL, task.states, instance.noisy, strict=False):
        state, gate = np.diag(np.eye(4)[2 * i + j]), GATE
        if targets == "bell-pauli":
            state, gate = (
                np.diag(np.eye(4)[0]),
                np.kron(power(Z, i) @ power(X, j), np.eye(2)) @ GATE,
            )
        if placement == "before-gate":
            state = apply_kraus([gate], locally(pre, state))
        else:
            state = locally(pre, apply_kraus([gate], state))
        np.testing.assert_allclose(noisy, locally(noise, state), atol=1e-13)
        np.testing.assert_allclose(target, ket, atol=1e-15)


@given(seeds)
def test_any_kets_are_prepared_by_a_unitary(seed):
    kets = np.vstack([random_kets(np.random.default_rng(seed), 3, 4), np.eye(4), -1j * BELL])
    task = damped(1.0, targets=kets)
    np.testing.assert_allclose(fp.solve(task, "none").by_state, 1, atol=1e-13)
    turned = fp.solve(task, "none", pre=rotations(0.7, 0.4))
    np.testing.assert_allclose(turned.by_state, (np.cos(0.35) * np.cos(0.2)) ** 2, atol=1e-13)


def test_bell_kets_are_prepared_like_bell_pauli():
    pre = weak_noise(0), weak_noise(1)
    named, listed = (damped(0.6, targets=t).instance(pre, 1) for t in ("bell-pauli", 1j * BELL))
    np.testing.assert_allclose(listed.noisy, named.noisy, atol=1e-14)


@pytest.mark.parametrize("protocol", ["none", "dejmps"])
def test_measured_states_stand_in_for_the_noise(protocol):
    options = {"targets": "bell-basis", "weights": [4, 3, 2, 1]}
    task = fp.DistributedTask(weak_noise(0), weak_noise(1), **options)
    for targets in ("bell-basis", BELL):
        noisy = task.instance(None, 1).noisy
        measured = fp.DistributedTask.from_measured(targets, noisy, weights=[4, 3, 2, 1])
        expected = fp.solve(task, protocol).fidelity
        assert fp.solve(measured, protocol).fidelity == pytest.approx(expected, abs=1e-13)


MEASURED = fp.DistributedTask.from_measured("phi+", np.eye(4) / 4)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: damped(0.5, targets="bell-paul"), "Did you mean 'bell-pauli'"),
        (lambda: damped(0.5, targets=[1, 0]), "two-qubit kets"),
        (lambda: damped(0.5, placement="after"), "Unknown placement"),
        (lambda: damped(0.5, targets="bell-basis", weights=[1, 2]), "4 real numbers"),
        (lambda: fp.DistributedTask(weak_noise(0), fp.depolarizing(error=0, dim=3)), "noise_b"),
        (lambda: fp.DistributedTask.from_measured("phi+", np.eye(2) / 2), "two qubits"),
        (lambda: fp.solve(damped(0.5), "none", pre=fp.RotationY()), "must be a pair"),
        (lambda: fp.solve(damped(0.5), "none", pre=(None, fp.Unitary(3))), "Bob's pre"),
        (lambda: fp.solve(damped(0.5), "dejmps", copies=3), "takes 2 copies"),
        (lambda: fp.solve(damped(0.5), "dejmps", success=0.5), "below the success of 0.5"),
        (lambda: fp.solve(MEASURED, "none", pre=rotations(0, 0)), "measured states"),
        (lambda: fp.solve(MEASURED, "ns"), "measured states"),
        (lambda: fp.solve(damped(0.5, targets="bell-basis"), "ppt"), "maximally entangled"),
        (lambda: fp.solve(damped(0.5), "ppt", copies=3), "at most 2 copies"),
        (lambda: fp.solve(damped(0.5), "postp", copies=10**6), "at most 24 copies"),
        (lambda: fp.solve(damped(0.5, targets=BELL), "postp", copies=10**6), "at most 4 copies"),
        (lambda: fp.solve(damped(0.5), "postp", copies=20, pre=rotations(1, 1)), "would fit"),
    ],
)
def test_bad_input_names_the_cause(call, cause):
    with pytest.raises(fp.InputError, match=cause):
        call()


def test_the_phase_of_a_product_target_changes_nothing():
    ket, noise = np.kron([0.6, 0.8], [0.8, 0.6j]), fp.amplitude_damping(survival=0.7)
    pre = fp.RotationY(0.7), fp.RotationY(0.4)
    tasks = [fp.DistributedTask(noise, noise, targets=[ket * np.exp(1j * a)]) for a in range(4)]
    assert np.ptp([fp.solve(task, "none", pre=pre).fidelity for task in tasks]) < 1e-12
