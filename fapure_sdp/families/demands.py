"""The certificate of a worst case, of floors, and of a success probability for every state.

A convex class gives each case two numbers that are linear in the protocol: r, the probability of
success with the target, and a, that of success. Take both relative to the success P that is asked
for. Then for any weights w ≥ 0 that sum to 1, any λ ≥ 0 and any μ, a protocol that meets the
demands has a fidelity of at most

    w · r + λ · (r − floors · a) − μ · (a − 1).

That is linear in the protocol, so the class's usual dual point bounds it. For an average, w is the
ensemble's weights, and μ is a multiple of them. This is Lagrange duality, as in chapter 5 of Boyd
and Vandenberghe, "Convex Optimization".
"""

import abc
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from fapure_sdp.arrays import Tensor
from fapure_sdp.errors import InputError
from fapure_sdp.families.interface import Bounds, Points, Program
from fapure_sdp.families.maps import given_success
from fapure_sdp.physics.dual import Prices
from fapure_sdp.physics.instance import Instance
from fapure_sdp.rounding import rounding
from fapure_sdp.tolerances import BOUND_RESOLUTION, FLOOR_TOLERANCE

# A case that succeeds less often than this, relative to P, has its harm scaled down in proportion.
_RARE = 1e-3
# However small P is, rounding excuses no larger relative error in a success probability.
_MOST_DRIFT = 1e-7


class Scores(Protocol):
    """A convex class as the cases see it. A protocol is a list of arrays, in its coordinates."""

    def attained(self, protocol: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        """In each case, the probability of success with the target, and that of success.

        The second is `None` in a deterministic class. Both are differentiable in the scores.
        """
        ...

    def protocol(self, points: Points, weights: np.ndarray, success: float | None) -> list[Tensor]:
        """The member of the class that is nearest to a primal point, with this average success."""
        ...

    def shapes(self) -> list[tuple[tuple[int, ...], Any]]:
        """The shape and the dtype of each array of a protocol."""
        ...

    def support(self, on_recovered: np.ndarray, on_accepted: np.ndarray, points: Points) -> float:
        """A dual point's bound, over the class, on the sum of both probabilities so weighted."""
        ...

    @property
    def uncertainty(self) -> float:
        """The most by which either probability can differ from that of the unreduced problem."""
        ...


class Judged(NamedTuple):
    """What the points of a program with demands prove.

    Attributes:
        lower: The fidelity of the protocol.
        upper: A bound on the class. It holds too with the demands eased to what was met.
        missed: The most by which the protocol leaves a case below its floor.
        drift: The most by which a success probability is not the one asked for, beyond rounding.
    """

    lower: float
    upper: float
    missed: float
    drift: float


def prices_of(instance: Instance, points: Points, success: float | None) -> Prices:
    """The multipliers in a certificate's "prices", made valid for this instance."""
    count, stored = len(instance.weights), np.asarray(points.get("prices", ()))
    if stored.shape != (3, count) or stored.dtype.kind != "f" or not (abs(stored) < 1e100).all():
        raise InputError(f"The certificate must have finite real prices of shape (3, {count}).")
    weights, floors, successes = stored[0].clip(0), stored[1].clip(0), stored[2]
    if not instance.worst:
        weights, successes = instance.weights, instance.weights * successes.sum()
    # The bound is divided by their sum, so it must be far from underflow.
    if not weights.sum() > 1e-50:
        raise InputError("The certificate's weights on the states are all zero.")
    return Prices(
        weights, floors * (instance.floors is not None), successes * (success is not None)
    )


def coefficients(instance: Instance, prices: Prices) -> tuple[Tensor, Tensor]:
    """Those of r and of a in the Lagrangian."""
    floors = 0.0 if instance.floors is None else instance.floors
    return prices.weights + prices.floors, -prices.floors * floors - prices.successes


def dual_value(
    instance: Instance, scores: Scores, prices: Prices, points: Points, success: float | None
) -> float:
    """The most that the Lagrangian at these prices reaches in the class."""
    on_recovered, on_accepted = coefficients(instance, prices)
    size = abs(on_recovered).sum() + abs(on_accepted).sum()
    # The cases' terms may cancel in their sum, whose own size would not show its rounding.
    error = size * scores.uncertainty + rounding(size, len(on_recovered))
    if success is None:
        return scores.support(on_recovered, 0 * on_accepted, points) + on_accepted.sum() + error
    most = scores.support(on_recovered, on_accepted, points)
    return (most + error) / success + prices.successes.sum()


def judge(instance: Instance, scores: Scores, points: Points, success: float | None) -> Judged:
    """The bounds that any points prove, and how well their protocol meets the demands."""
    prices, asked = prices_of(instance, points, success), success or 1.0
    recovered, accepted = scores.attained(scores.protocol(points, instance.weights, success))
    recovered = recovered - scores.uncertainty
    lower = instance.score(recovered, accepted)[0] - (rounding(1.0) / success if success else 0.0)
    upper = dual_value(instance, scores, prices, points, success)
    shares = np.ones(len(recovered)) if accepted is None else accepted / asked
    drifts = abs(shares - 1) if instance.worst else abs(instance.weights @ shares - 1)
    upper += ((abs(prices.successes) + prices.weights) * drifts).sum()
    missed = 0.0
    if instance.floors is not None:
        harms = np.maximum(instance.floors * shares - recovered / asked, 0)
        upper += prices.floors @ harms
        missed = (harms / np.maximum(shares, _RARE)).max()
    drift = np.max(drifts) - min(BOUND_RESOLUTION / asked, _MOST_DRIFT)
    return Judged(float(lower), float(upper / prices.weights.sum()), float(missed), float(drift))


@dataclass(frozen=True)
class ByCase(Program):
    """A convex program that can score each case apart, and so takes a worst case and floors.

    Beside its own points, its certificate then has "prices": the rows w, λ and μ.
    """

    @abc.abstractmethod
    def case_scores(self, instance: Instance, constants: Points, probabilistic: bool) -> Scores:
        """The class on this instance, in NumPy or differentiably in JAX."""

    def bounds(self, instance: Instance, points: Points, success: float | None) -> Bounds:
        scores = self.case_scores(instance, points, success is not None)
        lower, upper, missed, drift = judge(instance, scores, points, success)
        if not missed <= FLOOR_TOLERANCE:
            raise InputError(f"The protocol harms a state, by {missed:.3g}.")
        if not drift <= FLOOR_TOLERANCE:
            raise InputError(f"The protocol does not succeed with probability {success:.10g}.")
        return lower, upper

    def case_maps(
        self, instance: Instance, points: Points, success: float | None
    ) -> dict[str, Any]:
        """The fields of `Maps` that tell of each case."""
        scores = self.case_scores(instance, points, success is not None)
        recovered, accepted = scores.attained(scores.protocol(points, instance.weights, success))
        accepted = np.ones(len(recovered)) if accepted is None else accepted
        fidelities = given_success(recovered, accepted)
        fields: dict[str, Any] = {"by_state": lambda: fidelities, "successes": lambda: accepted}
        if instance.worst:
            weights = prices_of(instance, points, success).weights
            fields["worst_weights"] = weights / weights.sum()
        if instance.floors is not None:
            fields["floors_missed"] = judge(instance, scores, points, success).missed
        return fields
