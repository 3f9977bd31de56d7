"""Distillation by plain automatic differentiation of layered circuits, as LOCCNet trains them.

See Zhao, Zhao, Wang, Song and Wang, npj Quantum Information 7, 159. Each party has layers of
one-qubit rotations and a ring of CNOTs, and measures all qubits but the first. Adam moves the
angles from random starts. It uses nothing of fapure.
"""

import functools
import itertools
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
import optax

# On four Werner pairs, this rate did better than 0.1, and a start that succeeds needs fewer steps.
_RATE, _STEPS, _STEPS_PER_LOOK = 0.2, 250, 10


def trainer(
    state: np.ndarray, pairs: int, layers: int, success: float
) -> Callable[[int], Iterator[tuple[float, float]]]:
    """From a seed to an endless stream of fidelities with Φ+ and their success probabilities.

    The parties accept equal outcomes, and aim at `success`.
    """
    jax.config.update("jax_enable_x64", True)
    order = np.r_[0 : 2 * pairs : 2, 1 : 2 * pairs : 2]
    copies = functools.reduce(np.kron, [state] * pairs).reshape((2,) * 4 * pairs)
    copies = copies.transpose(*order, *order + 2 * pairs).reshape(4**pairs, -1)
    optimiser = optax.adam(_RATE)

    def loss(angles: jax.Array) -> tuple[jax.Array, jax.Array]:
        alice, bob = jax.vmap(_circuit)(angles).reshape(2, 2, -1, 2**pairs)
        kraus = jnp.einsum("iax,jay->aijxy", alice, bob).reshape(-1, 4, 4**pairs)
        output = jnp.einsum("aix,ajx->ij", kraus @ copies, kraus.conj()).real
        chance = jnp.trace(output)
        fidelity = output[::3, ::3].sum() / 2 / chance
        return jnp.maximum(success - chance, 0) - fidelity, jnp.array([fidelity, chance])

    def step(carried: tuple, _: None) -> tuple[tuple, jax.Array]:
        angles, memory = carried
        gradient, reached = jax.grad(loss, has_aux=True)(angles)
        updates, memory = optimiser.update(gradient, memory)
        return (optax.apply_updates(angles, updates), memory), reached

    advance = jax.jit(lambda carried: jax.lax.scan(step, carried, length=_STEPS_PER_LOOK))

    def train(seed: int) -> Iterator[tuple[float, float]]:
        for start in itertools.count():
            rng = np.random.default_rng([seed, start])
            angles = jnp.asarray(rng.uniform(0, 2 * np.pi, (2, layers + 1, pairs, 3)))
            carried = angles, optimiser.init(angles)
            for _ in range(_STEPS // _STEPS_PER_LOOK):
                carried, reached = advance(carried)
                yield from map(tuple, np.asarray(reached).tolist())

    return train


def _circuit(angles: jax.Array) -> jax.Array:
    """One party's unitary, from Euler angles of shape (layers + 1, qubits, 3)."""
    tilt, before, after = jnp.moveaxis(angles, -1, 0)
    cosine, sine = jnp.cos(tilt / 2), jnp.sin(tilt / 2)
    left, right = jnp.exp(1j * after), jnp.exp(1j * before)
    gates = jnp.stack([cosine, -right * sine, left * sine, left * right * cosine], axis=-1)
    gates = gates.reshape(*tilt.shape, 2, 2)
    first, *others = jax.vmap(lambda layer: functools.reduce(jnp.kron, layer))(gates)
    ring = _ring(angles.shape[1])
    return functools.reduce(lambda unitary, layer: layer[:, ring] @ unitary, others, first)


def _ring(qubits: int) -> np.ndarray:
    """Where a CNOT from each qubit to the next takes each basis state."""
    images = np.arange(2**qubits)
    for control in range(qubits if qubits > 2 else qubits - 1):
        images ^= (images >> control & 1) << (control + 1) % qubits
    return images
