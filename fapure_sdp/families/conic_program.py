"""A program that is a linear function on a feasible set, which any conic solver can maximise."""

import abc
import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fapure_sdp.arrays import Tensor, namespace
from fapure_sdp.conic.case_scores import ConicScores
from fapure_sdp.conic.certificate import Goal, bounds
from fapure_sdp.conic.feasible import FeasibleSet, Size
from fapure_sdp.conic.multipliers import Multipliers, multipliers
from fapure_sdp.errors import InputError
from fapure_sdp.families.demands import ByCase, coefficients, prices_of
from fapure_sdp.families.interface import Bounds, Points, Question
from fapure_sdp.limits import require_memory
from fapure_sdp.physics.instance import Instance

_BYTES_PER_NONZERO = 200.0


@dataclass(frozen=True)
class ConicProgram(ByCase):
    """Its set and its goal bring it every solver, the certificate and the gradient.

    Attributes:
        limits: Where it is exact, for a program that is not always `is_optimal`.
    """

    method = "conic"
    limits: ClassVar[str] = ""

    @functools.cached_property
    def feasible(self) -> FeasibleSet:
        """The set. Solvers cache on its identity, so take it from a `shared` program."""
        return self._build()

    @abc.abstractmethod
    def _build(self) -> FeasibleSet: ...

    @abc.abstractmethod
    def size(self) -> Size: ...

    def constants(self, instance: Instance) -> Points:
        """Points that fix the coordinates. They are held constant under differentiation."""
        return {}

    def scores(self, instance: Instance, constants: Points) -> tuple[Tensor, Tensor]:
        """For each case, the linear functions of success with the target and of success.

        Both have shape (cases, variables); the second is `None` in a deterministic program. A
        program gives either these, and so takes a worst case and floors, or only its `goal`.
        """
        raise InputError("This certificate is of an average, with no floors.")

    def goal(self, instance: Instance, constants: Points) -> tuple[Tensor, Tensor]:
        """The objective and the acceptance, which is `None` in a deterministic program."""
        recovered, accepted = self.scores(instance, constants)
        weights = instance.weights
        return weights @ recovered, None if accepted is None else weights @ accepted

    def case_scores(
        self, instance: Instance, constants: Points, probabilistic: bool
    ) -> ConicScores:
        recovered, accepted = self.scores(instance, constants)
        uncertainty = self.uncertainty(instance) if namespace(recovered) is np else 0.0
        return ConicScores(self.feasible, recovered, accepted, uncertainty)

    @property
    def is_optimal(self) -> bool:
        """Whether the best protocol in the set is known to be the best of the whole class."""
        return True

    def upper(self, instance: Instance, success: Tensor, over_the_set: Tensor) -> Tensor:
        """A bound on the whole class, from one on the set."""
        return over_the_set

    def bounds(self, instance: Instance, points: Points, success: float | None) -> Bounds:
        self.require_room()
        if instance.has_demands:
            return super().bounds(instance, points, success)
        objective, acceptance = self.goal(instance, points)
        uncertainty = self.uncertainty(instance)
        lower, upper = bounds(self.feasible, objective, points, acceptance, success, uncertainty)
        return lower, float(self.upper(instance, success, upper))

    def multipliers(self, instance: Instance, points: Points) -> Multipliers:
        """The dual point by constraint, from which `dual` is built."""
        return multipliers(self.feasible, self.dual_goal(instance, points), points["dual"])

    def dual_goal(self, instance: Instance, points: Points) -> Goal:
        """What the dual point bounds: the `goal`, or under demands the Lagrangian at its prices."""
        if not instance.has_demands:
            return Goal(*self.goal(instance, points))
        scores = self.case_scores(instance, points, True)
        prices = prices_of(instance, points, None if scores.accepted is None else 1.0)
        return Goal(scores.objective(*coefficients(instance, prices)))

    def require_room(self, solving: Callable[[Size], float] = lambda size: 0.0) -> None:
        """Refuse a program that cannot be built, or solved given the bytes that solving takes."""

        def estimate(copies: int) -> float:
            return dataclasses.replace(self, copies=copies)._memory(solving)

        require_memory(self._title(), self.copies, estimate)

    def _title(self) -> str:
        return self.description

    def _memory(self, solving: Callable[[Size], float]) -> float:
        size = self.size()
        return _BYTES_PER_NONZERO * size.nonzeros + solving(size)

    def seconds(self, question: Question) -> float:
        """Compilation, building, and the cheaper of the interior-point and first-order methods."""
        size = self.size()
        newton = 1e-6 * size.variables**2 + 1e-10 * size.variables**3
        first_order = math.inf if size.is_stiff else 2e-4 * size.entries * size.largest**0.3
        return 3 + 2e-6 * size.nonzeros + min(newton, first_order)
