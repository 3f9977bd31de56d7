import jax
import numpy as np
import pytest
import qutip

import fapure_jax as fp
from fapure_jax.quantum.device_noise import PauliChannel, Relaxation
from fapure_jax.readers.specs import parse_noise
from tests.support import apply_kraus, central_difference, random_kraus

STATE = np.array([[0.3, 0.2 - 0.35j], [0.2 + 0.35j, 0.7]])
X, Y, Z = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def test_pauli_channel():
    expected = 0.4 * STATE + 0.1 * X @ STATE @ X + 0.2 * Y @ STATE @ Y + 0.3 * Z @ STATE @ Z
    np.testing.assert_allclose(fp.pauli_channel(x=0.1, y=0.2, z=0.3)(STATE), expected)


def test_generalized_damping_has_its_textbook_kraus_operators():
    down = np.array([[[1, 0], [0, 0.8]], [[0, 0.6], [0, 0]]])
    kraus = [*(0.7**0.5 * down), *(0.3**0.5 * X @ down @ X)]
    channel = fp.generalized_amplitude_damping(error=0.36, excited=0.3)
    np.testing.assert_allclose(channel(STATE), apply_kraus(kraus, STATE))


def test_thermal_relaxation_solves_the_master_equation():
    t1, t2, duration, excited = 50.0, 70.0, 20.0, 0.1
    jumps = [
        ((1 - excited) / t1) ** 0.5 * qutip.destroy(2),
        (excited / t1) ** 0.5 * qutip.create(2),
        ((1 / t2 - 0.5 / t1) / 2) ** 0.5 * qutip.sigmaz(),
    ]
    evolution = (duration * qutip.liouvillian(None, jumps)).expm()
    channel = fp.thermal_relaxation(t1=t1, t2=t2, duration=duration, excited=excited)
    np.testing.assert_allclose(channel.choi(), fp.Channel(evolution).choi(), atol=1e-12)
    spec = "Thermal_Relaxation: T1=50us, T2=0.07 ms, duration=20000ns, excited=10%"
    np.testing.assert_allclose(parse_noise(spec).choi(), channel.choi())


@pytest.mark.parametrize(
    ("first", "second", "kind"),
    [
        (fp.bit_flip(error=0.1), fp.pauli_channel(y=0.2, z=0.05), PauliChannel),
        (fp.depolarizing(error=0.1), fp.amplitude_damping(error=0.3), Relaxation),
        (fp.amplitude_damping(error=0.3), fp.bit_flip(error=0.1), fp.Channel),
        (fp.Channel(random_kraus(np.random.default_rng(0))), fp.RotationY(0.4), fp.Channel),
    ],
)
def test_composition_keeps_its_order_and_only_true_symmetries(first, second, kind):
    both = fp.compose(first, second)
    assert type(both) is kind
    np.testing.assert_allclose(both(STATE), second(first(STATE)))


def test_gradients_in_device_figures():
    def fidelity(t):
        noise = fp.compose(
            fp.thermal_relaxation(t1=t, t2=1.5 * t, duration=1.0, excited=t / 10),
            fp.generalized_amplitude_damping(survival=1 / t, excited=0.2),
            fp.pauli_channel(x=t / 20),
        )
        return fp.fidelity(fp.GlobalTask([[0.6, 0.8j]], noise), "none")

    slope = float(jax.grad(fidelity)(2.0))
    assert slope == pytest.approx(float(central_difference(fidelity, 2.0)), abs=1e-8)


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("thermal-relaxation:t1=1,t2=3,duration=1", "t2 must be at most 2"),
        ("thermal-relaxation:t1=50us,t2=70us,duration=1", "Give a unit"),
        ("thermal-relaxation:t1=1,t2=1", "duration="),
        ("pauli:x=0.6,z=0.6", "at most 1"),
        ("amplitude-damping:0.5", "survival=0.5 or error=0.5"),
        ("amplitude-damping:survivl=0.5", "Did you mean 'survival'"),
        ("amplitude-damping:error=0.1,error=0.2", "twice"),
        ("amplitude-dampng:error=0.5", "Did you mean 'amplitude-damping'"),
        ("bit-flip:error=0.1+depolarizing:error=0.1,dim=3", "acts on dimension 3"),
    ],
)
def test_bad_noise_names_the_cause(spec, cause):
    with pytest.raises(fp.InputError, match=cause):
        parse_noise(spec)
