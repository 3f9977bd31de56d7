"""Choose the `upper` of a searched class among the convex classes that enclose it."""

import dataclasses
import math

from fapure_jax.protocols.evaluate import evaluate
from fapure_jax.protocols.problem import Problem
from fapure_sdp.errors import LimitError
from fapure_sdp.families.enclosing import BOUND, Enclosed, Enclosure
from fapure_sdp.families.interface import Bounds, Points, Question
from fapure_sdp.watch import current_watch


class UpperBound:
    """The least bound so far from the `enclosures` of a concrete problem's family.

    Attributes:
        upper: The bound, which is 1 until an enclosing class is solved.
        enclosed: The program that gave it, if any.
        points: That program's points, named as a certificate stores them.
    """

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.upper = 1.0
        self.enclosed: Enclosed | None = None
        self.points: Points = {}
        self._known: dict[Enclosure, Bounds] = {}
        self._exhausted: set[Enclosure] = set()

    def tighten(self, found: float = 0.0) -> "UpperBound":
        """Solve each enclosing class for as long as that is worth its time.

        It may be called before a search, and again with the fidelity `found`.
        """
        asked = self.problem.question()
        for enclosure in self.problem.family.enclosures:
            question = enclosure.question(asked)
            while question and enclosure not in self._exhausted and self._is_open(found):
                tol = enclosure.next_tol(question, found, self._known.get(enclosure))
                if tol is None:
                    break
                self._solve(enclosure, question.with_settings(tol=tol))
        return self

    def _is_open(self, found: float) -> bool:
        return self.upper - found > self.problem.settings.tol and current_watch().seconds_left() > 0

    def _solve(self, enclosure: Enclosure, question: Question) -> None:
        success = self.problem.success if question.probabilistic else None
        problem = Problem(self.problem.task, self.problem.pre, success, question.settings)
        family = enclosure.family(question)
        try:
            solved = evaluate(dataclasses.replace(problem, stated_by=family))
        except LimitError:
            self._exhausted.add(enclosure)
            return
        self._known[enclosure] = float(solved.value), float(solved.upper)
        if not solved.upper - solved.value <= question.settings.tol:
            self._exhausted.add(enclosure)
        if solved.upper < (math.inf if self.enclosed is None else self.upper):
            self.upper, self.enclosed = float(solved.upper), Enclosed(family.form, solved.program)
            self.points = {BOUND + name: point for name, point in solved.points.items()}
