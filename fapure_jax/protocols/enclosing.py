"""Choose the `upper` of a searched class among the convex classes that enclose it."""

import dataclasses
import math

from fapure_jax.protocols.evaluate import evaluate
from fapure_jax.protocols.problem import Evaluation, Problem
from fapure_sdp.errors import LimitError
from fapure_sdp.families.enclosing import Enclosed, Enclosure, prefixed
from fapure_sdp.families.interface import Bounds, Points, Question
from fapure_sdp.watch import current_watch


class UpperBound:
    """The least bound so far from the `enclosures` of a concrete problem's family."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        # For each level, its least bound and the form of the family that gave it.
        self._best: dict[int, tuple[str, Evaluation]] = {}
        self._known: dict[Enclosure, Bounds] = {}
        self._exhausted: set[Enclosure] = set()

    @property
    def upper(self) -> float:
        """The bound, which is 1 until an enclosing class is solved."""
        return min((float(solved.upper) for _, solved in self._best.values()), default=1.0)

    @property
    def enclosed(self) -> Enclosed | None:
        """The program that gave the bound of each level, if there is any."""
        best = sorted(self._best.items())
        levels = tuple((level, form, solved.program) for level, (form, solved) in best)
        return Enclosed(levels) if levels else None

    @property
    def points(self) -> Points:
        """The points of those programs, named as a certificate stores them."""
        points = {}
        for level, (_, solved) in self._best.items():
            points |= prefixed(solved.points, level)
        return points

    def tighten(self, found: float = 0.0) -> "UpperBound":
        """Solve each enclosing class for as long as that is worth its time.

        It may be called before a search, and again with the fidelity `found`. Level 2 waits for
        that, since level 1 may be enough.
        """
        asked = self.problem.question()
        for enclosure in self.problem.family.enclosures:
            question = enclosure.question(asked) if found or enclosure.level == 1 else None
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
        best = self._best.get(enclosure.level)
        # A higher level that was cut short before it gained anything counts as out of reach.
        is_cut_short = enclosure.level > 1 and enclosure in self._exhausted
        ceiling = self.upper if is_cut_short else math.inf if best is None else best[1].upper
        if solved.upper < ceiling:
            self._best[enclosure.level] = family.form, solved
