"""Tasks that depend on a number x, in which the cases are differentiated at x = 0.

Each function returns a task and its pre-processing, and must accept a traced x.
"""

import numpy as np

import fapure_jax as fp
from tests.families.distillation.pairs import BELL, TURNED, weak_noise
from tests.support import gaussian, random_kets, random_kraus

_RNG = np.random.default_rng(1)
KETS = {dim: random_kets(_RNG, 3, dim) for dim in (2, 3, 4)}
DRIFT = {dim: gaussian(_RNG, 3, dim) / 4 for dim in (2, 3, 4)}
NOISE = {dim: fp.Channel(random_kraus(_RNG, dim, rank=3)) for dim in (2, 3)}
AXIS = {dim: _RNG.standard_normal(dim**2 - 1) for dim in (2, 3)}
FACTORS = gaussian(_RNG, 3, 4, 4) + 3 * np.outer([1, 0, 0, 1], [1, 0, 0, 0])
# Encoders: a noisy one from one qubit to two, and an isometry from two to three.
ENCODER = np.linalg.qr(gaussian(_RNG, 8, 2))[0].reshape(2, 4, 2)
ISOMETRY = np.linalg.qr(gaussian(_RNG, 8, 4))[0]


def damping(survival):
    return fp.amplitude_damping(survival=survival)


def generic(x, dim=2):
    """Complex states under complex, non-unital noise; x moves states, weights, noise and `pre`."""
    lossy = fp.depolarizing(survival=0.9 + x / 2, dim=dim)
    noise = fp.compose(NOISE[dim], lossy)
    task = fp.GlobalTask(KETS[dim] + x * DRIFT[dim], noise, weights=[1 + x, 1.0, 2.0])
    return task, fp.Unitary((0.4 + x) * AXIS[dim])


def qutrits(x):
    return generic(x, dim=3)


def damped(x):
    """Real states, with a noise whose symmetry the reductions use."""
    return fp.GlobalTask(fp.x_states([0.3 + x / 4, 0.9]), damping(0.2 + x)), None


def bb84(x):
    return fp.GlobalTask(fp.bb84(), damping(0.5 + x)), None


def heavy_noise(x):
    """Near a fidelity of 1, SCS takes minutes on the dense superchannels of two copies."""
    rng = np.random.default_rng(0)
    kets = random_kets(rng, 3) + 2 * x * DRIFT[2]
    return fp.GlobalTask(kets, fp.Channel(random_kraus(rng, rank=4))), None


def weakly_damped(x):
    return fp.GlobalTask(KETS[2], damping(1 - 1e-4 * (1 + 100 * x))), None


def haar(x):
    return fp.GlobalTask("haar", damping(0.6 + x)), fp.Unitary([0.3, 0.2, 0.1])


def haar_turned_relaxation(x):
    """The axis of the symmetry moves with x."""
    noise = fp.generalized_amplitude_damping(survival=0.6 + x, excited=0.2)
    return fp.GlobalTask("haar", noise), fp.RotationY(0.7 + x)


def haar_generic(x):
    task, pre = generic(x)
    return fp.GlobalTask("haar", task.noise), pre


def haar_depolarised(x):
    return fp.GlobalTask("haar", fp.depolarizing(survival=0.6 + x)), fp.Unitary(AXIS[2])


def haar_qutrits(x):
    return fp.GlobalTask("haar", fp.depolarizing(survival=0.6 + x, dim=3)), fp.Unitary(AXIS[3])


def haar_nearly_clean(x):
    """Two singlet pairs have a chance of a few in a million."""
    noise = fp.pauli_channel(x=5e-4 * (1 + x), y=1e-3, z=2e-4)
    return fp.GlobalTask("haar", noise), fp.Unitary(AXIS[2])


def low_rank_qutrits(x):
    """Noisy states of rank 2, which leave directions of their blocks empty."""
    noise = fp.Channel(random_kraus(np.random.default_rng(4), 3, rank=2))
    task = fp.GlobalTask(KETS[3][:2] + x * DRIFT[3][:2], noise, weights=[1 + x, 2.0])
    return task, fp.Unitary((0.4 + x) * AXIS[3])


def square(x):
    """BB84's quarter turn, seen after the noise in a frame that moves with x."""
    return fp.GlobalTask(fp.bb84(), fp.depolarizing(survival=0.4 + x)), fp.RotationY(0.3 + x)


def two_triangles(x):
    """Two complex orbits of a third of a turn, and a pole, under noise that is not unital."""
    phases = np.exp(2j * np.pi * np.arange(3) / 3)
    kets = np.array(
        [[0.6, 0.8 * p] for p in phases] + [[0.96, 0.28j * p] for p in phases] + [[0, 1]]
    )
    return fp.GlobalTask(kets, damping(0.5 + x), weights=[1, 1, 1, 2, 2, 2, 1.5]), None


def measured(x):
    factors = FACTORS[:, :2] + x * FACTORS[:, 2:]
    states = factors @ factors.conj().mT
    traces = states[:, 0, 0].real + states[:, 1, 1].real
    return fp.GlobalTask.from_measured(KETS[2], states / traces[:, None, None]), None


def generic_pair(x):
    """A complex state with no symmetry."""
    return fp.DistributedTask(weak_noise(0), weak_noise(1)), (fp.RotationY(0.3 + x), None)


def real_pair(x):
    noise = fp.compose(weak_noise(2, real=True), damping(0.9 + x))
    return fp.DistributedTask(noise, noise), None


def x_shaped_pair(x):
    return fp.DistributedTask(TURNED, fp.bit_flip(error=0.1 + x)), None


def damped_pair(x):
    noise = damping(0.7 + x)
    return fp.DistributedTask(noise, noise), None


def unequally_damped_pair(x):
    return fp.DistributedTask(damping(0.8 + x), damping(0.5)), None


def turned_pair(x):
    noise = fp.compose(TURNED, damping(0.95 + x))
    return fp.DistributedTask(noise, noise), None


def weakly_damped_pair(x):
    return fp.DistributedTask(damping(1 - 1e-4 * (1 + 50 * x)), damping(1 - 2e-4)), None


def turned_target(x):
    """A maximally entangled target that is no Bell state."""
    target = np.kron(random_kraus(np.random.default_rng(3), rank=1)[0], np.eye(2)) @ BELL[0]
    return fp.DistributedTask(damping(0.8 + x), damping(0.6), targets=target), None


def four_weights(x):
    noise = fp.pauli_channel(x=0.1 + x, y=0.03, z=0.07)
    return fp.DistributedTask(noise, fp.bit_flip(error=0.1)), None


def three_weights(x):
    return fp.DistributedTask(fp.depolarizing(survival=0.8), fp.phase_flip(error=0.15 + x)), None


def isotropic(x):
    return fp.DistributedTask(fp.depolarizing(survival=0.8 + x), fp.depolarizing(error=0.2)), None


def two_weights(x):
    return fp.DistributedTask(fp.bit_flip(error=0.2 + x), fp.bit_flip(error=0.1)), None


def any_kets(x):
    targets = KETS[4] + x * DRIFT[4]
    task = fp.DistributedTask(damping(0.7 + x), damping(0.5), targets=targets, weights=[3, 2, 1])
    return task, None


def _depolarised(targets, x=0.0, **options):
    noise = fp.depolarizing(survival=0.6 + x), fp.depolarizing(survival=0.8)
    return fp.DistributedTask(*noise, targets=targets, **options)


def _channels(x):
    return tuple(fp.ChoiChannel(factor + x * FACTORS[2]) for factor in FACTORS[:2])


def complex_bell_pauli(x):
    return _depolarised("bell-pauli"), _channels(x)


def rotated_bell_basis(x):
    return _depolarised("bell-basis"), (fp.RotationY(0.9 + x), fp.RotationY(-0.4))


def weighted_bell_pauli(x):
    return _depolarised("bell-pauli", x, weights=[4 + 9 * x, 3, 2, 0.2]), None


def damped_bell_basis(x):
    return fp.DistributedTask(damping(0.6 + x), damping(0.4), targets="bell-basis"), None


def generic_bell_basis(x):
    return damped_bell_basis(x)[0], _channels(x)


def mild_bell_pauli(x):
    """So little noise that one pair is worth keeping as one of two outputs."""
    noise = fp.depolarizing(survival=0.9 + 0.1 * x), fp.bit_flip(error=0.05)
    return fp.DistributedTask(*noise, targets="bell-pauli", weights=[0.4, 0.3, 0.2, 0.1]), None
