"""A feasible set with two linear functions for each case: success with the target, and success."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fapure_sdp.arrays import Tensor
from fapure_sdp.conic.certificate import Goal, checked_points, repair, upper_bound
from fapure_sdp.conic.feasible import FeasibleSet
from fapure_sdp.conic.stacked import stacked


class ConicScores(NamedTuple):
    """The `Scores` of a conic program. Its protocol is one array, the variables.

    Attributes:
        recovered: Shape (cases, variables).
        accepted: The same shape; `None` in a deterministic program.
    """

    feasible: FeasibleSet
    recovered: Tensor
    accepted: Tensor
    uncertainty: float = 0.0

    def attained(self, protocol: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        [x] = protocol
        return self.recovered @ x, None if self.accepted is None else self.accepted @ x

    def protocol(
        self, points: Mapping[str, np.ndarray], weights: np.ndarray, success: float | None
    ) -> list[Tensor]:
        goal = Goal(None) if success is None else Goal(None, weights @ self.accepted, success)
        form = stacked(self.feasible)
        return [repair(form, goal.with_interior(), checked_points(form, points)[0])]

    def shapes(self) -> list[tuple[tuple[int, ...], Any]]:
        return [((self.feasible.variables,), float)]

    def objective(self, on_recovered: np.ndarray, on_accepted: np.ndarray) -> np.ndarray:
        """The sum of the cases' functions with these coefficients."""
        total = on_recovered @ self.recovered
        return total if self.accepted is None else total + on_accepted @ self.accepted

    def support(
        self, on_recovered: np.ndarray, on_accepted: np.ndarray, points: Mapping[str, np.ndarray]
    ) -> float:
        form, goal = stacked(self.feasible), Goal(self.objective(on_recovered, on_accepted))
        return float(upper_bound(form, goal, checked_points(form, points)[1]))
