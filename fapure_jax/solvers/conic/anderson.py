"""Safeguarded Anderson acceleration (type II) of an iteration `point += move(point)`."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import cho_factor, cho_solve
from jaxtyping import Array, Float, Int

_REGULARISATION = 1e-10


class History(NamedTuple):
    """The latest differences between successive moves, and between their destinations.

    Attributes:
        count: The steps since the history was last forgotten.
    """

    move_changes: Float[Array, "memory size"]
    destination_changes: Float[Array, "memory size"]
    gram: Float[Array, "memory memory"]
    move: Float[Array, " size"]
    destination: Float[Array, " size"]
    count: Int[Array, ""]

    def forgetting(self, condition: Array) -> "History":
        """An empty history if the condition holds, as it must when the iteration changes."""
        return self._replace(count=jnp.where(condition, 0, self.count))


def start(point: Float[Array, " size"], memory: int) -> History:
    """An empty history that will hold `memory` steps."""
    empty = jnp.zeros((memory, point.size))
    return History(empty, empty, jnp.zeros((memory, memory)), point, point, jnp.array(0))


def extrapolate(
    history: History, point: Float[Array, " size"], move: Float[Array, " size"]
) -> tuple[Float[Array, " size"], History]:
    """The next point, given the plain iteration's move from this one."""
    memory, destination = len(history.gram), point + move
    slot, change = (history.count - 1) % memory, move - history.move
    move_changes = history.move_changes.at[slot].set(change)
    destination_changes = history.destination_changes.at[slot].set(
        destination - history.destination
    )
    overlaps = move_changes @ change
    gram = history.gram.at[slot].set(overlaps).at[:, slot].set(overlaps)

    filled = jnp.arange(memory) < history.count
    ridge = jnp.where(filled, _REGULARISATION * gram.diagonal() + 1e-8 * (move @ move), 1.0)
    system = jnp.where(filled & filled[:, None], gram, 0) + jnp.diag(ridge)
    weights = cho_solve(cho_factor(system), jnp.where(filled, move_changes @ move, 0))
    proposal = destination - jnp.nan_to_num(weights) @ destination_changes

    # If the last extrapolation made the move longer, take the plain step that it replaced.
    failed = (history.count > 1) & ~(move @ move <= history.move @ history.move)
    history_after = History(
        move_changes, destination_changes, gram, move, destination, history.count + 1
    )
    return jnp.where(failed, history.destination, proposal), history_after.forgetting(failed)
