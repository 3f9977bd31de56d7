"""A local protocol written out as product Kraus operators, and as a map."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fapure_sdp.arrays import kron
from fapure_sdp.errors import LimitError
from fapure_sdp.families.local.pairs import Pairs, by_pair
from fapure_sdp.families.local.protocol import Attempt, LocalProtocol, Round, by_case, placed
from fapure_sdp.families.maps import MapOnCopies, Maps
from fapure_sdp.limits import memory_budget
from fapure_sdp.physics.instance import Instance

_MOST_BRANCHES = 1_000_000


class Branches(NamedTuple):
    """Alice's and Bob's operators of each branch, with shape (branches, outputs, inputs)."""

    alice: np.ndarray
    bob: np.ndarray


_NOTHING = Branches(np.ones((1, 1, 1)), np.ones((1, 1, 1)))
_DISCARD = Branches(np.eye(2)[[0, 0, 1, 1], None], np.eye(2)[[0, 1, 0, 1], None])


def accepted_branches(protocol: LocalProtocol) -> Branches:
    """Every accepted branch. Discarding a pair makes four of one, as does a reset."""
    found = []
    for weight, plan in zip(protocol.weights, protocol.plans, strict=True):
        failed, used = Branches(*(weight**0.25 * side for side in _NOTHING)), []
        for index, (attempt, places) in enumerate(placed(plan), 1):
            used += places
            left = [place for place in range(protocol.copies) if place not in used]
            branches = _beside([failed, _accepted(attempt), *[_DISCARD] * len(left)])
            found.append(_in_order(branches, used + left))
            if index < len(plan):
                failed = _beside([failed, _rejected(attempt)])
    return _either(found)


def _in_order(branches: Branches, places: list[int]) -> Branches:
    """Branches that take the copies at these places, as branches on the copies in order."""
    shape, axes = (-1, *[2] * len(places)), (0, *np.argsort(places) + 1)
    return Branches(*(side.reshape(shape).transpose(axes).reshape(side.shape) for side in branches))


def _accepted(attempt: Attempt) -> Branches:
    last = _corrected(attempt.round)
    if attempt.depth == 1:
        return last
    below = _accepted(Attempt(attempt.round, attempt.depth - 1))
    return _then(_beside([below] * attempt.round.instruments.pairs), last)


def _rejected(attempt: Attempt) -> Branches:
    """The branches in which an attempt fails, with its output discarded."""
    step = attempt.round
    fails = np.ones(step.instruments.shape, bool)
    fails[*step.outcomes.T] = False
    last = _then(_measured(step, np.argwhere(fails)), _discarded(step))
    if attempt.depth == 1:
        return last
    lower, pairs = Attempt(step, attempt.depth - 1), step.instruments.pairs
    passed, failed = _accepted(lower), _rejected(lower)
    ways = [_then(_beside([passed] * pairs), last)]
    for first in range(pairs):
        unused = [_DISCARD] * (lower.pairs * (pairs - first - 1))
        ways.append(_beside([*[passed] * first, failed, *unused]))
    return _either(ways)


def _corrected(step: Round) -> Branches:
    ways = []
    for outcome, reset, unitaries in zip(step.outcomes, step.resets, step.corrections, strict=True):
        alice, bob = (functools.reduce(kron, unitaries[side::2]) for side in (0, 1))
        last = Branches(alice[None], bob[None])
        if reset:
            last = _then(_discarded(step), Branches(alice[None, :, :1], bob[None, :, :1]))
        ways.append(_then(_measured(step, outcome[None]), last))
    return _either(ways)


def _discarded(step: Round) -> Branches:
    return _beside([_DISCARD] * step.instruments.outputs)


def _measured(step: Round, outcomes: np.ndarray) -> Branches:
    instruments = step.instruments
    measured = Branches(*instruments.operators(outcomes))
    if not instruments.twirled:
        return measured
    twirl = Branches(*(side / len(side) ** 0.25 for side in instruments.rotations()))
    return _then(_beside([twirl] * instruments.pairs), measured)


def _beside(parts: list[Branches]) -> Branches:
    """Branches on separate pairs."""
    shapes = zip(*(part.alice.shape for part in parts), strict=True)
    _require_room(min(math.prod(sizes), 2**100) for sizes in shapes)
    sides = zip(*parts, strict=True)
    return Branches(*(functools.reduce(_tensor, side) for side in sides))


def _tensor(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return _flat(kron(first[:, None], second[None]))


def _flat(operators: np.ndarray) -> np.ndarray:
    first, second, outputs, inputs = operators.shape
    return operators.reshape(first * second, outputs, inputs)


def _then(first: Branches, second: Branches) -> Branches:
    """One set of branches after another."""
    _require_room([len(first.alice) * len(second.alice), 2, first.alice.shape[-1]])
    sides = zip(first, second, strict=True)
    return Branches(*(_flat(after[None] @ before[:, None]) for before, after in sides))


def _either(ways: list[Branches]) -> Branches:
    return Branches(*(np.concatenate(side) for side in zip(*ways, strict=True)))


def _require_room(shape: Iterable[float]) -> None:
    count, outputs, inputs = shape
    if count > _MOST_BRANCHES or 96 * count * outputs * inputs > memory_budget():
        raise LimitError(
            f"This protocol has too many branches to list: at least {count:.3g}, on operators with "
            f"{inputs:.3g} columns. Use alice and bob for its circuits, or post.on_copies."
        )


@dataclass(frozen=True, eq=False, repr=False)
class LocalMap(MapOnCopies):
    """What a local protocol does when it succeeds."""

    protocol: LocalProtocol

    def _choi(self) -> np.ndarray:
        kraus = by_pair(*accepted_branches(self.protocol))
        kets = kraus.mT.reshape(len(kraus), -1)
        return kets.T @ kets.conj()

    def on_copies(self, state: np.ndarray) -> np.ndarray:
        return self.protocol.output(Pairs((state[None],) * self.copies))[0]

    def on_instance(self, instance: Instance) -> np.ndarray:
        return self.protocol.output(Pairs.of(instance, self.copies))


def local_maps(protocol: LocalProtocol, instance: Instance) -> Maps:
    """A local protocol as a result holds it."""
    heralded = functools.cache(lambda: protocol.heralded(instance))

    def by_state() -> np.ndarray:
        return by_case(*heralded())

    missed = 0.0 if instance.floors is None else max(instance.shortfalls(by_state()).max(), 0.0)
    post = LocalMap(protocol.copies, (4, 4**protocol.outputs), protocol)
    return Maps(by_state, post=post, successes=lambda: heralded()[1], floors_missed=missed)
