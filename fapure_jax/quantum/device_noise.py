"""Noise in the terms in which devices are characterised, and one noise after another."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from fapure_jax.quantum.array_like import came_in_single_precision
from fapure_jax.quantum.channel import Channel, Operation, as_channel
from fapure_jax.quantum.noise import (
    AmplitudeDamping,
    BitFlip,
    Depolarizing,
    Model,
    PhaseFlip,
    amplitude_damping,
    named,
)
from fapure_jax.runtime import as_numbers, as_probability, as_real, is_traced, require
from fapure_sdp.arrays import Tensor, compose_choi, inner, namespace, root
from fapure_sdp.errors import InputError
from fapure_sdp.physics.channels import PAULI_CHOIS
from fapure_sdp.tolerances import NORMALISATION, SINGLE_TOLERANCE


class PauliChannel(Model):
    """A mixture of Pauli errors. Its parameters are the probabilities of X, Y and Z."""

    kind = "pauli"

    def __repr__(self) -> str:
        x, y, z = self.parameters
        return f"PauliChannel(x={x}, y={y}, z={z})"


class Relaxation(Model):
    """A real qubit channel that commutes with rotations about Z.

    Its parameters are the probabilities of decay and of excitation, and the coherence left.
    """

    kind = "relaxation"

    def __repr__(self) -> str:
        decay, excitation, coherence = self.parameters
        return f"Relaxation(decay={decay}, excitation={excitation}, coherence={coherence})"


@named("pauli")
def pauli_channel(*, x: Any = 0.0, y: Any = 0.0, z: Any = 0.0) -> Channel:
    r"""X, Y and Z errors with probabilities `x`, `y` and `z`.

    $$\rho \mapsto (1 - x - y - z)\,\rho + x\,X \rho X + y\,Y \rho Y + z\,Z \rho Z$$

    Examples:
        >>> import fapure_jax as fp
        >>> fp.pauli_channel(x=0.125, y=0.125)([[1, 0], [0, 0]]).diagonal()
        array([0.75, 0.25])
    """
    rates = _stack(as_probability(x, "x"), as_probability(y, "y"), as_probability(z, "z"))
    got = "" if is_traced(rates) else f", got {rates.sum():.6g}"
    xp = namespace(rates)
    allowed = xp.where(came_in_single_precision(rates), SINGLE_TOLERANCE, NORMALISATION)
    rates = require(rates, rates.sum() <= 1 + allowed, f"x + y + z must be at most 1{got}.")
    rates = rates / xp.where(rates.sum() > 1 + NORMALISATION, rates.sum(), 1)
    return PauliChannel._unchecked(rates, (2, 2))


@named("generalized-amplitude-damping")
def generalized_amplitude_damping(
    *, survival: Any = None, error: Any = None, excited: Any
) -> Channel:
    r"""Amplitude damping towards a state in which |1⟩ has population `excited`.

    With p the `survival`, or 1 − `error`, and e the population `excited`:

    $$\rho_{11} \mapsto p\,\rho_{11} + (1 - p)\,e, \qquad \rho_{01} \mapsto \sqrt{p}\,\rho_{01} .$$

    Examples:
        >>> import fapure_jax as fp
        >>> fp.generalized_amplitude_damping(survival=0, excited=0.25)([[1, 0], [0, 0]]).diagonal()
        array([0.75, 0.25])
    """
    survival = amplitude_damping(survival=survival, error=error).parameters
    return _relaxation(survival, root(survival), excited)


@named("thermal-relaxation")
def thermal_relaxation(*, t1: Any, t2: Any, duration: Any, excited: Any = 0.0) -> Channel:
    """Populations relax as exp(−duration/t1), and coherences as exp(−duration/t2).

    The three times share any one unit. `t1` may be infinite, for pure dephasing, and then so may
    `t2`. `excited` is the population of |1⟩ in equilibrium.

    Examples:
        >>> import fapure_jax as fp
        >>> fp.thermal_relaxation(t1=50, t2=70, duration=10)([[0, 0], [0, 1]]).diagonal().round(4)
        array([0.1813, 0.8187])
    """
    t1, t2, duration = _lifetime(t1, "t1"), _lifetime(t2, "t2"), as_real(duration, "duration")
    t1 = require(t1, t1 > 0, "t1 must be above 0.")
    t2 = require(t2, t2 > 0, "t2 must be above 0.")
    duration = require(duration, duration >= 0, "duration must not be negative.")
    got = "" if is_traced((t1, t2)) else f", got t1 = {t1:g} and t2 = {t2:g}"
    t2 = require(t2, t2 <= 2 * t1 * (1 + NORMALISATION), f"t2 must be at most 2 · t1{got}.")
    xp = namespace(t1, t2, duration)
    return _relaxation(xp.exp(-duration / t1), xp.exp(-duration / t2), excited)


def compose(*channels: Any) -> Operation:
    """The channels one after another, in the order given.

    Examples:
        >>> import fapure_jax as fp
        >>> noise = fp.compose(fp.bit_flip(error=1), fp.amplitude_damping(error=0.25))
        >>> noise([[1, 0], [0, 0]]).diagonal()
        array([0.25, 0.75])
    """
    steps = [as_channel(channel, f"Channel {k + 1}") for k, channel in enumerate(channels)]
    if not steps:
        raise InputError("compose needs at least one channel.")
    if len(steps) == 1:
        return steps[0]
    choi, (inputs, outputs) = steps[0].choi(), steps[0].dims
    for number, step in enumerate(steps[1:], 2):
        if step.dims[0] != outputs:
            raise InputError(
                f"Channel {number} acts on dimension {step.dims[0]}, but the one before it "
                f"gives dimension {outputs}."
            )
        choi, outputs = compose_choi(choi, step.choi(), outputs), step.dims[1]
    if all(step.dims == (2, 2) for step in steps):
        if all(isinstance(step, _PAULI) for step in steps):
            return PauliChannel._unchecked(inner(PAULI_CHOIS[1:], choi) / 4, (2, 2))
        if all(isinstance(step, _RELAXING) for step in steps):
            return Relaxation._unchecked(_stack(choi[2, 2], choi[1, 1], choi[0, 3]), (2, 2))
    return Channel._unchecked(as_numbers(choi, "The composition"), (inputs, outputs))


# Two families that are closed under composition.
_PAULI = (PauliChannel, BitFlip, PhaseFlip, Depolarizing)
_RELAXING = (Relaxation, AmplitudeDamping, PhaseFlip, Depolarizing)


def _lifetime(value: Any, name: str) -> Tensor:
    """One real number, which may be infinite."""
    if is_traced(value):  # The cap changes no exponential, and keeps the derivatives finite.
        return as_real(jnp.minimum(jnp.asarray(value) * np.float64(1), 1e150), name)
    endless = isinstance(value, float | np.floating | np.ndarray | jax.Array) and value == np.inf
    return np.float64(np.inf) if np.shape(endless) == () and endless else as_real(value, name)


def _relaxation(survival: Tensor, coherence: Tensor, excited: Any) -> Channel:
    excited = as_probability(excited, "excited")
    decay, excitation = (1 - survival) * (1 - excited), (1 - survival) * excited
    return Relaxation._unchecked(_stack(decay, excitation, coherence), (2, 2))


def _stack(*numbers: Tensor) -> np.ndarray:
    return namespace(*numbers).stack(numbers)
