"""Qubit states that a rotation of order g permutes, as it does BB84's under depolarising noise.

About the rotation's axis, the levels of a spin sector fall into g classes by their number of ones
modulo g. One state of each orbit gives the block, once the entries that the rotation averages away
are left out. A deterministic protocol is then found and stored as in `channel_sdp.graded`.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from fapure_sdp.arrays import dagger, equal
from fapure_sdp.channel_sdp import graded
from fapure_sdp.channel_sdp.program import ChannelPoints
from fapure_sdp.families.interface import Points
from fapure_sdp.families.recovery.blocks import Recovery
from fapure_sdp.families.recovery.certificate import (
    Subspaces,
    checked_frames,
    checked_sector,
    expect,
    join,
    split,
)
from fapure_sdp.families.recovery.cut import Cut, ForEach, Size, Truncated
from fapure_sdp.families.recovery.maps import SpinMap
from fapure_sdp.families.recovery.spin import TensorPowers
from fapure_sdp.families.recovery.spin_response import output_states, state_slopes
from fapure_sdp.families.recovery.truncation import (
    Projection,
    Retained,
    Sector,
    emphasis,
    leading,
    project,
    projected,
    select,
    truncated_sizes,
)
from fapure_sdp.rounding import asymmetry, beyond_rounding
from fapure_sdp.symmetry.rotations import Cycle, longest_cycle

# A half turn repays its bookkeeping only on blocks with more inputs than this.
_LEAST_HALVED = 24
_AXIS = np.eye(2)


class Classes(NamedTuple):
    """A subspace of one spin sector, with orthonormal columns on the rows of each class."""

    pairs: int
    rows: np.ndarray
    bases: Sequence[np.ndarray]

    def labels(self) -> np.ndarray:
        """The class of each direction of the subspace."""
        return np.repeat(np.arange(len(self.bases)), [basis.shape[1] for basis in self.bases])

    def sector(self) -> Sector:
        labels, order = self.labels(), len(self.bases)
        whole = np.zeros((len(self.rows), len(labels)), np.result_type(*self.bases))
        for label, basis in enumerate(self.bases):
            whole[np.ix_(self.rows % order == label, labels == label)] = basis
        return Sector(self.pairs, self.rows, whole)


class _OnDemand(Sequence[Any]):
    """Whole blocks are g times as large as their graded form, so each is made when it is read."""

    def __init__(self, make: Callable[..., Any], *sources: Sequence[Any]) -> None:
        self._make, self._sources = make, sources

    def __len__(self) -> int:
        return len(self._sources[0])

    def __getitem__(self, index: Any) -> Any:
        return self._make(*(source[index] for source in self._sources))


def _representatives(recovery: Recovery, cycle: Cycle) -> tuple[Recovery, np.ndarray, np.ndarray]:
    """One state of each orbit in the frames, and each state's orbit and its turns from that one."""
    seen, orbits = cycle.seen(recovery.rewards, recovery.states), cycle.orbits()
    ranks = np.argsort(np.argsort(abs(np.imag(seen)).max(axis=(0, 2, 3)), kind="stable"))
    back = ranks[orbits].argmin(axis=0)
    chosen, orbit = np.unique(orbits[back, np.arange(len(back))], return_inverse=True)
    seen = seen[:, chosen]
    rewards, states = np.real(seen) if equal(np.imag(seen), 0) else seen
    return Recovery(states, rewards, np.bincount(orbit, recovery.weights)), orbit, -1 - back


class _Ignored(NamedTuple):
    """What a symmetry ignores, which is charged like the distortion of a subspace."""

    distortion: float
    kept: float = 0.0


def _ignored(recovery: Recovery, cycle: Cycle, copies: int) -> _Ignored:
    """How far any probability moves if every state is taken for a turn of its representative."""
    (states, rewards, weights), orbit, turns = _representatives(recovery, cycle)
    # A state on the axis stands for all its turns, so each is compared, along every orbit.
    moved, steps = cycle.orbits(), np.arange(1, cycle.order + 1)[:, None]
    seen = cycle.seen(recovery.rewards, recovery.states)[:, moved]
    taken = np.stack([rewards, states])[:, None, orbit] * cycle.phases(
        (turns + steps) % cycle.order
    )
    shares = (weights / np.bincount(orbit))[orbit]
    shift = asymmetry(seen[1], taken[1], copies) + 2 * beyond_rounding(seen[0] - taken[0]).max()
    return _Ignored(float(shift + beyond_rounding(recovery.weights - shares, shares).sum()))


def _cycle(recovery: Recovery) -> Cycle | None:
    return longest_cycle(recovery.rewards, recovery.states, recovery.weights)


class CyclicCut(Cut):
    """Truncated spin sectors about the axis of a `Cycle`."""

    def __init__(self, recovery: Recovery, copies: int, cycle: Cycle, cutoff: float) -> None:
        self.recovery, self.orbit, self.turns = _representatives(recovery, cycle)
        self.cycle, self.cutoff = cycle, cutoff
        self.powers = TensorPowers.of(self.recovery.states, copies, _AXIS)
        self.classes: list[Classes] = []
        self.projections: list[Projection] = []
        self.ignored = _ignored(recovery, cycle, copies)

    @property
    def retained(self) -> list[Retained]:
        return [*self.projections, self.ignored]

    @classmethod
    def suits(cls, recovery: Recovery, copies: int, budget: float) -> bool:
        cycle = _cycle(recovery)
        if cycle is None or _ignored(recovery, cycle, copies).distortion > budget:
            return False
        return cycle.order > 2 or truncated_sizes(recovery, copies, budget)[2].max() > _LEAST_HALVED

    @classmethod
    def size(cls, recovery: Recovery, copies: int, budget: float) -> Size:
        cycle = _cycle(recovery)
        assert cycle is not None
        reduced = _representatives(recovery, cycle)[0]
        rows, columns, _ = truncated_sizes(reduced, copies, budget, _AXIS)
        inputs = np.minimum(rows, cycle.order * columns)
        building = (
            250 * (rows * columns).max() + 16 * ((rows / cycle.order + columns) * inputs).sum()
        )
        return Size(building, inputs.astype(int).tolist(), cycle.order)

    @classmethod
    def choose(cls, recovery: Recovery, copies: int, budget: float, each: ForEach) -> Self:
        cycle = _cycle(recovery)
        assert cycle is not None
        selection = select(_representatives(recovery, cycle)[0], copies, budget, _AXIS)
        cut, count = cls(recovery, copies, cycle, selection.cutoff), len(selection.pairs)

        def span(index: int) -> tuple[Classes, Projection]:
            levels = cut.powers.levels(int(selection.pairs[index]), selection.ranks[index])
            rows, weights = cut.powers.rows(levels), cut.powers.weights(levels)
            vectors = cut.powers.vectors(levels, rows)
            scaled = vectors * np.sqrt(weights * emphasis(cut.recovery)[levels.owner])
            parts = [scaled[rows % cycle.order == k][:, levels.kept] for k in range(cycle.order)]
            classes = Classes(levels.pairs, rows, leading(parts, budget / count))
            return classes, projected(
                cut.recovery, levels, weights, vectors, classes.sector().basis
            )

        for classes, projection in each(span, range(count)):
            cut.classes.append(classes)
            cut.projections.append(projection)
        return cut

    @classmethod
    def restore(cls, recovery: Recovery, copies: int, arrays: Points) -> Self:
        order, cutoff = int(arrays["order"]), float(arrays["cutoff"])
        frames = checked_frames(arrays["frames"], (2, 2, 2))
        cycle, (states, rewards, weights) = Cycle(order, frames, arrays["permutation"]), recovery
        expect(2 <= order <= len(weights) and cycle.holds(rewards, states, weights), "the symmetry")
        pairs, bases = arrays["pairs"].tolist(), split("bases", arrays)
        expect(len(set(pairs)) * order == len(bases) > 0 and cutoff > 0, "the sectors")
        cut = cls(recovery, copies, cycle, cutoff)
        for index, (count, rows) in enumerate(zip(pairs, split("rows", arrays), strict=True)):
            cut.classes.append(Classes(count, rows.ravel(), bases[index * order :][:order]))
            sector = checked_sector(cut.classes[-1].sector(), copies)
            cut.projections.append(project(cut.recovery, cut.powers, sector, cutoff))
        return cut

    def stored(self) -> dict[str, np.ndarray]:
        pairs, rows, bases = zip(*self.classes, strict=True)
        arrays = self.cycle._asdict() | {"pairs": pairs, "cutoff": self.cutoff}
        joined = join("rows", [row[:, None] for row in rows])
        joined |= join("bases", [basis for each in bases for basis in each])
        return {name: np.asarray(value) for name, value in arrays.items()} | joined

    def blocks(self, recovery: Recovery) -> list[np.ndarray]:
        blocks = []
        for classes, projection in zip(self.classes, self.projections, strict=True):
            charges = (classes.labels()[:, None] - np.arange(recovery.outputs)).ravel()
            is_kept = (charges[:, None] - charges) % self.cycle.order == 0
            blocks.append(projection.block(recovery) * is_kept)
        return blocks

    def stacks(self) -> list[np.ndarray]:
        """The blocks in their graded form."""
        return [
            graded.gather(projection.block(self.recovery), classes.labels(), self.cycle.order)
            for classes, projection in zip(self.classes, self.projections, strict=True)
        ]

    def graded_chois(self, factors: Sequence[np.ndarray]) -> Sequence[np.ndarray]:
        """The whole blocks of the channel with these graded factors."""
        return _OnDemand(
            lambda factor, classes: graded.scatter(factor @ dagger(factor), classes.labels(), 2),
            factors,
            self.classes,
        )

    def certify(self, points: ChannelPoints, success: float | None) -> tuple[float, float, Any]:
        if success is not None:
            return super().certify(points, success)
        lower, upper, factors = 0.0, 0.0, []
        for stack, factor, duals in zip(self.stacks(), *points[:2], strict=True):
            order, size, _ = stack.shape
            has_shapes = factor.shape[:2] == (order, size) and duals.shape[1] == size // 2
            expect(has_shapes and len(duals) == order and 4 * factor.shape[2] >= size, "a shape")
            score, factor = graded.attained(stack, factor, 2)
            lower, upper = lower + score, upper + graded.dual_bound(stack, duals)
            factors.append(factor)
        return lower, upper, self.graded_chois(factors)

    def on_whole_blocks(self, points: ChannelPoints, success: float | None) -> ChannelPoints:
        if success is not None:
            return points
        pairs = zip(points.duals, self.classes, strict=True)
        return points._replace(duals=[graded.scatter(y, each.labels(), 1) for y, each in pairs])

    def as_map(self, chois: Sequence[np.ndarray], copies: int, deterministic: bool) -> SpinMap:
        target, received = self.cycle.frames

        def turned(choi: np.ndarray) -> np.ndarray:
            tensor = choi.reshape((len(choi) // 2, 2) * 2) @ dagger(target)
            return (target @ tensor.reshape(len(tensor), 2, -1)).reshape(choi.shape)

        subspaces = Subspaces(received.conj(), self.cutoff, _OnDemand(Classes.sector, self.classes))
        blocks = _OnDemand(turned, chois)
        return SpinMap(copies, (2, 2), blocks, self.powers.copies, deterministic, subspaces)

    def response(
        self, chois: Sequence[np.ndarray], multiplier: float
    ) -> tuple[np.ndarray, np.ndarray]:
        rewards = self.recovery.rewards - multiplier * np.eye(2)
        images = output_states(len(rewards), self.projections, chois, 2)
        slopes = state_slopes(self.powers, self.projections, chois, rewards, images)
        seen = np.stack([images, slopes])[:, self.orbit] * self.cycle.phases(self.turns)
        frames = self.cycle.frames[:, None]
        images, slopes = frames @ seen @ dagger(frames)
        return images, slopes


@dataclass(frozen=True)
class CyclicSectors(Truncated):
    name = "cyclic"
    cut = CyclicCut
