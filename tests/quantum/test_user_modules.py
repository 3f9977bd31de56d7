"""A `Trainable` may hold any Equinox module, whose leaves need not be arrays."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import fapure_jax as fp
from tests.support import random_task

TASK = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.5))


class Network(fp.Trainable):
    """A rotation about Y, by an angle that a network gives."""

    mlp: eqx.nn.MLP
    dropout: eqx.nn.Dropout
    order: jax.Array
    key: jax.Array
    name: str
    dims: tuple[int, int] = (2, 2)

    def __init__(self, key, activation=jax.nn.tanh):
        self.mlp = eqx.nn.MLP(2, "scalar", 3, 1, activation, key=key, dtype=jnp.float32)
        self.dropout = eqx.nn.Dropout(inference=True)
        self.order, self.key = jnp.array([1, 0]), jax.random.key(3)
        self.name, self.dims = "network", (2, 2)

    def angle(self):
        features = jax.random.uniform(self.key, (2,))[self.order]
        return 3 * self.mlp(self.dropout(features))

    def choi(self):
        return fp.RotationY(self.angle()).choi()

    def redraw(self, key):
        return Network(key, self.mlp.activation)


class Phase(fp.Trainable):
    """A phase gate, from one complex weight and an angle that may start as a whole number."""

    weight: jax.Array
    angle: float = 0
    dims = (2, 2)

    def choi(self):
        ket = jnp.array([1, 0, 0, jnp.exp(1j * self.angle) * self.weight / abs(self.weight)])
        return jnp.outer(ket, ket.conj())

    def redraw(self, key):
        return Phase(jax.random.normal(key, dtype=complex), jax.random.uniform(key))


def network(seed=0, **keywords):
    return Network(jax.random.key(seed), **keywords)


@pytest.mark.slow
def test_a_network_is_solved_saved_and_differentiated(tmp_path):
    task, pre = random_task(0), network()
    result = fp.solve(task, "postp", copies=2, pre=pre)
    rotation = fp.RotationY(pre.angle())
    assert result.fidelity == pytest.approx(fp.fidelity(task, "postp", copies=2, pre=rotation))
    assert isinstance(result.pre, Network) and result.pre.mlp.activation is pre.mlp.activation
    fp.save_result(result, tmp_path / "result.npz")
    np.testing.assert_allclose(fp.load_result(tmp_path / "result.npz").pre.choi(), pre.choi())

    def bias_slope(wrap):
        slopes = eqx.filter_jit(eqx.filter_grad(lambda m: fp.fidelity(task, "none", pre=wrap(m))))
        return slopes(pre).mlp.layers[-1].bias

    expected = bias_slope(lambda module: fp.RotationY(module.angle()))
    assert abs(expected) > 1e-3
    np.testing.assert_allclose(bias_slope(lambda module: module), expected, rtol=1e-5)


@pytest.mark.slow
def test_a_network_is_trained_to_the_best_rotation():
    best = fp.optimize(TASK, "postp", pre=network(), starts=4)
    proven = fp.optimize(TASK, "postp", pre=fp.RotationY(), prove=1e-7)
    assert best.fidelity == pytest.approx(proven.fidelity, abs=1e-6)
    assert isinstance(best.pre, Network) and best.pre.order.tolist() == [1, 0]
    again = fp.solve(TASK, "postp", pre=fp.RotationY(best.pre.angle()))
    assert again.fidelity == pytest.approx(best.fidelity, abs=1e-8)


@pytest.mark.slow
def test_complex_weights_and_a_whole_first_angle_are_trained():
    task = fp.GlobalTask(fp.x_states([0.5]), fp.phase_flip(error=0.9))
    best = fp.optimize(task, "none", pre=Phase(jnp.array(1 + 1j)), starts=2)
    assert best.fidelity == pytest.approx(0.9, abs=1e-7)
    assert best.pre.angle != 0


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_a_network_is_swept_in_batches_and_searched(tmp_path):
    survivals, asked = np.linspace(0.2, 0.9, 200), {"workers": 1, "progress": False}
    over = {"survival": survivals}
    study = fp.sweep(TASK, "none", pre=network(), over=over, out=tmp_path, **asked)
    plain = fp.sweep(TASK, "none", pre=fp.RotationY(network().angle()), over=over, **asked)
    np.testing.assert_allclose(study.fidelity, plain.fidelity, atol=1e-12)
    with pytest.raises(fp.InputError, match="other settings"):
        other = network(activation=jax.nn.relu)
        fp.sweep(TASK, "none", pre=other, over=over, out=tmp_path, **asked)

    asked |= {"over": {"survival": [0.5]}, "optimize": True, "starts": 4}
    searched = fp.sweep(TASK, "none", pre=network(), **asked)
    expected = fp.sweep(TASK, "none", pre=fp.RotationY(), **asked)
    np.testing.assert_allclose(searched.fidelity, expected.fidelity, atol=1e-6)
    assert searched.pre_mlp_layers_0_weight.shape == (1, 3, 2)
