"""Gradient ascent over both parties' instruments, and over the pre-processing if there is one.

Each instrument is the isometry of a QR factorisation, on the pairs and one ancilla. At every step
the rule is the best one for the instruments as they are, so only they need a gradient.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from fapure_jax.compiling import compiled
from fapure_jax.search import climb
from fapure_jax.search.local.rule import Scores, best_actions, yields
from fapure_sdp.arrays import Tensor, dagger, kron, namespace
from fapure_sdp.families.local.heisenberg import effect_coefficients, joint_moments
from fapure_sdp.families.local.instruments import Instruments, Isometries, Simultaneous
from fapure_sdp.watch import current_watch

# The steps of one ascent, and the expected gain at which it ends.
EXPLORING, POLISHING = (150, 1e-7), (400, 1e-14)
# The seconds that an ascent takes to compile, and the numbers of pairs for which one has been.
_COMPILING = 3.0
_COMPILED: set[int] = set()


class Aim(NamedTuple):
    """The augmented Lagrangian [P F − μ (P − s)] / s − c (P / s − 1)² / 2.

    Attributes:
        success: s.
        price: μ.
        stiffness: c. If it is next to 0, the success is free and only the price counts.
    """

    success: float
    price: float
    stiffness: float = 1e-13

    @property
    def is_free(self) -> bool:
        return self.stiffness <= 1e-13


class FixedPairs(NamedTuple):
    """Noisy pairs that have nothing to train, by their `all_correlations`."""

    single: Tensor

    def correlations(self, parameters: Array) -> Tensor:
        return self.single


def as_vector(instruments: Instruments, pairs: int) -> np.ndarray:
    """Instruments as a start on `pairs` pairs, of which any that they do not use are measured."""
    assert isinstance(instruments, Simultaneous)
    sides = []
    for kraus in instruments.kraus:
        dim = kraus.shape[-1]
        slots = np.zeros((dim // 2, 2, 2, dim), complex)
        slots[:, : 2 * len(kraus) // dim] = kraus.reshape(dim // 2, -1, 2, dim)
        spare = np.eye(2**pairs // dim)[:, None, None]
        sides.append(kron(slots[:, None], spare[None]))
    return np.array(sides).view(float).ravel()


def shaken(
    vector: np.ndarray, pairs: int, size: float, ancilla: bool, rng: np.random.Generator
) -> np.ndarray:
    """A start nearby. An ancilla that is not in use has no gradient, so it stays out of use."""
    noise = rng.standard_normal((2, 2 ** (pairs - 1), 2, 2, 2 ** (pairs + 1)))
    noise[:, :, 1] *= ancilla
    return vector + size * noise.ravel() / np.sqrt(2 ** (pairs + 1) * (1 + ancilla))


def without_ancillas(instruments: Isometries, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """For each party that has an ancilla, a start in which it keeps only its likelier outcomes."""
    pairs, half = instruments.pairs, 2 ** (instruments.pairs - 1)
    for side in (side for side in (0, 1) if instruments.shape[side] > half):
        both = list(instruments.kraus)
        both[side] = both[side][np.argsort(-np.linalg.norm(both[side], axis=(1, 2)))[:half]]
        yield shaken(as_vector(Isometries((both[0], both[1])), pairs), pairs, 0.01, False, rng)


def as_instruments(vector: np.ndarray, pairs: int) -> Isometries:
    # The second factorisation removes the rounding error of the first.
    once = np.ascontiguousarray(_kraus(vector, pairs)).view(float).ravel()
    alice, bob = (side if side[1::2].any() else side[::2] for side in _kraus(once, pairs))
    return Isometries((alice, bob))


def vector_size(pairs: int) -> int:
    return 8 * 4**pairs


def fits_in_time(pairs: int) -> bool:
    """Whether the time limit leaves room to compile the ascent, which cannot be cut short."""
    return pairs in _COMPILED or current_watch().seconds_left() > _COMPILING


def ascend(
    vector: np.ndarray, pairs: int, source: Any, scores: Scores, aim: Aim, steps: int, enough: float
) -> tuple[np.ndarray, float, float]:
    """The point reached, its value of the Lagrangian, and its success probability.

    Args:
        vector: The instruments, and then the parameters of `source`.
        source: A pytree with the method of `FixedPairs`.
        enough: The expected gain of a step at which to stop.
    """
    aim = Aim(*map(float, aim))
    point, value, success = _ascend(vector, source, scores, aim, steps, float(enough), pairs=pairs)
    _COMPILED.add(pairs)
    return np.array(point), float(value), float(success)


def meet(
    vector: np.ndarray, pairs: int, source: Any, scores: Scores, aim: Aim, rival: float = 0.0
) -> tuple[np.ndarray, float]:
    """Ascend by the method of multipliers to just above the success aimed at, and give its price.

    It gives up once it is clear that the fidelity there will be below `rival`.
    """
    wanted = aim.success
    aim = aim._replace(success=min(wanted * (1 + 1e-9), 1.0))
    for _ in range(8):
        vector, value, reached = ascend(vector, pairs, source, scores, aim, *POLISHING)
        excess = reached / aim.success - 1
        if wanted == 1 or abs(excess) < 1e-9 or value < rival - 1e-4:
            break
        aim = Aim(aim.success, aim.price + aim.stiffness * excess, 3 * aim.stiffness)
    return vector, aim.price


@compiled("pairs")
def _ascend(
    vector: Array, source: Any, scores: Scores, aim: Aim, steps: Array, enough: Array, pairs: int
) -> tuple[Array, Array, Array]:
    def step(state: tuple[climb.Climb, Array]) -> tuple[climb.Climb, Array]:
        climbs, reached = state
        measure = jax.value_and_grad(_lagrangian, has_aux=True)
        (value, success), gradient = measure(climbs.trial[0], source, scores, aim, pairs)
        moved = climb.advance(climbs, value[None], gradient[None], enough)
        return moved, jnp.where(moved.value[0] > climbs.value[0], success, reached)

    first = jax.vmap(climb.begin)(vector[None, None], jnp.ones(1, bool))
    last, success = jax.lax.while_loop(
        lambda state: state[0].active[0] & (state[0].count[0] < steps), step, (first, jnp.zeros(()))
    )
    return last.point[0], last.value[0], success


def _kraus(vector: Tensor, pairs: int) -> list[Tensor]:
    xp, dim = namespace(vector), 2**pairs
    parts, sides = vector[: vector_size(pairs)].reshape(2, 2 * dim, dim, 2), []
    for matrix in parts[..., 0] + 1j * parts[..., 1]:
        inverse = xp.linalg.inv(xp.linalg.cholesky(dagger(matrix) @ matrix))
        sides.append((matrix @ dagger(inverse)).reshape(dim, 2, dim))
    return sides


def _lagrangian(
    vector: Array, source: Any, scores: Scores, aim: Aim, pairs: int
) -> tuple[Array, Array]:
    single, dim = source.correlations(vector[vector_size(pairs) :]), 2**pairs
    alice, bob = map(effect_coefficients, _kraus(vector, pairs))
    found = joint_moments(alice, bob, single)
    found = found.reshape(-1, dim, 4, dim, 4).swapaxes(2, 3).reshape(-1, dim * dim, 16)
    actions = best_actions(jax.lax.stop_gradient(found), scores, squarings=8)
    chances, kept, replaced = yields(found, scores, actions)
    recovered = jnp.where(replaced > kept, replaced, kept)
    shares = accepted_shares(*jax.lax.stop_gradient((recovered, chances)), aim)
    success = shares @ chances
    excess = success / aim.success - 1
    value = shares @ recovered / aim.success - excess * (aim.price + aim.stiffness * excess / 2)
    return value, success


def accepted_shares(recovered: Tensor, chances: Tensor, aim: Aim) -> Tensor:
    """The share of each outcome, along the last axis, that maximises the Lagrangian."""
    xp = namespace(recovered)
    chances = xp.maximum(chances, 1e-15)
    fidelities = xp.clip(recovered / chances, 0, 1)
    order = xp.argsort(-fidelities, axis=-1)
    totals = xp.cumsum(xp.take_along_axis(chances, order, axis=-1), axis=-1)
    if xp is np:
        before = np.take_along_axis(totals, order.argsort(axis=-1), axis=-1) - chances
    else:
        before = xp.zeros_like(chances).at[order].set(totals) - chances
    room = aim.success * (1 + (fidelities - aim.price) / aim.stiffness) - before
    return xp.clip(room / chances, 0, 1)
