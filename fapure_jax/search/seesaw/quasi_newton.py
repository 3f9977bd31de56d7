"""Limited-memory BFGS over a code, with a decoder that keeps up with it.

A see-saw moves the code while its decoder stands still, and so takes steps as small as the noise.
Here the decoder takes a power step after every move, which brings it close to its best. The
fidelity is then a function of the code alone, whose curvature is learned from its gradients.
"""

from collections import deque
from typing import NamedTuple, Protocol

import numpy as np

from fapure_jax.search.seesaw.ascent import is_out_of_time
from fapure_sdp.arrays import dagger, hermitian_part

_MEMORY = 20
_FIRST_STEPS, _STEPS = 4, 1
_FIRST_MOVE, _LONGEST_MOVE = 0.1, 0.5
# The climb has settled once this many calls gain less than this share of the infidelity.
_WINDOW, _SETTLED = 8, 1e-5


class Objective(Protocol):
    """A fidelity as a function of an isometry, whose calls take `seconds`; see `BlockFidelity`."""

    seconds: float

    def nearest(self, matrix: np.ndarray) -> np.ndarray: ...

    def __call__(
        self, code: np.ndarray, decoder: np.ndarray | None, steps: int
    ) -> tuple[float, np.ndarray, np.ndarray]: ...


class Ascent:
    """One climb, which can be taken further at any time.

    Attributes:
        value: The fidelity that `code` attains with `decoder`. It never falls.
    """

    def __init__(
        self, objective: Objective, start: np.ndarray, decoder: np.ndarray | None = None
    ) -> None:
        self.objective, self.code = objective, objective.nearest(start)
        self.value, slope, self.decoder = objective(self.code, decoder, _FIRST_STEPS)
        self._slope = _along(self.code, slope)
        self._pairs: deque[_Pair] = deque(maxlen=_MEMORY)
        self._values, self._caution = [self.value], 1.0

    def advance(self, calls: int, enough: float) -> int:
        """Climb until it gains less than `enough`. Returns the calls made, at most `calls`."""
        for done in range(calls):
            gain = self.value - self._values[-_WINDOW] if len(self._values) >= _WINDOW else np.inf
            if gain <= max(enough, _SETTLED * (1 - self.value)) or is_out_of_time():
                return done
            self._move()
            self._values.append(self.value)
        return calls

    def _move(self) -> None:
        direction = _along(self.code, self._direction())
        direction *= self._caution * _LONGEST_MOVE / max(np.linalg.norm(direction), _LONGEST_MOVE)
        code = self.objective.nearest(self.code + direction)
        value, slope, decoder = self.objective(code, self.decoder, _STEPS)
        slope = _along(code, slope)
        step, change = code - self.code, self._slope - slope
        if (curvature := _dot(step, change)) > 0:
            self._pairs.append(_Pair(step, change, curvature))
        if value >= self.value:
            self.code, self.value, self._slope, self.decoder = code, value, slope, decoder
            self._caution = 1.0 if curvature > 0 else max(2 * self._caution, 1.0)
        else:
            self._caution = min(self._caution, 1.0) / 3

    def _direction(self) -> np.ndarray:
        """The two-loop recursion."""
        direction, shares = self._slope.copy(), []
        if not self._pairs:
            return direction * (_FIRST_MOVE / max(np.linalg.norm(direction), 1e-300))
        for step, change, curvature in reversed(self._pairs):
            shares.append(_dot(step, direction) / curvature)
            direction -= shares[-1] * change
        last = self._pairs[-1]
        direction *= last.curvature / _dot(last.change, last.change)
        for step, change, curvature in self._pairs:
            direction += (shares.pop() - _dot(change, direction) / curvature) * step
        return direction


class _Pair(NamedTuple):
    step: np.ndarray
    change: np.ndarray
    curvature: float


def _along(code: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """The part of a matrix that is tangent to the isometries at `code`."""
    return matrix - code @ hermitian_part(dagger(code) @ matrix)


def _dot(left: np.ndarray, right: np.ndarray) -> float:
    return float(np.vdot(left, right).real)
