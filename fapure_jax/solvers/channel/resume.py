"""Let each solve of a search go on from the one before, to an accuracy that the search sets."""

import contextlib
import contextvars
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fapure_jax.solvers.channel.ascent import BlockPoint


@dataclass
class Trail:
    """What the solves along one search path pass on.

    Attributes:
        tol: The gap that the next solve needs.
        points: The graded points of the last solve on whole blocks, whose bases never change.
    """

    tol: float
    points: Sequence[BlockPoint] | None = None


_trail: contextvars.ContextVar[Trail | None] = contextvars.ContextVar("trail", default=None)


def current_trail() -> Trail | None:
    """The path that this solve belongs to, if it does."""
    return _trail.get()


@contextlib.contextmanager
def following(trail: Trail | None) -> Iterator[None]:
    """Deterministic programs over channels that are solved inside belong to this path."""
    token = _trail.set(trail)
    try:
        yield
    finally:
        _trail.reset(token)
