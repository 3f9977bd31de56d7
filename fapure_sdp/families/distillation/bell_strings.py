"""PPT post-processing of Bell-diagonal pairs that share no further symmetry, on a `WalshSet`."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from fapure_sdp.arrays import Tensor, namespace
from fapure_sdp.conic.certificate import Goal, checked_point
from fapure_sdp.conic.walsh import WalshSet, transform
from fapure_sdp.families.distillation.reduced_pairs import ReducedPairs
from fapure_sdp.families.distillation.symmetries import EACH_BELL_STATE
from fapure_sdp.families.interface import Bounds, Points, Question
from fapure_sdp.families.maps import Maps, given_success
from fapure_sdp.limits import require_memory
from fapure_sdp.physics.bell_gate import QUBITS
from fapure_sdp.physics.dual import Dual
from fapure_sdp.physics.instance import Instance


@dataclass(frozen=True)
class BellStrings(ReducedPairs):
    """The linear program on every string of Bell states, for an average and one target.

    Its pairs may differ, or be correlated. A protocol that may fail has twice the variables, and
    so takes one pair fewer.
    """

    method = "walsh"
    name = "bell-strings"
    description = "PPT post-processing of unlike Bell-diagonal pairs"
    most_copies = 8

    @staticmethod
    def instead_of(program: ReducedPairs, instance: Instance) -> "BellStrings | None":
        """The program for the same concrete instance as another, if there is one."""
        if program.copies + program.probabilistic > BellStrings.most_copies:
            return None
        fields = {field.name: getattr(program, field.name) for field in dataclasses.fields(program)}
        found = BellStrings(**fields | _reduction(program.copies))
        return found if found.holds(instance) else None

    def holds(self, instance: Instance) -> bool:
        return (
            self.parties.received == QUBITS
            and not instance.has_demands
            and all(getattr(self, name) == value for name, value in _reduction(self.copies).items())
            and super().holds(instance)
        )

    @functools.cached_property
    def feasible(self) -> WalshSet:
        dim = float(self.parties.sent[0]) ** self.outputs
        return WalshSet(self.copies, dim, self.probabilistic, self.ppt_failure)

    def require_room(self, cases: int) -> None:
        """Refuse a program that cannot be solved within the memory."""

        def estimate(copies: int) -> float:
            smaller = dataclasses.replace(self.feasible, copies=copies)
            return 8.0 * smaller.most_eliminated**2 + (1e3 + 100 * cases) * 4**copies

        require_memory(self.description, self.copies, estimate)

    def seconds(self, question: Question) -> float:
        return 1 + 1e-7 * float(np.prod(self.feasible.shape)) ** 2

    def goal(self, instance: Instance, success: Tensor) -> Goal:
        """The objective and the acceptance, in NumPy or differentiably in JAX."""
        chances = instance.weights @ self.moments(instance).real
        if not self.probabilistic:
            return Goal(chances[None])
        stack, zeros = namespace(chances).stack, np.zeros(chances.shape)
        return Goal(stack([chances, zeros]), stack([zeros, chances]), success)

    def _protocol(self, goal: Goal, points: Points) -> np.ndarray:
        shape = self.feasible.shape
        primal = checked_point(points, "primal", shape[0] * shape[1])
        return self.feasible.repair(goal, primal.reshape(shape))

    def bounds(self, instance: Instance, points: Points, success: float | None) -> Bounds:
        feasible, goal = self.feasible, self.goal(instance, success).with_interior()
        dual = checked_point(points, "dual", feasible.dual_size)
        charge = self.uncertainty(instance)
        if goal.success is not None:
            charge *= (2 + abs(feasible.multipliers(dual)[1])) / goal.success
        return feasible.lower(goal, self._protocol(goal, points)), feasible.upper(
            goal, dual
        ) + charge

    def coordinates(self, primal: np.ndarray) -> np.ndarray:
        recovered, *rest = primal.reshape(self.feasible.shape)
        return np.stack([recovered, (rest[0] if rest else 1) - recovered], axis=1)

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        primal = self._protocol(self.goal(instance, success).with_interior(), points)
        recovered, accepted = (self.moments(instance).real @ self.coordinates(primal)).cumsum(1).T
        post = self.post(instance, primal)
        return Maps(lambda: given_success(recovered, accepted), post, successes=lambda: accepted)

    def dual(self, instance: Instance, points: Points, success: float | None) -> Dual:
        feasible, goal = self.feasible, self.goal(instance, success)
        prices, multiplier = feasible.multipliers(points["dual"])
        below, above, *failure = transform(prices)
        # The slopes of the two inequalities in W and S are those of Tr[J B], for this B.
        on_accepted = (below + above) / feasible.dim
        on_others = on_accepted * self.returned.identity()[1]
        ppt = self.whole(instance, np.stack([on_accepted + above - below, on_others], axis=1))
        gains = feasible.gains(goal, points["dual"])
        marginal = gains + (sum(failure) if self.probabilistic else on_accepted)
        ppt_failure = self.on_pairs(failure[0]) if failure else None
        return Dual(self.on_pairs(marginal), multiplier, ppt, ppt_failure)


def _reduction(copies: int) -> dict[str, Any]:
    """The fields that say: each pair apart, with all four Bell states, and a twirled output."""
    return {
        "groups": tuple((place,) for place in range(copies)),
        "algebras": ("bell",) * copies,
        "parts": (EACH_BELL_STATE,) * copies,
        "output_algebra": "twirl",
        "real": True,
    }
