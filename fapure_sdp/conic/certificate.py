"""Bounds on the maximum of `objective @ x` over a feasible set, from any primal and dual points.

The primal point is projected onto the equalities, then mixed with the interior point until every
cone is positive. The dual point is one Hermitian matrix Z_k for each cone S_k(x). For every x,

    objective @ x = (an affine function of x) − Σ_k Tr[Z_k S_k(x)].

The slope of that function along the equalities is charged at the set's radius, and negative
eigenvalues of the Z_k are charged at a bound on the traces of the cones. Both charges vanish for
a feasible dual point. Each step is also charged its own rounding, which grows with the size of
the points. All of this serves NumPy and JAX alike.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fapure_sdp.arrays import Tensor, namespace
from fapure_sdp.conic.feasible import FeasibleSet
from fapure_sdp.conic.stacked import Stacked, stacked
from fapure_sdp.errors import InputError
from fapure_sdp.rounding import EPSILON, rounding

_MOST_SUCCESS = 1 - 1e-10


class Goal(NamedTuple):
    """Maximise `objective @ x / success` given `acceptance @ x = success`.

    The last two are `None` in a deterministic program.
    """

    objective: Tensor
    acceptance: Tensor = None
    success: Tensor = None

    def with_interior(self) -> "Goal":
        """The goal with a certain success lowered by 1e-10, without which no point is inside."""
        if self.success is None:
            return self
        return self._replace(success=namespace(self.success).minimum(self.success, _MOST_SUCCESS))

    def conditional(self, value: Tensor) -> Tensor:
        """A value of the objective, given success."""
        return value if self.success is None else value / self.success


def bounds(
    feasible: FeasibleSet,
    objective: np.ndarray,
    points: Mapping[str, np.ndarray],
    acceptance: np.ndarray | None = None,
    success: float | None = None,
    uncertainty: float = 0.0,
) -> tuple[float, float]:
    """A value that a point of the set attains, and one that none exceeds, both given success.

    Args:
        points: "primal" holds the variables. "dual" holds Re Z_k + Im Z_k for each cone in turn,
            row by row. Neither has to be feasible.
        uncertainty: That of the program; see `widened`.

    Raises:
        InputError: A point is missing, has the wrong shape, or is not finite.
    """
    form = stacked(feasible)
    goal = Goal(objective, acceptance, None if acceptance is None else success).with_interior()
    primal, dual = checked_points(form, points)
    primal = repair(form, goal, primal)
    found = goal.conditional(objective @ primal), upper_bound(form, goal, dual)
    return widened(
        feasible, goal, {"primal": primal, "dual": dual[form.stored]}, found, uncertainty
    )


def widened(
    feasible: FeasibleSet,
    goal: Goal,
    points: Mapping[str, np.ndarray],
    found: tuple[float, float],
    uncertainty: float,
) -> tuple[float, float]:
    """The bounds that a solver `found` with these points, less the rounding of the lower one.

    `uncertainty` is the most by which a protocol outside the set's symmetry can change its score
    or its success. The second is worth the multiplier of the success.
    """
    lower, upper = map(float, found)
    if goal.success is None:
        return lower, upper + uncertainty
    terms = (abs(goal.objective) + abs(goal.acceptance)) @ abs(points["primal"])
    if uncertainty:
        form = stacked(feasible)
        dual = np.zeros(form.offset.size)
        dual[form.stored] = points["dual"]
        uncertainty *= 2 + abs(multiplier(form, goal, dual))
    return float(lower - rounding(terms) / goal.success), float(upper + uncertainty / goal.success)


def checked_points(
    form: Stacked, points: Mapping[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """A certificate's primal point, and its dual point packed."""
    primal, dual = checked_point(points, "primal", form.interior.size), np.zeros(form.offset.size)
    dual[form.stored] = checked_point(points, "dual", form.stored.size)
    return primal, dual


def checked_point(points: Mapping[str, np.ndarray], name: str, size: int) -> np.ndarray:
    """A certificate's point of this name, which must be a finite real vector of this size."""
    if name not in points:
        raise InputError(f"The certificate has no {name} point.")
    point = np.asarray(points[name])
    if point.shape != (size,) or point.dtype.kind not in "iuf":
        raise InputError(
            f"The {name} point must be a real vector of length {size}, "
            f"got {point.dtype} of shape {point.shape}."
        )
    if not (abs(point) < 1e100).all():
        raise InputError(f"The {name} point holds NaN, inf or a number too large to check.")
    return point.astype(float)


def centre(form: Stacked, goal: Goal) -> Tensor:
    """A point that satisfies the equalities, with every cone strictly positive."""
    if goal.acceptance is None:
        return form.interior
    return form.interior * goal.success / (goal.acceptance @ form.interior)


def along(form: Stacked, goal: Goal, vector: Tensor) -> Tensor:
    """The part of a vector that changes neither the equalities nor the success probability."""
    vector = form.tangent(vector)
    if goal.acceptance is None:
        return vector
    normal = form.tangent(goal.acceptance)
    return vector - normal * (normal @ vector) / (normal @ normal)


def headroom(form: Stacked, goal: Goal) -> Tensor:
    """A lower bound on the eigenvalues of each cone at the centre."""
    return _least_eigenvalues(form, form.cones(centre(form, goal))).clip(0)


def repair(form: Stacked, goal: Goal, primal: Tensor, room: Tensor = None) -> Tensor:
    """A feasible point, which is `primal` if that is feasible. `room` is the `headroom`."""
    xp = namespace(primal, form.offset)
    inside = centre(form, goal)
    step = primal - inside
    # Far from the set, the projection's rounding would outweigh the step that remains.
    step = along(form, goal, step / xp.maximum(1, xp.linalg.norm(step) / (2 * form.radius)))
    least = _least_eigenvalues(form, form.cones(inside + step))
    room = headroom(form, goal) if room is None else room
    shares = xp.where(least < 0, room / xp.where(least < 0, room - least, 1), 1)
    return inside + shares.min() * step


def upper_bound(form: Stacked, goal: Goal, dual: Tensor) -> Tensor:
    """The bound that a packed dual point gives. It must be zero on the padding."""
    xp = namespace(dual, form.offset)
    deficits = xp.maximum(-_least_eigenvalues(form, dual), 0)
    charge = xp.minimum(
        deficits @ form.traces, (deficits / form.multiplicities).max() * form.total_trace
    )
    return positive_bound(form, goal, dual) + goal.conditional(charge)


def positive_bound(form: Stacked, goal: Goal, dual: Tensor) -> Tensor:
    """`upper_bound` for a dual point that is known to be positive."""
    xp = namespace(dual, form.offset)
    slope = goal.objective + form.adjoint @ dual
    residual = along(form, goal, slope)
    fixed = (slope - residual) @ centre(form, goal)
    charge = 4 * EPSILON * (abs(dual) @ abs(form.offset) + abs(slope) @ abs(form.interior))
    # The terms of the slope may be huge and cancel, which neither it nor its residual would show.
    terms = xp.linalg.norm(dual * form.row_norms)
    charge += form.radius * (xp.linalg.norm(residual) + rounding(terms))
    return goal.conditional(dual @ form.offset + fixed + charge)


def multiplier(form: Stacked, goal: Goal, dual: Tensor) -> Tensor:
    """The Lagrange multiplier of the success constraint that goes with a dual point."""
    normal = form.tangent(goal.acceptance)
    return normal @ (goal.objective + form.adjoint @ dual) / (normal @ normal)


def _least_eigenvalues(form: Stacked, packed: Tensor) -> Tensor:
    """A lower bound for each cone. Padding can lower a positive one to 1, but never raises any."""
    xp, least = namespace(packed), []
    for matrices, stack in zip(form.matrices(packed), form.stacks, strict=True):
        error = rounding(xp.linalg.norm(matrices, axis=(1, 2)))
        least.append(form.eigvalsh(matrices + stack.padding)[:, 0] - error)
    return xp.concatenate(least)
