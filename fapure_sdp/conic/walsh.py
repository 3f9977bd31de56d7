"""Rains' program on strings of n Bell states: a linear program with a fast transform.

W and S have one eigenvalue for each string. The partial transpose of a Bell state is 1/2 less
another one, so those of W^Γ are T w, for the n-th tensor power T of the 4 × 4 matrix 1/2 − δ. Up to
signs, T is the Walsh-Hadamard transform. It is symmetric and orthogonal, and is never stored.

The variables x have one row for W and, if the protocol may fail, one for S. The constraints that
do not involve T make a triangle, or an interval, for each string. So any multipliers of the others
give a bound, by a maximum over corners.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fapure_sdp.conic.certificate import Goal
from fapure_sdp.rounding import rounding

_ONE_PAIR = 0.5 - np.eye(4)
_TWO_PAIRS = np.kron(_ONE_PAIR, _ONE_PAIR)


def transform(rows: np.ndarray) -> np.ndarray:
    """T applied to each row of a matrix with 4^n columns."""
    count, size = rows.shape
    while size > 1:
        factor = _TWO_PAIRS if size >= 16 else _ONE_PAIR
        rows, size = rows.reshape(count, len(factor), -1).mT @ factor, size // len(factor)
    return rows.reshape(count, -1)


class Inequalities(NamedTuple):
    """`offset + linear @ x ≥ 0` for each string, with shapes (rows, 1) and (rows, operators)."""

    offset: np.ndarray
    linear: np.ndarray

    def at(self, x: np.ndarray) -> np.ndarray:
        return self.offset + self.linear @ x


@dataclass(frozen=True)
class WalshSet:
    """The twirled PPT maps from `copies` Bell-diagonal pairs to a target of local dimension `dim`.

    The arrays of its `Goal` have the shape of the variables. A dual point has a multiplier for
    each of the `transposed` inequalities, and then that of the success probability.
    """

    copies: int
    dim: float
    probabilistic: bool
    ppt_failure: bool

    @property
    def shape(self) -> tuple[int, int]:
        """That of the variables."""
        return 1 + self.probabilistic, 4**self.copies

    @property
    def dual_size(self) -> int:
        return len(self.transposed.offset) * 4**self.copies + 1

    @property
    def most_eliminated(self) -> int:
        """The most rows of the dense matrix that its solver holds. This many take 2 GB."""
        return min(self.shape[0] * self.shape[1], 2**14)

    @functools.cached_property
    def direct(self) -> Inequalities:
        """0 ≤ W ≤ S ≤ 1, on x."""
        return self._inequalities([[0, 1, 0], [0, -1, 1], [1, 0, -1]], True)

    @functools.cached_property
    def transposed(self) -> Inequalities:
        """|W^Γ| ≤ S^Γ / `dim`, and S^Γ ≤ 1 if the failure must be PPT, on T x."""
        rows = [[0, -1, 1 / self.dim], [0, 1, 1 / self.dim], [1, 0, -1]]
        return self._inequalities(rows, self.ppt_failure)

    def _inequalities(self, rows: list[list[float]], has_last: bool) -> Inequalities:
        """From the coefficients of 1, W and S."""
        table = np.array(rows[: 2 + (has_last and self.probabilistic)], float)
        if self.probabilistic:
            return Inequalities(table[:, :1], table[:, 1:])
        return Inequalities(table[:, :1] + table[:, 2:], table[:, 1:2])

    def slacks(self, x: np.ndarray) -> np.ndarray:
        """The values of all inequalities, the `direct` ones first."""
        return np.concatenate([self.direct.at(x), self.transposed.at(transform(x))])

    def centre(self, goal: Goal) -> np.ndarray:
        """A point with the goal's success at which every inequality is strict."""
        point = np.array([[0.5 / self.dim], [1.0]])[: self.shape[0]] * np.ones(self.shape)
        if goal.acceptance is None:
            return point
        return point * goal.success / np.vdot(goal.acceptance, point)

    def repair(self, goal: Goal, x: np.ndarray) -> np.ndarray:
        """A point of the set with the goal's success, which is x if that is one."""
        inside = self.centre(goal)
        step = x.clip(0, 1) - inside
        if goal.acceptance is not None:
            step -= inside * np.vdot(goal.acceptance, step) / goal.success
        point, room = inside + step, self.slacks(inside)
        slacks = self.slacks(point)
        slacks[len(self.direct.offset) :] -= rounding(np.sqrt(np.mean(point**2)), point.size)
        is_short = slacks < 0
        return inside + step * (room[is_short] / (room - slacks)[is_short]).min(initial=1)

    def lower(self, goal: Goal, x: np.ndarray) -> float:
        """The fidelity of a point of the set."""
        value = (goal.objective * x).sum()
        return float(goal.conditional(value - rounding(abs(value), x.size)))

    def multipliers(self, dual: np.ndarray) -> tuple[np.ndarray, float]:
        """Those of the `transposed` inequalities, made valid, and that of the success."""
        return dual[:-1].reshape(-1, self.shape[1]).clip(0), dual[-1] * self.probabilistic

    def gains(self, goal: Goal, dual: np.ndarray) -> np.ndarray:
        """For each string, the most that the part of the Lagrangian with its variables reaches."""
        prices, price = self.multipliers(dual)
        slopes = goal.objective + transform(self.transposed.linear.T @ prices)
        if goal.acceptance is None:
            return slopes[0].clip(0)
        return (slopes[0].clip(0) + slopes[1] - price * goal.acceptance[1]).clip(0)

    def upper(self, goal: Goal, dual: np.ndarray) -> float:
        """The bound that any dual point proves."""
        prices, price = self.multipliers(dual)
        total = self.gains(goal, dual).sum() + (self.transposed.offset * prices).sum()
        # Each entry of a transform errs by a few roundings of their root mean square.
        size = total + 1 + abs(price) + 2.0**self.copies * np.linalg.norm(prices)
        return float(price + goal.conditional(total + rounding(size, 64 * self.copies)))
