"""Safeguarded Anderson acceleration (type II) of an iteration `point += move(point)`."""

from typing import NamedTuple

from jaxtyping import Array, Float, Int

from fapure_jax.solvers.engine import engine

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
        return self._replace(count=engine(self.move).xp.where(condition, 0, self.count))


def start(point: Float[Array, " size"], memory: int) -> History:
    """An empty history that will hold `memory` steps."""
    xp = engine(point).xp
    moves, destinations = xp.zeros((2, memory, point.size))
    return History(moves, destinations, xp.zeros((memory, memory)), point, point, xp.array(0))


def extrapolate(
    history: History, point: Float[Array, " size"], move: Float[Array, " size"]
) -> tuple[Float[Array, " size"], History]:
    """The next point, given the plain iteration's move from this one. `history` is used up."""
    run = engine(point)
    xp = run.xp
    memory, destination = len(history.gram), point + move
    slot, change = (history.count - 1) % memory, move - history.move
    move_changes = run.put(history.move_changes, slot, change)
    destination_changes = run.put(
        history.destination_changes, slot, destination - history.destination
    )
    overlaps = move_changes @ change
    gram = run.put(run.put(history.gram, slot, overlaps), (slice(None), slot), overlaps)

    filled = xp.arange(memory) < history.count
    ridge = xp.where(filled, _REGULARISATION * gram.diagonal() + 1e-8 * (move @ move), 1.0)
    system = xp.where(filled & filled[:, None], gram, 0) + xp.diag(ridge)
    weights = run.divide(run.upper_factor(system), xp.where(filled, move_changes @ move, 0))
    proposal = destination - xp.where(xp.isfinite(weights), weights, 0) @ destination_changes

    # If the last extrapolation made the move longer, take the plain step that it replaced.
    failed = (history.count > 1) & ~(move @ move <= history.move @ history.move)
    history_after = History(
        move_changes, destination_changes, gram, move, destination, history.count + 1
    )
    return run.either(failed, history.destination, proposal), history_after.forgetting(failed)
