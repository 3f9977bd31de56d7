"""A local protocol written out as product Kraus operators, and as a map."""

import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fapure_sdp.arrays import kron
from fapure_sdp.errors import LimitError
from fapure_sdp.families.local.instruments import BilocalClifford
from fapure_sdp.families.local.protocol import Attempt, LocalProtocol, Round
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
        failed, left = Branches(*(weight**0.25 * side for side in _NOTHING)), protocol.copies
        for index, attempt in enumerate(plan, 1):
            left -= attempt.pairs
            found.append(_beside([failed, _accepted(attempt), *[_DISCARD] * left]))
            if index < len(plan):
                failed = _beside([failed, _rejected(attempt)])
    return _either(found)


def _accepted(attempt: Attempt) -> Branches:
    last = _corrected(attempt.round)
    if attempt.depth == 1:
        return last
    below = _accepted(Attempt(attempt.round, attempt.depth - 1))
    return _then(_beside([below] * attempt.round.instruments.pairs), last)


def _rejected(attempt: Attempt) -> Branches:
    """The branches in which an attempt fails, with its output discarded."""
    step = attempt.round
    fails = np.ones([len(side) for side in step.instruments.kraus], bool)
    fails[*step.outcomes.T] = False
    last = _then(_measured(step, np.argwhere(fails)), _DISCARD)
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
    for outcome, reset, (alice, bob) in zip(
        step.outcomes, step.resets, step.corrections, strict=True
    ):
        last = Branches(alice[None], bob[None])
        if reset:
            last = _then(_DISCARD, Branches(alice[None, :, :1], bob[None, :, :1]))
        ways.append(_then(_measured(step, outcome[None]), last))
    return _either(ways)


def _measured(step: Round, outcomes: np.ndarray) -> Branches:
    instruments = step.instruments
    alice, bob = instruments.kraus
    measured = Branches(alice[outcomes[:, 0]], bob[outcomes[:, 1]])
    if not (isinstance(instruments, BilocalClifford) and instruments.twirled):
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
        count, (alice, bob) = self.copies, accepted_branches(self.protocol)
        hers, his = (side.reshape(len(side), -1) for side in (alice, bob))
        # From (output, copies) for Alice and then for Bob, to A1 B1 A2 B2 ... and the outputs.
        order = np.roll(np.arange(2 * count + 2).reshape(2, -1), -1, axis=1).T.ravel()
        kets = (hers[:, :, None] * his[:, None, :]).reshape(-1, *(2,) * len(order))
        kets = kets.transpose(0, *order + 1).reshape(len(kets), -1)
        return kets.T @ kets.conj()

    def on_copies(self, state: np.ndarray) -> np.ndarray:
        return self.protocol.output(state[None])[0]


def local_maps(protocol: LocalProtocol, instance: Instance) -> Maps:
    """A local protocol as a result holds it."""

    def by_state() -> np.ndarray:
        recovered, accepted = protocol.heralded(instance)
        return recovered / np.where(accepted > 0, accepted, np.inf)

    return Maps(by_state, post=LocalMap(protocol.copies, (4, 4), protocol))
