"""What the truncated programs share: some subspaces, and the bounds that points give there."""

import abc
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np

from fapure_sdp.channel_sdp.program import ChannelPoints, certify
from fapure_sdp.families.interface import Points
from fapure_sdp.families.recovery.blocks import Recovery, recovery_program
from fapure_sdp.families.recovery.certificate import (
    check_shapes,
    expect,
    final_bounds,
    fitting,
    is_thinned,
    stored_points,
)
from fapure_sdp.families.recovery.dual import expanded_dual
from fapure_sdp.families.recovery.maps import SectorMap
from fapure_sdp.families.recovery.program import OnBlocks, Proven
from fapure_sdp.families.recovery.truncation import Retained, widen
from fapure_sdp.physics.dual import Dual

# Applies a function to each of some independent jobs.
ForEach: TypeAlias = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


class Size(NamedTuple):
    """The bytes that building some blocks takes, and about how many inputs each has.

    Attributes:
        order: The number of classes that a deterministic program splits the inputs into.
    """

    building: float
    inputs: list[int]
    order: int = 1


class Cut(abc.ABC):
    """The subspaces that a protocol acts on, and a recovery problem's part in them.

    Attributes:
        recovery: The problem that `blocks` takes, which may be a symmetric ensemble's reduced form.
    """

    recovery: Recovery

    @property
    @abc.abstractmethod
    def retained(self) -> Sequence[Retained]:
        """What the subspaces hold of the problem."""

    @classmethod
    @abc.abstractmethod
    def suits(cls, recovery: Recovery, copies: int, budget: float) -> bool:
        """Whether it applies, and leaves a smaller program than whole blocks."""

    @classmethod
    @abc.abstractmethod
    def size(cls, recovery: Recovery, copies: int, budget: float) -> Size:
        """What `choose` would give, found without building it."""

    @classmethod
    @abc.abstractmethod
    def choose(cls, recovery: Recovery, copies: int, budget: float, each: ForEach) -> Self:
        """Subspaces that drop a weight of at most `budget`, and distort by at most as much."""

    @classmethod
    @abc.abstractmethod
    def restore(cls, recovery: Recovery, copies: int, arrays: Points) -> Self:
        """The inverse of `stored`, which trusts nothing."""

    @abc.abstractmethod
    def stored(self) -> dict[str, np.ndarray]:
        """The subspaces as a few named arrays."""

    @abc.abstractmethod
    def blocks(self, recovery: Recovery) -> Sequence[np.ndarray]:
        """The blocks of Ξ in the subspaces, for the own `recovery` with any rewards."""

    @abc.abstractmethod
    def as_map(self, chois: Sequence[np.ndarray], copies: int, deterministic: bool) -> SectorMap:
        """The map on `copies` copies, no fewer than it reads, that has these blocks."""

    def response(
        self, chois: Sequence[np.ndarray], multiplier: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each state's output, and the slope in that state of its score less the multiplier."""
        raise NotImplementedError

    def certify(self, points: ChannelPoints, success: float | None) -> tuple[float, float, Any]:
        """The bounds that the points prove on the blocks, and the blocks of the protocol."""
        program = recovery_program(self.blocks, self.recovery, success)
        check_shapes(program, points, self.recovery.outputs)
        return certify(program, points, self.recovery.outputs)

    def on_whole_blocks(self, points: ChannelPoints, success: float | None) -> ChannelPoints:
        """The dual points in the shapes of `blocks`."""
        return points


@dataclass(frozen=True)
class Truncated(OnBlocks):
    """One channel on each subspace of a `Cut`. What that leaves out is added to the gap.

    Attributes:
        used: The copies that the protocol reads, as in `SchurBlocks`.
    """

    used: int

    cut: ClassVar[type[Cut]]

    def proven(self, recovery: Recovery, points: Points, success: float | None) -> Proven:
        asked = success or 1.0
        with fitting():
            expect(1 <= self.used <= self.copies, "the number of copies used")
            solved = None if is_thinned(recovery, self.used, self.copies, asked) else success
            cut, found = self.cut.restore(recovery, self.used, points), stored_points(points)
            lower, upper, chois = cut.certify(found, solved)
        lower, upper = widen(lower, upper, cut.retained, float(found.multiplier), solved or 1.0)
        share = asked / (solved or 1.0)

        def best() -> SectorMap:
            scaled = chois if share == 1 else [choi * share for choi in chois]
            return cut.as_map(scaled, self.copies, success is None)

        def dual() -> Dual:
            program = recovery_program(cut.blocks, cut.recovery, solved)
            whole = cut.on_whole_blocks(found, solved)
            return expanded_dual(program, whole, recovery.outputs, best().embeddings())

        bounds = final_bounds(recovery, lower, upper, self.used, self.copies, asked)
        return Proven(*bounds, best, dual)
