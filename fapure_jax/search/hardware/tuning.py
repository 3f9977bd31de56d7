"""Train the one-qubit gates of a layout under the faults, and `pre` with them if there is one."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.optimize

from fapure_jax.search.hardware.aims import Aim
from fapure_jax.search.hardware.layouts import Layout
from fapure_jax.search.hardware.link import Link
from fapure_jax.search.hardware.trainable import Trainable
from fapure_jax.search.local.rule import Scores, best_actions
from fapure_sdp.circuits.laboratories import correlations
from fapure_sdp.watch import current_watch

# The correlations of each copy at some parameters, and their slopes along a last axis.
Source = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
# The share of each outcome that is accepted, from their chances and fidelities.
Rule = Callable[[np.ndarray, np.ndarray], np.ndarray]
Loss = Callable[[np.ndarray], tuple[float, np.ndarray]]

# The evaluations in a short descent and in a long one, and the long ones in one polish.
_EXPLORING, _POLISHING, _ROUNDS = 60, 80, 4
# Training aims this far inside a limit, so that its last digits leave the limit met.
_MARGIN = 1e-9
_NEVER = 1e-14


class Tuned(NamedTuple):
    """A trained layout, the parameters of `pre` that go with it, and the loss that was reached.

    Attributes:
        price: If it is held at a floor, the fidelity that a unit of success costs there.
    """

    layout: Layout
    parameters: np.ndarray
    loss: float
    price: float = 0.0


class _Yield(NamedTuple):
    """What a point gives under a rule.

    Attributes:
        recovered: The probability of success with the target.
        marginal: The fidelity of the worst outcome that is accepted.
        slope: Gives the gradient of a combination of `success` and `recovered`.
    """

    success: float
    recovered: float
    shares: np.ndarray
    marginal: float
    slope: Callable[[float, float], np.ndarray]


class Tuner:
    """One layout, as a function of its free quaternions and then of the parameters of `pre`."""

    def __init__(
        self,
        layout: Layout,
        link: Link,
        source: Source | None = None,
        parameters: np.ndarray | None = None,
    ) -> None:
        self.link, self.source, self.trainable = link, source, Trainable(layout, link)
        self.size = len(self.trainable.start)
        self.point = np.r_[self.trainable.start, () if parameters is None else parameters]
        self.pairs = np.array([correlations(pair) for pair in link.pairs])
        # The losses are divided by this, so that they are of order 1 under weak noise too.
        self.scale = max(1 - link.raw_fidelities.max(), 1e-6)

    def explore(self, aim: Aim) -> Tuned:
        """A short descent, in which the accepted outcomes follow the gates.

        At a floor, the last outcome that is accepted counts in part.
        """
        floor, spare = aim.floor, aim.fall_back

        def at_floor(point: np.ndarray) -> tuple[float, np.ndarray]:
            found = self._yield(point, _best_up_to(floor))
            # If earlier checks fail too often, the missing success counts as errors.
            price = found.marginal * (found.success > floor * (1 - 1e-9))
            return (1 - found.recovered / floor) / self.scale, found.slope(price, -1) / (
                floor * self.scale
            )

        def before_spare(point: np.ndarray) -> tuple[float, np.ndarray]:
            assert spare is not None
            found = self._yield(point, lambda _, each: 1.0 * (each >= min(spare, each.max())))
            gain = found.recovered - spare * found.success
            return -gain / self.scale, found.slope(spare, -1) / self.scale

        loss = at_floor if spare is None else before_spare
        self.point, value = _descend(loss, self.point, _EXPLORING, 1e-6)
        return self._tuned(self.point, value * self.scale)

    def polish(self, aim: Aim, level: float) -> list[Tuned]:
        """Long descents onto the aim's limit. They accept the outcomes that give a success of
        `level`, with the one at the margin and without it."""
        shares = self._yield(self.point, _best_up_to(level)).shares
        masks = np.unique([shares > 0.05, shares > 0.95], axis=0)
        return [self._polish(aim, 1.0 * mask) for mask in masks if mask.any()]

    def _polish(self, aim: Aim, shares: np.ndarray) -> Tuned:
        """The method of multipliers, and then Newton's steps to just inside the limit."""
        point, price, stiffness = self.point, 0.0, 10.0

        def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
            value, room, slope = self._loss_and_room(point, aim, shares)
            pull = max(price - stiffness * room, 0.0)
            return value + pull**2 / (2 * stiffness), slope(1, -pull)

        for _ in range(_ROUNDS):
            point, _ = _descend(loss, point, _POLISHING, 1e-11)
            room = self._loss_and_room(point, aim, shares)[1]
            price, stiffness = max(price - stiffness * room, 0.0), 4 * stiffness
            if not price or abs(room) < 1e-5:
                break
        for _ in range(4 if price else 0):
            _, room, slope = self._loss_and_room(point, aim, shares)
            if abs(room) < 0.1 * np.linalg.norm(normal := slope(0, 1)):
                point = point - room * normal / (normal @ normal)
        value, room, slope = self._loss_and_room(point, aim, shares)
        if aim.target is not None or not price or abs(room) > _MARGIN or aim.floor == 1:
            return self._tuned(point, value)
        normal = slope(0, 1)
        price = slope(1, 0) @ normal / (normal @ normal) * self.scale / aim.floor
        return self._tuned(point, value)._replace(price=price)

    def _loss_and_room(
        self, point: np.ndarray, aim: Aim, shares: np.ndarray
    ) -> tuple[float, float, Callable[[float, float], np.ndarray]]:
        """The loss, the room inside the aim's limit, and the gradient of any combination."""
        found = self._yield(point, lambda *_: shares)
        success = max(found.success, _NEVER)
        fidelity = found.recovered / success
        errors, rarity = np.array([[fidelity / self.scale, -1 / self.scale], [-1, 0]]) / success
        if aim.target is None:
            room = np.log(success / min(aim.floor * (1 + _MARGIN), 1.0))
            return (
                (1 - fidelity) / self.scale,
                room,
                lambda a, b: found.slope(*a * errors - b * rarity),
            )
        room = (fidelity - aim.target - _MARGIN) / self.scale
        return -np.log(success), room, lambda a, b: found.slope(*a * rarity - b * errors)

    def _tuned(self, point: np.ndarray, loss: float) -> Tuned:
        return Tuned(self.trainable.trained(point[: self.size]), point[self.size :], loss)

    def _yield(self, point: np.ndarray, rule: Rule) -> _Yield:
        pairs, moving = self.source(point[self.size :]) if self.source else (self.pairs, None)
        values, pull = self.trainable.outcomes(point[: self.size], pairs)
        scores = self.link.scores
        forms = _best_forms(values, scores)
        chances, recovered = scores.weights @ values[..., 0], (forms * values).sum(axis=(0, 2))
        fidelities = recovered / np.where(chances > _NEVER, chances, np.inf)
        shares = rule(chances, fidelities)

        def slope(of_success: float, of_recovered: float) -> np.ndarray:
            slopes = of_recovered * forms
            slopes[..., 0] += of_success * scores.weights[:, None]
            by_rotations, by_pairs = pull(slopes * shares[:, None])
            if moving is None:
                return by_rotations
            return np.concatenate([by_rotations, np.tensordot(by_pairs, moving, 4)])

        marginal = fidelities[(shares > 0) & (chances > _NEVER)].min(initial=1.0)
        return _Yield(shares @ chances, shares @ recovered, shares, marginal, slope)


def _best_forms(values: np.ndarray, scores: Scores) -> np.ndarray:
    """The weighted fidelity after the best action on each outcome, as a form in its correlations.

    The actions are the best, so their own change adds nothing to the slope.
    """
    quaternions, alice, bob = best_actions(values, scores, squarings=8)
    squares = (quaternions[:, :, None] * quaternions[:, None]).reshape(-1, 16)
    forms = scores.weights[:, None, None] * (squares @ scores.rotated.mT)
    replaced = scores.weights[:, None] * ((alice @ scores.targets) * bob).sum(axis=-1)
    resets = (replaced * values[..., 0]).sum(axis=0) > (forms * values).sum(axis=(0, 2))
    return np.where(resets[:, None], replaced[..., None] * np.eye(16)[0], forms)


def _best_up_to(level: float) -> Rule:
    def shares(chances: np.ndarray, fidelities: np.ndarray) -> np.ndarray:
        order, before = np.argsort(-fidelities), np.empty_like(chances)
        before[order] = chances[order].cumsum() - chances[order]
        return np.clip((level - before) / np.maximum(chances, _NEVER), 0, 1)

    return shares


def _descend(loss: Loss, start: np.ndarray, steps: int, gain: float) -> tuple[np.ndarray, float]:
    """L-BFGS, for so many evaluations or until a step gains so little."""
    if not len(start) or not current_watch().seconds_left():
        return start, loss(start)[0]
    options = {"maxfun": steps, "maxiter": steps, "ftol": gain, "gtol": 1e-9}
    found = scipy.optimize.minimize(loss, start, jac=True, method="L-BFGS-B", options=options)
    return found.x, float(found.fun)
