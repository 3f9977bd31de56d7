"""Rains' program for a Bell-diagonal state, where it is linear.

Local unitaries permute the Bell states at will, so those of equal weight form a group that W need
not tell apart. W has one eigenvalue for each *type*: the number of copies in each group. The
partial transpose of a Bell state is 1/2 less another Bell state, so W^Γ has the same form.
"""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from fapure_sdp.arrays import Tensor, equal, namespace
from fapure_sdp.conic.feasible import FeasibleSet, Size
from fapure_sdp.families.conic_program import ConicProgram
from fapure_sdp.families.distillation.ppt_map import Twirled
from fapure_sdp.families.distillation.projectors import on_types
from fapure_sdp.families.distillation.rebase import rebased
from fapure_sdp.families.distillation.repetition import (
    bell_asymmetry,
    bell_operator,
    bell_strings,
    bell_weights,
    is_bell_diagonal,
    majority_fidelity,
    separable_dual,
)
from fapure_sdp.families.distillation.twirl import (
    joint_target,
    rains_cone_count,
    rains_dual,
    rains_goal,
    rains_operators,
    rains_set,
    twirled,
)
from fapure_sdp.families.interface import Points
from fapure_sdp.families.layouts import Fixed
from fapure_sdp.physics.dual import Dual
from fapure_sdp.physics.instance import Instance
from fapure_sdp.symmetry.orbits import Block
from fapure_sdp.tolerances import ROUNDING

# The transpose amplifies rounding by up to 2^n, so past this many copies the variables are rebased.
# Saved results depend on this number, and on the limit for two groups.
FLOAT_COPIES = 20
# The most copies whose program is built, for each number of groups.
MOST_COPIES = {2: 200, 3: 32, 4: FLOAT_COPIES}


def equal_weights(instance: Instance) -> tuple[tuple[int, ...], ...]:
    """The Bell states, in groups of equal weight in a concrete instance."""
    weights = bell_weights(instance.noisy[0])
    firsts = (abs(weights[:, None] - weights) <= ROUNDING / 2).argmax(axis=0)
    return tuple(tuple(np.flatnonzero(firsts == first).tolist()) for first in np.unique(firsts))


@dataclass(frozen=True)
class BellDiagonal(Twirled, ConicProgram):
    """The linear program on the types of `groups`, a partition of the four Bell states."""

    probabilistic: Fixed[bool]
    ppt_failure: bool
    groups: tuple[tuple[int, ...], ...]

    name = "bell-diagonal"
    description = "PPT distillation of a Bell-diagonal state"
    limits = (
        f"A Bell-diagonal state is solved exactly up to {MOST_COPIES[2]} copies if three "
        f"weights are equal, {MOST_COPIES[3]} if two are, and {MOST_COPIES[4]} otherwise; "
        f"with success below 1 and without ppt_failure, up to {FLOAT_COPIES}."
    )

    def holds(self, instance: Instance) -> bool:
        return (
            is_bell_diagonal(instance)
            and sorted(state for group in self.groups for state in group) == [0, 1, 2, 3]
            and all(self.groups)
            and self._used <= MOST_COPIES.get(len(self.groups), 0)
            and self._is_uniform(bell_weights(instance.noisy[0]))
        )

    def _is_uniform(self, weights: np.ndarray) -> bool:
        return all(equal(weights[list(group)], weights[group[0]]) for group in self.groups)

    def uncertainty(self, instance: Instance) -> float:
        return bell_asymmetry(instance, self._evened(bell_weights(instance.noisy[0])), self.copies)

    def _evened(self, weights: np.ndarray) -> np.ndarray:
        """The weights that `_is_uniform` takes these for."""
        return _group_means(weights, self.groups)

    def size(self) -> Size:
        types = math.comb(self._used + len(self.groups) - 1, self._used)
        operators = rains_cone_count(self.probabilistic, self.ppt_failure)
        return Size(
            types * (1 + self.probabilistic), types * operators, 1, types**2 * operators / 2
        )

    @property
    def _used(self) -> int:
        """The copies that the protocol looks at, which are the first."""
        return self.copies

    def _members(self, instance: Instance) -> Tensor:
        """Which Bell states are in each group, as zeros and ones of shape (groups, 4)."""
        return np.array([np.isin(range(4), group) for group in self.groups], float)

    @property
    def _spectra(self) -> np.ndarray:
        return _spectra(tuple(map(len, self.groups)), self._used)

    def _build(self) -> FeasibleSet:
        direct, transposed = (
            [Block((), 1, 1, sparse.csr_array(row[None])) for row in spectrum]
            for spectrum in self._spectra
        )
        identity = np.ones(len(direct))
        options = self.probabilistic, self.ppt_failure or self._is_narrowed
        return rains_set(direct, transposed, identity, len(direct) ** 0.5, *options, self.outputs)

    @property
    def _is_narrowed(self) -> bool:
        """Rebasing needs S^Γ to be bounded, so it keeps the failure branch PPT in any case."""
        return self.probabilistic and not self.ppt_failure and self._used > FLOAT_COPIES

    @property
    def is_optimal(self) -> bool:
        return not self._is_narrowed

    def upper(self, instance: Instance, success: Tensor, over_the_set: Tensor) -> Tensor:
        if self.is_optimal:
            return over_the_set
        state = instance.noisy[0]
        bound = majority_fidelity(state, self.copies, success)
        if namespace(state) is not np:
            return bound
        # It holds for any weights, so only the entries between Bell states are ignored.
        shift = bell_asymmetry(instance, bell_weights(state), self.copies)
        return bound + (shift if success is None else 2 * shift / success)

    def _power(self, instance: Instance, state: Tensor) -> Tensor:
        """The slope of Tr[W ρ^⊗n] in the variables of W."""
        types = _types(len(self.groups), self._used)
        weights = self._members(instance) @ bell_weights(state)
        return (
            _arrangements(len(self.groups), self._used) * (weights**types).prod(axis=1)
        ) @ self._spectra[0]

    def goal(self, instance: Instance, constants: Points) -> tuple[Tensor, Tensor]:
        return rains_goal(self._power(instance, instance.noisy[0]), self.probabilistic)

    def _operators(self, primal: np.ndarray) -> np.ndarray:
        return rains_operators(primal, np.ones(len(self._spectra[0])))

    def _string_types(self, instance: Instance) -> list[int]:
        """The place of the type of each string of Bell states."""
        counts = self._members(instance)[:, bell_strings(self.copies)].sum(axis=1).astype(int)
        numbers = _numbers(len(self.groups), self.copies)
        return [numbers[tuple(count)] for count in counts.T]

    def dual(self, instance: Instance, points: Points, success: float | None) -> Dual | None:
        if not self.is_optimal and self.outputs > 1:
            return None
        if not self.is_optimal:
            # At so few copies, this is two pairs of equal weights, which is a separable state.
            power = functools.reduce(np.kron, [instance.noisy[0].T] * self.copies)
            return separable_dual(instance, power, 0 * power, 0.5)
        types = self._string_types(instance)

        def dense(slope: np.ndarray) -> np.ndarray:
            return bell_operator((slope / np.bincount(types))[types], self.copies)

        target = joint_target(instance, self.outputs)
        return rains_dual(target, self.multipliers(instance, points), self.probabilistic, dense)

    def choi(self, instance: Instance, primal: np.ndarray) -> np.ndarray:
        types = self._string_types(instance)
        spectra = (self._operators(primal) @ self._spectra[0].T)[:, types]
        dense = (bell_operator(spectrum, self.copies) for spectrum in spectra)
        return twirled(instance, *dense, outputs=self.outputs)

    def chances(self, instance: Instance, primal: np.ndarray, resource: np.ndarray) -> np.ndarray:
        return self._operators(primal) @ self._power(instance, resource)


@dataclass(frozen=True)
class Isotropic(BellDiagonal):
    """The protocols that tell only the heaviest Bell state from the other three.

    `groups` gives the sizes alone. If three weights are equal and all copies are used, these
    protocols are optimal. Otherwise the upper bound is that of the repetition code, which they
    approach as the copies grow.
    """

    groups: tuple[tuple[int, ...], ...] = field(default=((0,), (1, 2, 3)), init=False)
    three_equal: bool

    name = "isotropic"

    def _is_uniform(self, weights: np.ndarray) -> bool:
        ordered = np.sort(weights)
        return not self.three_equal or equal(ordered[0], ordered[2]) or equal(*ordered[[1, 3]])

    def _evened(self, weights: np.ndarray) -> np.ndarray:
        order = np.argsort(weights).tolist()
        three = min(order[:3], order[1:], key=lambda group: np.ptp(weights[group]))
        return _group_means(weights, [three] if self.three_equal else [])

    @property
    def _used(self) -> int:
        return min(self.copies, MOST_COPIES[2])

    @property
    def is_optimal(self) -> bool:
        return self.three_equal and self._used == self.copies and not self._is_narrowed

    def _members(self, instance: Instance) -> Tensor:
        weights = bell_weights(instance.noisy[0])
        heaviest = np.arange(4) == weights.argmax()
        return namespace(weights).stack([heaviest, ~heaviest]).astype(float)


def _group_means(weights: np.ndarray, groups: Iterable[Sequence[int]]) -> np.ndarray:
    evened = weights.copy()
    for group in map(list, groups):
        evened[group] = weights[group].mean()
    return evened


@functools.lru_cache(maxsize=512)
def _numbers(groups: int, copies: int) -> dict[tuple[int, ...], int]:
    """Each type and its place, in lexicographic order."""
    if groups == 1:
        return {(copies,): 0}
    types = [(k, *rest) for k in range(copies + 1) for rest in _numbers(groups - 1, copies - k)]
    return {counts: place for place, counts in enumerate(types)}


def _types(groups: int, copies: int) -> np.ndarray:
    return np.array(list(_numbers(groups, copies)))


@functools.lru_cache(maxsize=32)
def _arrangements(groups: int, copies: int) -> np.ndarray:
    divisors = (math.prod(map(math.factorial, counts)) for counts in _numbers(groups, copies))
    return np.array([math.factorial(copies) / divisor for divisor in divisors])


def transposition(sizes: tuple[int, ...], copies: int) -> np.ndarray:
    """The exact map from the eigenvalues of W to 2^n times those of W^Γ."""
    # Our types are in the order of sorted words once the groups are reversed.
    one_copy = sizes[::-1] - 2 * np.eye(len(sizes), dtype=int)
    return on_types(tuple(map(tuple, one_copy.tolist())), copies)


@functools.lru_cache(maxsize=16)
def _spectra(sizes: tuple[int, ...], copies: int) -> np.ndarray:
    """The maps from the variables to the eigenvalues of W and to those of W^Γ, stacked."""
    table = transposition(sizes, copies)
    if copies <= FLOAT_COPIES:
        return np.stack([np.eye(len(table)), table / 2.0**copies])
    return rebased(table, copies, bits=2 * copies + 96).reshape(2, len(table), -1)
