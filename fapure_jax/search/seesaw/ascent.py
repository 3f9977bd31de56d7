"""See-saw ascent over an encoder and a decoder.

With the other fixed, each part faces a channel program, and takes one step of the power
iteration in `channel_ascent`. Both then coast with momentum, until a round fails to gain.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from fapure_jax.compiling import compiled
from fapure_sdp.arrays import Tensor, dagger, inner
from fapure_sdp.channel_sdp.program import normalise
from fapure_sdp.families.assisted.network import Network, Parts, Wiring

_MAX_ROUNDS = 2000
_ROUNDS_PER_CHECK = 25


class Candidate(NamedTuple):
    """Factors of the encoder's and the decoder's Choi matrices, and the memory's own."""

    encoder: Tensor
    memory: Tensor
    decoder: Tensor

    def parts(self) -> Parts:
        encoder, memory, decoder = self
        return Parts(encoder @ dagger(encoder), memory, decoder @ dagger(decoder))


class _Motion(NamedTuple):
    candidate: Candidate
    previous: Candidate
    value: Array
    streak: Array


@compiled("wiring")
def see_saw(
    network: Network, start: Candidate, enough: Array, wiring: Wiring
) -> tuple[Candidate, Array]:
    """Climb until some rounds gain less than `enough`. The fidelity never falls."""

    def improve(_: int, motion: _Motion) -> _Motion:
        candidate, previous, value, streak = motion
        ahead = jax.tree.map(lambda a, b: a + streak / (streak + 3) * (a - b), candidate, previous)
        operator = network.operator(ahead.parts(), wiring, "decoder")
        ahead = ahead._replace(decoder=normalise(operator @ ahead.decoder, wiring.target))
        operator = network.operator(ahead.parts(), wiring, "encoder")
        encoder = normalise(operator @ ahead.encoder, wiring.encoder_dims[1])
        moved = _Motion(
            ahead._replace(encoder=encoder),
            candidate,
            inner(encoder, operator @ encoder),
            streak + 1,
        )
        halted = motion._replace(streak=jnp.zeros(()))
        return jax.tree.map(lambda a, b: jnp.where(moved.value > value, a, b), moved, halted)

    def advance(state: tuple[_Motion, Array, int]) -> tuple[_Motion, Array, int]:
        motion, _, rounds = state
        moved = jax.lax.fori_loop(0, _ROUNDS_PER_CHECK, improve, motion)
        return moved, moved.value - motion.value, rounds + _ROUNDS_PER_CHECK

    at_rest = _Motion(start, start, jnp.full((), -1.0, float), jnp.zeros(()))
    motion = jax.lax.while_loop(
        lambda state: (state[1] > enough) & (state[2] < _MAX_ROUNDS),
        advance,
        (at_rest, jnp.ones(()), 0),
    )[0]
    return motion.candidate, motion.value
