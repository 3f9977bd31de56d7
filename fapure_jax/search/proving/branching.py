"""Branch and bound over boxes of angles."""

from typing import Any

import numpy as np

from fapure_jax.protocols.problem import Problem
from fapure_jax.quantum.preprocessing import RotationY
from fapure_jax.search.proving.members import Members, kinds_of, member, sides_of
from fapure_sdp.families.interface import Certificate
from fapure_sdp.limits import memory_budget
from fapure_sdp.proofs import boxes as cube
from fapure_sdp.proofs.box_bound import Domain, Place
from fapure_sdp.proofs.chart import rotation
from fapure_sdp.proofs.corner import Corner, corner_of
from fapure_sdp.proofs.proof import Cover
from fapure_sdp.proofs.response import Response
from fapure_sdp.tolerances import ROUNDING

# A round halves the boxes whose excess is at least this share of the largest.
_WORST = 1 / 8
_MOST_IN_A_ROUND = 256
# The share of the memory that certificates may take. Saving them copies them twice.
_MEMORY = 1 / 16


class Branching:
    """Boxes that cover a family, each with its bound.

    Args:
        problem: It holds the best member found so far, which has the fidelity `attained`.

    Attributes:
        best_value: The highest fidelity that a corner attains.
    """

    def __init__(self, problem: Problem, attained: float, gap: float, max_solves: int) -> None:
        self.gap, self.max_solves = gap, max_solves
        self.problem, self.setup, self.members = problem, problem.setup(), Members(problem)
        response = Response(self.setup, problem.settings)
        self.domain = Domain(response, response.chart(kinds_of(problem.pre), _matrix(problem.pre)))
        self.known: dict[Place, Corner] = {}
        self.certificates: list[Certificate] = []
        self.bytes, self.best_value, self._best = 0, -np.inf, np.zeros(0)
        self.boxes = self._first_boxes(attained)
        self._solve(self._unknown(self.boxes))
        self.uppers, self.slack = self.domain.bounds(self.boxes, self.known)

    @property
    def upper(self) -> float:
        return float(self.uppers.max())

    def best_pre(self) -> Any:
        """The pre-processing at the best corner."""
        return member(self.problem.pre, self._best)

    def cover(self) -> Cover:
        domain = self.domain
        return Cover(domain.chart.ends, domain.symmetries, self.boxes, np.array(list(self.known)))

    def refine(self, attained: float) -> str | None:
        """Halve the worst boxes that are more than `gap` above `attained`, or say why not."""
        excess, gap, max_solves = self.uppers - attained, self.gap, self.max_solves
        # Once the angles add little to a bound, the rest of it is the corners' own gap.
        worst = np.flatnonzero((excess > gap) & _can_fall(self.boxes, self.slack, gap / 16))
        if not len(worst):
            return "the solver's own gap is too wide at some angles"
        if self.bytes > _MEMORY * memory_budget():
            return "more certificates would not fit in memory"
        worst = worst[np.argsort(-excess[worst], kind="stable")]
        count = max((excess[worst] >= _WORST * excess[worst[0]]).sum(), self.members.width)
        worst, room = worst[: min(count, _MOST_IN_A_ROUND)], max_solves - len(self.known)
        while True:
            parts, slack = _halved(self.boxes[worst], self.slack[worst])
            if len(new := self._unknown(parts)) <= room:
                break
            if len(worst) == 1:
                return f"max_solves is {max_solves:,}"
            worst = worst[: len(worst) // 2]
        # A batch costs the same however full it is, so what is left of it cuts deeper.
        room = min(room, self.members.width)
        while len(new) < room and _can_fall(parts, slack, gap).all():
            finer = _halved(parts, slack)
            if len(more := self._unknown(finer[0])) > room:
                break
            (parts, slack), new = finer, more

        self._solve(new)
        added = parts, *self.domain.bounds(parts, self.known)
        self.boxes, self.uppers, self.slack = (
            np.concatenate([np.delete(old, worst, axis=0), more])
            for old, more in zip((self.boxes, self.uppers, self.slack), added, strict=True)
        )
        return None

    def _first_boxes(self, attained: float) -> np.ndarray:
        """For one angle, the cuts that a peak at the best member will need; otherwise one box.

        Round by round those cuts come two at a time, which leaves most of each batch empty.
        """
        domain, problem = self.domain, self.problem
        boxes = whole = cube.whole(domain.chart.size)
        if domain.chart.size > 1 or self.members.width < 2:
            return whole
        [angle] = (side.angle for side in sides_of(problem.pre) if isinstance(side, RotationY))
        [peak] = domain.place(np.array([angle]))
        guess = Corner(attained, problem.success_probability)
        slack = domain.bounds(whole, dict.fromkeys(self._unknown(whole), guess)).slack
        while True:
            lows, highs = boxes[..., 0].T
            distances = abs((lows + highs) / 2 - peak)
            distances = np.minimum(distances, 1 - distances) if domain.wraps[0] else distances
            near = (distances < highs - lows) & _can_fall(boxes, slack, self.gap)
            spare = -(len(boxes) + (not domain.wraps[0])) % self.members.width
            if not near.any() and spare and len(boxes) > 1:
                # What is left of the last batch goes to the widest box.
                near = np.arange(len(boxes)) == (highs - lows).argmax()
            if not near.any():
                # A proof that may be cut short does better to take the worst boxes first.
                return boxes if len(boxes) <= self.max_solves / 4 else whole
            parts, less = _halved(boxes[near], slack[near])
            boxes = np.concatenate([boxes[~near], parts])
            slack = np.concatenate([slack[~near], less])

    def _unknown(self, boxes: np.ndarray) -> list[Place]:
        places = dict.fromkeys(place for box in self.domain.places(boxes) for place in box)
        return [place for place in places if place not in self.known]

    def _solve(self, places: list[Place]) -> None:
        chart, success = self.domain.chart, self.problem.success
        angles = [self.domain.angles(place) for place in places]
        parameters = np.array([chart.parameters(point) for point in angles])
        outcomes = zip(places, angles, parameters, self.members.solve(parameters), strict=True)
        for place, point, row, found in outcomes:
            program, points = found.program, {k: np.array(v) for k, v in found.points.items()}
            if success is None:
                reached = 1.0 if found.success is None else float(found.success)
                self.known[place] = Corner(float(np.fmin(found.upper, 1)), reached)
            else:
                instance = program.instance(chart.setup(self.setup, point))
                self.known[place] = corner_of(program, instance, points, float(success))
            self.certificates.append(
                Certificate(self.problem.family.form, program.layout(), points)
            )
            self.bytes += sum(array.nbytes for array in points.values())
            if found.value > self.best_value:
                self.best_value, self._best = float(found.value), row


def _can_fall(boxes: np.ndarray, slack: np.ndarray, least: float) -> np.ndarray:
    """Whether each box can be halved, and its angles add more than `least` to its bound."""
    widths = (boxes[:, 1] - boxes[:, 0])[np.arange(len(boxes)), slack.argmax(axis=1)]
    return (slack.sum(axis=1) > max(least, ROUNDING)) & (widths > cube.NARROWEST)


def _halved(boxes: np.ndarray, slack: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each box cut across the angle that adds the most, and about what the halves' angles add."""
    axes = slack.argmax(axis=1)
    slack = np.where(np.arange(slack.shape[1]) == axes[:, None], slack / 4, slack)
    return cube.halves(boxes, axes).reshape(-1, *boxes.shape[1:]), slack.repeat(2, axis=0)


def _matrix(pre: Any) -> np.ndarray | None:
    """The matrix of the `Unitary` in `pre`, if it has one."""
    for kind, side in zip(kinds_of(pre), sides_of(pre), strict=True):
        if kind == "unitary":
            angle = float(np.linalg.norm(side.angles))
            return rotation(np.asarray(side.angles) / (angle or 1.0), angle)
    return None
