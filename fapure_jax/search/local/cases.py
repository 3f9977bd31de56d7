"""The search where no one price of success will do: a worst case, floors, or unsure retries.

Plans come from searches for the best average under changing weights on the cases. Each is
simulated in every case, and a linear program mixes them. Its multipliers are the next weights.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from scipy.optimize import linprog

from fapure_jax.search.local.plans import Mixture, best_mixture
from fapure_jax.search.local.search import Hint, LocalSearch
from fapure_sdp.arrays import Tensor
from fapure_sdp.errors import SolveError
from fapure_sdp.families.local.protocol import LocalProtocol, Plan
from fapure_sdp.families.options import Settings
from fapure_sdp.physics.instance import Group, Instance
from fapure_sdp.watch import current_watch

_ROUNDS = 10
# What a plan must gain to count, and what a missed floor costs.
_GAIN, _PENALTY = 1e-9, 1e4


class Multipliers(NamedTuple):
    """What a change in a protocol's probabilities is worth, at a given optimum.

    Attributes:
        fidelity: For the average, or each case of a worst case, the weight of its fidelity.
        success: The same for its success probability.
        floors: The same for the floor of each case.
    """

    fidelity: np.ndarray
    success: np.ndarray
    floors: np.ndarray | None = None

    def lagrangian(
        self, instance: Instance, protocol: LocalProtocol, value: float, success: Tensor
    ) -> Tensor:
        """A function whose derivative is that of the optimum `value`."""
        recovered, accepted = protocol.heralded(instance)
        total = self.fidelity @ _judged(instance, recovered - value * accepted)
        total = total + self.success @ (_judged(instance, accepted) - success)
        if self.floors is not None:
            total = total + self.floors @ (recovered - instance.floors * accepted)
        return total / jax.lax.stop_gradient(self.fidelity @ _judged(instance, accepted))


class Found(NamedTuple):
    """A protocol, with the fidelity that the search gives it."""

    protocol: LocalProtocol
    fidelity: float
    multipliers: Multipliers

    @staticmethod
    def of(mixture: Mixture, copies: int) -> "Found":
        multipliers = Multipliers(np.ones(1), np.array([mixture.fidelity - mixture.price]))
        return Found(mixture.protocol(copies), mixture.fidelity, multipliers)


def _judged(instance: Instance, values: Tensor) -> Tensor:
    """Values by case, as the objective sees them: each alone, or their average."""
    return values if instance.worst else (instance.weights @ values)[None]


def has_demands(instance: Instance) -> bool:
    """Whether single cases count, and not just their average."""
    return instance.floors is not None or (instance.worst and len(instance.weights) > 1)


class CaseSearch:
    """The search on a concrete instance of any kind. `average` is that for its average."""

    def __init__(self, instance: Instance, settings: Settings, success: float, goal: float) -> None:
        self.instance, self.settings = instance, settings
        self.average = LocalSearch(
            instance, settings, success, 2 if has_demands(instance) else goal
        )
        self.success, self.goal = self.average.success, goal
        self.plans: list[Plan] = []
        self.columns: list[tuple[np.ndarray, np.ndarray]] = []
        self.mixed: Found | None = None

    @property
    def fidelity(self) -> float:
        return self.average.best.fidelity if self.mixed is None else self.mixed.fidelity

    def run(self, *hints: Hint, explores: bool = True) -> None:
        """Search. Without `explores`, it only improves on the hints and on Clifford circuits."""
        (self.average.run if explores else self.average.revisit)(*hints)
        supply, demands = self.average.supply, has_demands(self.instance)
        may_retry = supply.has_one_target and not supply.retries and supply.copies > 2
        if not demands and (not may_retry or self.average.is_over):
            return
        hints = tuple(self.average.in_use())
        self._gather(self.average, self.instance.weights, may_retry, hints)
        mixed, merit = self._mix(np.arange(len(self.plans)))
        for _ in range(_ROUNDS if demands else 0):
            if merit >= self.goal or not current_watch().seconds_left():
                break
            (weights, price), known, level = self._prices(mixed), len(self.plans), self.success
            if mixed.multipliers.success.any():
                level = min(float(weights @ mixed.protocol.heralded(self.instance)[1]), 1.0)
            search = LocalSearch(self.instance._replace(weights=weights), self.settings, level)
            search.revisit(*hints)
            hints = (*search.in_use(), *hints)[:6]
            self._gather(search, weights, may_retry, hints)
            if (draft := search.planner.best(price)).attempts:
                self._add(Mixture((draft,), (1.0,), price).protocol(self.settings.copies).plans[0])
            if len(self.plans) == known:
                break
            mixed, merit = self._mix(np.arange(len(self.plans)))
        if demands or mixed.fidelity > self.average.best.fidelity + self.settings.tol:
            self.mixed = mixed

    def shortest(self, fidelity: float) -> Found:
        """Of the protocols found that reach a fidelity, one with the fewest CNOTs."""
        if self.mixed is None:
            return Found.of(self.average.shortest(fidelity), self.settings.copies)
        best = self.mixed
        cnots = np.array([LocalProtocol(0, (plan,)).cnots for plan in self.plans])
        while best.protocol.cnots:
            shorter, merit = self._mix(np.flatnonzero(cnots < best.protocol.cnots))
            if merit < fidelity:
                break
            best = shorter
        return best

    def _prices(self, mixed: Found) -> tuple[np.ndarray, float]:
        """The weights on the cases, and the one price of success, that a new plan is judged by."""
        instance, (fidelity, success, floors) = self.instance, mixed.multipliers
        weights, price = fidelity if instance.worst else instance.weights, mixed.fidelity
        if floors is not None:
            weights, price = weights + floors, price + floors @ instance.floors
        total = weights.sum()
        return 0.999 * weights / total + 0.001 * instance.weights, (price - success.sum()) / total

    def _gather(
        self, search: LocalSearch, weights: np.ndarray, may_retry: bool, hints: Sequence[Hint]
    ) -> None:
        """Take a search's plans at a few successes, and those for independent average pairs."""
        planners = [search.planner, search.planner._replace(most_cnots=0)]
        if may_retry:
            alone = LocalSearch(_averaged(self.instance, weights), self.settings, search.success)
            alone.revisit(*hints)
            planners.append(alone.planner)
        for planner in planners:
            for level in dict.fromkeys(
                [self.success, search.success, np.sqrt(search.success), 1.0]
            ):
                for plan in best_mixture(planner, level).protocol(self.settings.copies).plans:
                    self._add(plan)

    def _add(self, plan: Plan) -> None:
        column = LocalProtocol(self.settings.copies, (plan,)).heralded(self.instance)
        if not any(np.allclose(column, other, rtol=_GAIN, atol=0) for other in self.columns):
            self.plans.append(plan)
            self.columns.append(column)

    def _mix(self, allowed: np.ndarray) -> tuple[Found, float]:
        """The best mixture of some plans, and its fidelity less a penalty for missed floors.

        The ratio is maximised by Dinkelbach's iteration. The variables are the plans' weights, the
        margin over the last fidelity, and the most by which a floor is missed.
        """
        instance, count = self.instance, len(allowed)
        recovered, accepted = np.array(self.columns)[allowed].transpose(1, 2, 0) / self.success
        top, bottom = _judged(instance, recovered), _judged(instance, accepted)
        spare = np.zeros((0, count))
        if instance.floors is not None:
            spare = recovered - instance.floors[:, None] * accepted
        sizes, value = [len(top), len(top), len(spare)], 0.0
        others = np.repeat([[1, 0], [0, 0], [0, -1]], sizes, axis=0)
        for _ in range(30):
            solved = linprog(
                np.r_[np.zeros(count), -1, _PENALTY],
                A_ub=np.c_[np.r_[value * bottom - top, -bottom, -spare], others],
                b_ub=np.repeat([0, 1e-12 - 1, 0], sizes),
                A_eq=np.r_[np.ones(count), 0, 0][None],
                b_eq=[1],
                bounds=[(0, None)] * count + [(None, None), (0, None)],
                method="highs-ds",
                options={
                    "primal_feasibility_tolerance": 1e-10,
                    "dual_feasibility_tolerance": 1e-10,
                },
            )
            if solved.x is None:
                raise SolveError(
                    f"The plans of the local search could not be mixed: {solved.message}"
                )
            weights = np.where(solved.x[:count] > 1e-14, solved.x[:count], 0)
            before, value = value, float((top @ weights / (bottom @ weights)).min())
            if abs(value - before) < 1e-12:
                break
        plans = tuple(self.plans[k] for k in allowed[weights > 0])
        protocol = LocalProtocol(
            self.settings.copies, plans, tuple(weights[weights > 0] / weights.sum())
        )
        fidelity, success, floors = np.split(-solved.ineqlin.marginals, np.cumsum(sizes)[:2])
        multipliers = Multipliers(fidelity, success, floors if len(floors) else None)
        return Found(protocol, value, multipliers), value - _PENALTY * solved.x[-1]


def _averaged(instance: Instance, weights: np.ndarray) -> Instance:
    """The instance of independent pairs, each in its average state. There must be one target."""
    groups = tuple(
        Group(g.places, np.tensordot(weights, g.noisy, 1)[None]) for g in instance.groups
    )
    noisy = np.tensordot(weights, instance.noisy, 1)[None]
    return Instance(instance.targets[:1], np.ones(1), noisy, groups=groups)
