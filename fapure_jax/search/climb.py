"""A batch of L-BFGS climbs, each asking for one value and gradient per round.

Optax's line searches call the objective themselves, and each call would compile the solver
again. Here Optax gives the direction, a trust radius stands in for the line search, and the
caller evaluates, in any way that it likes.
"""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float

from fapure_jax.compiling import compiled

Tree = TypeVar("Tree")

_LBFGS = optax.scale_by_lbfgs(memory_size=12)
_FIRST_RADIUS, _LARGEST_RADIUS = 0.3, 2.0


class Climb(NamedTuple):
    """The best point so far, and the trial point whose value is wanted next.

    Attributes:
        draws: Candidate starts, which are tried first; the climb goes on from the best.
        moves: False for a climb that only measures its first draw.
    """

    point: Array
    value: Array
    gradient: Array
    direction: Array
    radius: Array
    trial: Array
    memory: optax.OptState
    draws: Array
    count: Array
    moves: Array
    active: Array


def begin(draws: Float[Array, "draws size"], moves: Bool[Array, ""]) -> Climb:
    """A climb that is about to try its first draw."""
    first, still = draws[0], jnp.zeros_like(draws[0])
    return Climb(
        point=first,
        value=jnp.full((), -jnp.inf, float),
        gradient=still,
        direction=still,
        radius=jnp.full((), _FIRST_RADIUS, float),
        trial=first,
        memory=_LBFGS.init(first),
        draws=draws,
        count=jnp.zeros((), int),
        moves=moves,
        active=jnp.ones((), bool),
    )


@compiled(trivial=True)
def advance(climbs: Climb, values: Array, gradients: Array, enough: Array) -> Climb:
    """Take in each trial's value and gradient. A climb ends once it expects less than `enough`."""
    return jax.vmap(_advance, (0, 0, 0, None))(climbs, values, gradients, enough)


def _advance(climb: Climb, value: Array, gradient: Array, enough: Array) -> Climb:
    step = climb.trial - climb.point
    length, drawing = jnp.linalg.norm(step), climb.count < len(climb.draws)
    # Where the surface curves upward, the quadratic model is wrong: forget it, and go uphill.
    trusted = ~drawing & (step @ (climb.gradient - gradient) > 0)
    memory = _choose(trusted, climb.memory, _LBFGS.init(step))
    descent, memory = _LBFGS.update(-gradient, memory, climb.trial)
    uphill = _LARGEST_RADIUS * gradient / (jnp.linalg.norm(gradient) + 1e-300)
    accepted = climb._replace(
        point=climb.trial,
        value=value,
        gradient=gradient,
        direction=jnp.where(trusted, -jnp.asarray(descent), uphill),
        radius=jnp.where(
            drawing, _FIRST_RADIUS, jnp.clip(2 * length, climb.radius, _LARGEST_RADIUS)
        ),
        memory=memory,
    )
    rejected = climb._replace(radius=jnp.where(drawing, _FIRST_RADIUS, length / 4))
    moved = _choose((value > climb.value) & jnp.isfinite(gradient).all(), accepted, rejected)

    count = climb.count + 1
    reach = jnp.minimum(1, moved.radius / (jnp.linalg.norm(moved.direction) + 1e-300))
    step, drawing = reach * moved.direction, count < len(climb.draws)
    moved = moved._replace(
        trial=jnp.where(drawing, climb.draws[count % len(climb.draws)], moved.point + step),
        count=count,
        active=climb.moves & (drawing | (step @ moved.gradient > enough)),
    )
    return _choose(climb.active, moved, climb)


def _choose(condition: Array, first: Tree, second: Tree) -> Tree:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)
