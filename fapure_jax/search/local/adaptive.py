"""Gradient ascent over adaptive instruments, from many starts at once.

The landscape has many local maxima, and each step is small. So this runs in NumPy, on a batch of
starts that is thinned as it goes, and compiles nothing. The party that moves last knows every
outcome, so its instrument also does the work of the corrections.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from fapure_jax.search.local.ascent import Aim, accepted_shares
from fapure_jax.search.local.isometry_climb import Point, climb, orthonormal, tangent
from fapure_sdp.arrays import dagger, projector
from fapure_sdp.families.local.instruments import Exchanges
from fapure_sdp.families.local.pairs import Pairs, reordered
from fapure_sdp.physics.instance import Instance

# Each move's party, 0 for the one that begins, and its outcomes. A party's last move may have
# the outcomes of a projective measurement times 1, 2 or 4.
Turns: TypeAlias = tuple[tuple[int, int], ...]
# With the number of starts that each gets: one message, or an answer and a second exchange.
_TURNS: dict[Turns, int] = {
    ((0, 2), (1, 2)): 24,
    ((0, 4), (1, 2)): 24,
    ((0, 2), (1, 2), (0, 2)): 24,
    ((0, 2), (1, 2), (0, 2), (1, 2)): 8,
}
# The share of the starts that go on to each stage, and its steps.
_STAGES = (1.0, 30), (0.35, 40), (0.1, 80)


class Landscape:
    """The objective of `ascent.Aim` over the moves of some pairs."""

    def __init__(self, instance: Instance, pairs: Pairs, has_one_target: bool) -> None:
        count, self.dim = len(pairs.each), 2 ** len(pairs.each)
        by_party = [*range(0, 2 * count, 2), *range(1, 2 * count, 2)]
        states = reordered(np.asarray(pairs.whole()), by_party, 2).reshape(-1, *(self.dim,) * 4)
        targets = projector(instance.targets).reshape(-1, 2, 2, 2, 2)
        weighted = instance.weights[:, None, None, None, None] * states
        # The probability of the target, and that of the outcome, are forms in A A* and B B*.
        form = np.einsum("sIJij,sabAB->iaIAjbJB", targets, weighted, optimize=True)
        self.target = form.reshape(4 * self.dim**2, -1)
        self.chance = weighted.sum(axis=0).swapaxes(1, 2).reshape(self.dim**2, -1)
        schmidt = np.linalg.svd(instance.targets[0].reshape(2, 2), compute_uv=False)
        self.product = schmidt[0] ** 2 * has_one_target

    def start(self, turns: Turns, count: int, rng: np.random.Generator) -> Point:
        """Random moves, each with shape (starts, histories, rows of all outcomes, inputs)."""
        moves, histories = [], 1
        for outcomes, rows in self.shapes(turns):
            shape = count, histories, outcomes * rows, 2 * self.dim
            moves.append(orthonormal(rng.standard_normal(shape).view(complex)))
            histories *= outcomes
        return moves

    def shapes(self, turns: Turns) -> list[tuple[int, int]]:
        """The outcomes of each move, and the rows of each Kraus operator."""
        later = [[side for side, _ in turns[index + 1 :]] for index in range(len(turns))]
        return [
            (count, self.dim) if side in rest else (count * self.dim // 2, 2)
            for (side, count), rest in zip(turns, later, strict=True)
        ]

    def measure(
        self, turns: Turns, moves: Point, firsts: np.ndarray, aim: Aim, product: float
    ) -> tuple[np.ndarray, np.ndarray, Point]:
        """The value of each start, its success probability, and its gradient.

        Args:
            firsts: Whether Bob begins, in each start.
            product: The fidelity of an output that is replaced by a product state.
        """
        count, dim = len(firsts), self.dim
        products: list[np.ndarray | None] = [None, None]
        inputs = []
        for (side, _), (_, rows), move in zip(turns, self.shapes(turns), moves, strict=True):
            before = products[side]
            inputs.append(before)
            after = move if before is None else move.reshape(*before.shape[:2], -1, dim) @ before
            products[side] = after.reshape(count, -1, rows, dim)
        last = turns[-1][0]
        mover, other = products[last], products[1 - last]
        assert mover is not None and other is not None
        is_alice = firsts == last
        value, success, slopes = self._leaves(mover, other, is_alice, aim, product)
        slopes, gradient = slopes[:: 1 - 2 * last], []
        for (side, _), move, before in zip(turns[::-1], moves[::-1], inputs[::-1], strict=True):
            if before is None:
                gradient.append(slopes[side].reshape(move.shape))
                continue
            slope = slopes[side].reshape(*before.shape[:2], -1, dim)
            gradient.append((slope @ dagger(before)).reshape(move.shape))
            slopes[side] = dagger(move.reshape(slope.shape)) @ slope
        return value, success, gradient[::-1]

    def _leaves(
        self, mover: np.ndarray, other: np.ndarray, is_alice: np.ndarray, aim: Aim, product: float
    ) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """The same from the last mover's operators and the other's, of which there are fewer."""
        count, groups, dim = len(mover), other.shape[1], self.dim

        def through(form: np.ndarray, outer: np.ndarray, is_bob: np.ndarray) -> np.ndarray:
            """What a form becomes for one party, given the other's operator times its conjugate."""
            result = np.empty_like(outer)
            for chosen, matrix in ((is_bob, form), (~is_bob, form.T)):
                flat = outer[chosen].reshape(-1, len(form)) @ matrix
                result[chosen] = flat.reshape(-1, *outer.shape[1:])
            return result

        kets, rows = (
            mover.reshape(count, groups, -1, 2 * dim),
            mover.reshape(count, groups, -1, dim),
        )
        ket = other.reshape(count, groups, 1, 2 * dim)
        hits = kets @ through(self.target, ket.mT * ket.conj(), ~is_alice)
        falls = (rows @ through(self.chance, other.mT @ other.conj(), ~is_alice)).reshape(
            kets.shape
        )
        kept, chances = (np.vecdot(kets, x).real.reshape(count, -1) for x in (hits, falls))
        is_replaced = product * chances > kept
        recovered = np.where(is_replaced, product * chances, kept)
        shares = accepted_shares(recovered, chances, aim)
        success = np.vecdot(shares, chances)
        excess = success / aim.success - 1
        value = np.vecdot(shares, recovered) / aim.success
        value -= excess * (aim.price + aim.stiffness * excess / 2)
        price = (aim.price + aim.stiffness * excess)[:, None]
        of_target, of_chance = (
            (2 * shares * factor / aim.success).reshape(count, groups, -1, 1)
            for factor in (~is_replaced, product * is_replaced - price)
        )
        outer = (of_target * kets).mT @ kets.conj()
        slope = (ket @ through(self.target, outer, is_alice)).reshape(other.shape)
        outer = (of_chance * kets).reshape(rows.shape).mT @ rows.conj()
        slope += other @ through(self.chance, outer, is_alice)
        return value, success, [of_target * hits + of_chance * falls, slope]


class Reached(NamedTuple):
    """Where one start has come to."""

    value: float
    turns: Turns
    first: int
    moves: Point


def explore(land: Landscape, aim: Aim, effort: float, rng: np.random.Generator) -> list[Reached]:
    """The best point of each order of moves, the best first."""
    found = []
    for turns, starts in _TURNS.items():
        count = max(round(starts * effort), 2)
        moves, firsts = land.start(turns, count, rng), np.arange(count) % 2
        # At a random start nothing is worth accepting, so the first steps accept a fixed share.
        opening = Aim(max(aim.success, 0.3), 0.5, 30.0) if aim.success < 1 else aim
        moves, values, _ = _climb(land, turns, moves, firsts, opening, 0.0, 8, 1e-4)
        for share, steps in _STAGES:
            best = np.argsort(-values, kind="stable")[: max(round(share * count), 1)]
            moves, firsts = [move[best] for move in moves], firsts[best]
            moves, values, _ = _climb(land, turns, moves, firsts, aim, land.product, steps, 1e-8)
        best = int(values.argmax())
        found.append(Reached(values[best], turns, firsts[best], [m[best, None] for m in moves]))
    return sorted(found, key=lambda each: -each.value)


def meet(land: Landscape, start: Reached, aim: Aim) -> tuple[Exchanges, float]:
    """Ascend by the method of multipliers to just above the success aimed at, with its price."""
    moves, firsts = start.moves, np.array([start.first])
    aim = aim._replace(success=min(aim.success * (1 + 1e-10), 1.0))
    for _ in range(5):
        moves, _, success = _climb(land, start.turns, moves, firsts, aim, land.product, 120, 1e-13)
        excess = float(success[0]) / aim.success - 1
        if aim.is_free:
            return _as_exchanges(land, start._replace(moves=moves)), aim.price
        aim = Aim(aim.success, aim.price + aim.stiffness * excess, 4 * aim.stiffness)
        if abs(excess) < 1e-6:
            break
    moves = _landed(land, start._replace(moves=moves), aim)
    return _as_exchanges(land, start._replace(moves=moves)), aim.price


def _landed(land: Landscape, point: Reached, aim: Aim) -> Point:
    """The moves after Newton's steps to the exact success, so that no coin need make up the rest.

    They are left alone if they are far from it, where some outcome is best accepted only in part.
    """
    moves, firsts = point.moves, np.array([point.first])
    for _ in range(3):
        # The gradient is linear in the price, while the same outcomes are accepted.
        (_, success, slopes), (_, _, others) = (
            land.measure(point.turns, moves, firsts, Aim(1.0, aim.price + shift), land.product)
            for shift in (0, 1e-7)
        )
        uphill = tangent(moves, [(a - b) / 1e-7 for a, b in zip(slopes, others, strict=True)])
        length = (aim.success - success[0]) / (sum(np.vdot(g, g).real for g in uphill) + 1e-300)
        if max(abs(length * g).max() for g in uphill) > 1e-3:
            return point.moves
        moves = [orthonormal(move + length * g) for move, g in zip(moves, uphill, strict=True)]
    return moves


def _climb(
    land: Landscape,
    turns: Turns,
    moves: Point,
    firsts: np.ndarray,
    aim: Aim,
    product: float,
    steps: int,
    enough: float,
) -> tuple[Point, np.ndarray, np.ndarray]:
    return climb(
        lambda point: land.measure(turns, point, firsts, aim, product), moves, steps, enough
    )


def _as_exchanges(land: Landscape, point: Reached) -> Exchanges:
    """The same instruments, with each move of many outcomes taken as several of two."""
    sides, moves, dim = [], [], land.dim
    for (side, _), (_, rows), move in zip(
        point.turns, land.shapes(point.turns), point.moves, strict=True
    ):
        parts = _halved(orthonormal(move)[0], dim if rows == 2 else 2 * dim)
        moves += [part.reshape(len(part), 2, dim, dim) for part in parts[:-1]]
        moves.append(parts[-1].reshape(len(parts[-1]), -1, rows, dim))
        sides += [int(side ^ point.first)] * len(parts)
    return Exchanges(tuple(sides), tuple(moves))


def _halved(isometries: np.ndarray, rows: int) -> Sequence[np.ndarray]:
    """Isometries as a choice between their halves, and then those, until they have these rows."""
    if isometries.shape[1] == rows:
        return [isometries]
    count, _, dim = isometries.shape
    halves, choice = np.linalg.qr(isometries.reshape(2 * count, -1, dim))
    return [choice.reshape(count, 2 * dim, dim), *_halved(halves, rows)]
