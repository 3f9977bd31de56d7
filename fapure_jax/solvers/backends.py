"""The one interface of a solver, its three kinds, and the names that `solver` may take.

Each kind imports its methods when it first needs them: a small solve takes less time than that.
"""

import abc
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import jax
import numpy as np

from fapure_jax.runtime import is_traced
from fapure_jax.solvers.channel import blockwise
from fapure_jax.solvers.host import on_host, on_host_if
from fapure_sdp.channel_sdp.program import ChannelBounds, ChannelPoints, ChannelProgram, certify
from fapure_sdp.conic.outside_solvers import (
    AUTO,
    BUNDLED,
    OWN,
    OutsideSolver,
    installed,
    outside_solver,
)
from fapure_sdp.errors import unknown_name
from fapure_sdp.limits import memory_budget
from fapure_sdp.tolerances import BOUND_RESOLUTION
from fapure_sdp.watch import current_watch

if TYPE_CHECKING:
    from fapure_jax.solvers.conic.bracket import Bracket, Stop
    from fapure_sdp.conic.certificate import Goal
    from fapure_sdp.conic.feasible import FeasibleSet

Channels = tuple[ChannelBounds, ChannelPoints]

_BASE_BYTES = 4e8
_BYTES_PER_ENTRY = 4000
# No solver narrows a gap that is all rounding.
_ROUNDING_GAP = 10 * BOUND_RESOLUTION
# A fall-back that needs more memory than this would also take many minutes.
_MOST_FALL_BACK_BYTES = 1e9


class Backend(abc.ABC):
    """A solver. It gives points and the bounds that they prove, whether or not it converged.

    `rough` says that only the value and its gradient are wanted, as in a search, so that
    fall-backs which are slow to compile may be left out.

    Attributes:
        name: What a result reports.
        compiles: Whether it joins a traced program. If not, it is called back on the host, one
            instance at a time, and `channels` takes concrete programs only.
    """

    name: str
    compiles: ClassVar[bool]

    @abc.abstractmethod
    def conic(self, feasible: "FeasibleSet", goal: "Goal", stop: "Stop", rough: bool) -> "Bracket":
        """Solve a program on a feasible set. The dual point is given as it is stored."""

    @abc.abstractmethod
    def channels(self, program: ChannelProgram, outputs: int, tol: float, rough: bool) -> Channels:
        """Solve a program over channels."""

    def conic_bytes(self, variables: float, cone_sizes: Sequence[int]) -> float:
        """About the memory that `conic` takes."""
        entries = sum(float(size) ** 2 for size in cone_sizes)
        return _BASE_BYTES + _BYTES_PER_ENTRY * (entries + variables)

    @abc.abstractmethod
    def channel_bytes(
        self, inputs: Sequence[int], outputs: int, is_complex: bool, probabilistic: bool
    ) -> float:
        """About the memory that `channels` takes, for blocks with these input dimensions."""


class Own(Backend):
    """Our methods: on NumPy for a concrete program, and compiled for a traced one.

    The interior-point method of `conic` runs only where it fits, so it never causes a refusal.
    """

    name, compiles = OWN, True

    def conic(self, feasible: "FeasibleSet", goal: "Goal", stop: "Stop", rough: bool) -> "Bracket":
        from fapure_jax.solvers.conic import schedule

        return schedule.solve(feasible, goal, stop)

    def channels(self, program: ChannelProgram, outputs: int, tol: float, rough: bool) -> Channels:
        return blockwise.solve(program, outputs, tol, rough)

    def channel_bytes(
        self, inputs: Sequence[int], outputs: int, is_complex: bool, probabilistic: bool
    ) -> float:
        stored = blockwise.stored_bytes(inputs, outputs + probabilistic, is_complex)
        return stored + probabilistic * (blockwise.coupled_bytes(inputs, is_complex) + 4 * stored)


@dataclass(frozen=True)
class ThroughCvxpy(Backend):
    """An outside solver, on the same reduced programs."""

    solver: OutsideSolver
    compiles = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", self.solver.name)

    def conic(self, feasible: "FeasibleSet", goal: "Goal", stop: "Stop", rough: bool) -> "Bracket":
        from fapure_jax.solvers.conic.bracket import Bracket
        from fapure_sdp.conic.through_cvxpy import solve

        stored = sum(cone.size**2 for cone in feasible.cones)
        shapes = (
            jax.ShapeDtypeStruct(s, float) for s in ((), (), (feasible.variables,), (stored,))
        )

        def on_values(goal: "Goal") -> Bracket:
            return Bracket(*solve(feasible, goal, self.solver, stop.tol))

        return on_host(on_values, Bracket(*shapes), goal)

    def channels(self, program: ChannelProgram, outputs: int, tol: float, rough: bool) -> Channels:
        return self.improve(program, outputs, tol, None)

    def improve(
        self, program: ChannelProgram, outputs: int, tol: float, start: ChannelPoints | None
    ) -> Channels:
        """`channels`, keeping whichever of these points are better than its own."""
        from fapure_sdp.channel_sdp.through_cvxpy import solve_channels

        program = jax.tree.map(np.asarray, program)
        points = solve_channels(program, outputs, tol, self.solver, start)
        return certify(program, points, outputs), points

    def conic_bytes(self, variables: float, cone_sizes: Sequence[int]) -> float:
        needed = super().conic_bytes(variables, cone_sizes)
        if self.solver.is_first_order:
            return 3 * needed
        # A dense block for each cone, and the fill-in between them.
        return needed + 16 * sum(float(size) ** 4 for size in cone_sizes) + 32.0 * variables**2

    def channel_bytes(
        self, inputs: Sequence[int], outputs: int, is_complex: bool, probabilistic: bool
    ) -> float:
        sizes = np.asarray(inputs, float) * (outputs + probabilistic)
        entries = (sizes * (1 + is_complex)) ** 2 / 2
        work = 3000 * entries + 64 * entries**2 * (not self.solver.is_first_order)
        stored = blockwise.stored_bytes(inputs, outputs + probabilistic, is_complex)
        return stored + (work.sum() if probabilistic else work.max())


@dataclass(frozen=True)
class FallingBack(Own):
    """Our methods and, where they leave the gap open, another solver. Each bound is the better."""

    second: ThroughCvxpy

    def conic(self, feasible: "FeasibleSet", goal: "Goal", stop: "Stop", rough: bool) -> "Bracket":
        found = super().conic(feasible, goal, stop, rough)

        def needs() -> float:
            # The real form of a complex cone is twice as large.
            sizes = [cone.size * (1 + cone.is_complex) for cone in feasible.cones]
            return self.second.conic_bytes(feasible.variables, sizes)

        def again(found: "Bracket", goal: "Goal") -> "Bracket":
            second = self.second.conic(feasible, goal, stop, rough)
            return self._noted(found, found.tightened(second))

        is_open = ~(found.gap <= max(stop.tol, _ROUNDING_GAP)) & ~found.meets(stop)
        return found if rough else _where_open(is_open, needs, again, found, goal)

    def channels(self, program: ChannelProgram, outputs: int, tol: float, rough: bool) -> Channels:
        bounds, _ = found = super().channels(program, outputs, tol, rough)

        def needs() -> float:
            blocks, _, success = program
            inputs = [b.shape[-1] // outputs for b in blocks for _ in np.ndindex(b.shape[:-2])]
            is_complex = np.iscomplexobj(blocks[0])
            return self.second.channel_bytes(inputs, outputs, is_complex, success is not None)

        def again(found: Channels, program: ChannelProgram) -> Channels:
            better, points = self.second.improve(program, outputs, tol, found[1])
            return self._noted(found[0], better), points

        is_open = ~(bounds.upper - bounds.lower <= max(tol, _ROUNDING_GAP))
        return found if rough else _where_open(is_open, needs, again, found, program)

    def _noted(self, before: Any, after: Any) -> Any:
        if after.upper - after.lower < before.upper - before.lower:
            current_watch().fall_backs.add(self.second.name)
        return after


def _where_open(
    is_open: Any, needs: Callable[[], float], again: Callable[..., Any], found: Any, data: Any
) -> Any:
    """`again(found, data)` where the gap is open, if the bytes that it `needs` are affordable."""
    # A callback would keep a study's batch out of the compilation cache.
    is_left = current_watch().is_batch if is_traced(is_open) else not is_open
    if is_left or needs() > min(_MOST_FALL_BACK_BYTES, memory_budget()):
        return found
    return on_host_if(is_open, again, found, data)


_OURS = {AUTO: FallingBack(ThroughCvxpy(outside_solver("clarabel"))), OWN: Own()}


@functools.cache
def backend(solver: str) -> Backend:
    """The solver with a name that `as_solver` has given."""
    return _OURS.get(solver) or ThroughCvxpy(outside_solver(solver))


def as_solver(solver: object) -> str:
    """`solver` as "auto", "jax", or the lower-case name of an SDP solver that cvxpy has."""
    name = solver.lower() if isinstance(solver, str) else ""
    # cvxpy takes about a second to import, so it is asked only about other names.
    if name not in [*_OURS, *BUNDLED] and name not in installed():
        raise unknown_name("solver", solver, [*_OURS, *installed()])
    return name
