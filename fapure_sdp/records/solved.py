"""A certificate with its problem, and what each independent check finds for it."""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fapure_sdp.errors import LimitError
from fapure_sdp.families.catalogue import find_protocol
from fapure_sdp.families.enclosing import Enclosed, nested
from fapure_sdp.families.interface import Bounds, Points, Program, as_chance
from fapure_sdp.families.maps import Map, Maps
from fapure_sdp.families.options import Settings
from fapure_sdp.physics.instance import Instance
from fapure_sdp.physics.setup import Setup
from fapure_sdp.records.claims import claim_of
from fapure_sdp.records.rederived.cases import Found
from fapure_sdp.records.unreduced.bound import BOUNDED, dual_bound
from fapure_sdp.records.unreduced.claim import Claim, Expanded

MOST_ROWS = 1024
# A sum over the cases takes cases × rows² products. This many take a few seconds.
_MOST_PRODUCTS = 1e10
# A case that is scored apart, or an alternative of the noise, costs as much as this many in a sum,
# on at least so many rows.
_APART, _FEWEST_ROWS = 100, 100


@dataclass(frozen=True, eq=False)
class Solved:
    """The points of a program, with the task and the class that they are said to answer."""

    setup: Setup
    settings: Settings
    program: Program
    instance: Instance
    points: Points
    success: float

    @property
    def definition(self) -> str | None:
        """That of the class's family."""
        return find_protocol(self.settings.protocol, self.setup.distributed).family.definition

    @functools.cached_property
    def claim(self) -> Claim:
        """The problem as plain arrays, with the given encoder if there is one."""
        claim = claim_of(self.setup, self.settings, self.success)
        if self.definition == "decoder" and self.settings.inputs is not None and self.protocol:
            return dataclasses.replace(claim, encoder=self.protocol.encoder)
        return claim

    @functools.cached_property
    def protocol(self) -> Expanded | None:
        """The full matrices of the protocol, if the problem and all of those are small."""
        return expanded(self.program.maps(*self._arguments)) if self.is_small() else None

    @property
    def _arguments(self) -> tuple[Instance, Points, float | None]:
        return self.instance, self.points, as_chance(self.success)

    def bounds(self) -> Bounds:
        """What the program's own check gives."""
        return self.program.bounds(*self._arguments)

    def is_small(self, most_rows: int = MOST_ROWS) -> bool:
        """Whether the performance operators fit, and take a few seconds at most."""
        setup, settings = self.setup, self.settings
        if settings.copies > math.log2(most_rows):
            return False
        levels = [setup.received**settings.copies, setup.dim ** (settings.inputs or 0)]
        if setup.is_haar or "jointly" in setup.forms:
            levels.append(setup.sent**settings.copies)
        rows = max(levels) * setup.dim**settings.outputs
        if rows > most_rows:
            return False
        cases = setup.alternatives * (1 if setup.is_haar else len(setup.ensemble(1)[1]))
        apart = cases if any(setup.wanted) else setup.alternatives
        return cases * rows**2 + _APART * apart * max(rows, _FEWEST_ROWS) ** 2 <= _MOST_PRODUCTS

    def unreduced_upper(self, slope: float | None = None) -> float | None:
        """The bound of the dual point on the full matrices; `None` if it cannot be put there.

        Args:
            slope: The multiplier of the success that the dual point must have, if any.
        """
        if not self.is_small():
            return None
        if self.definition not in BOUNDED:
            return self._relaxation_upper()
        is_coded = self.settings.inputs is not None or self.definition == "encoder"
        if is_coded and self.protocol is None:
            return None
        dual = self.program.dual(*self._arguments)
        if dual is None or (slope is not None and abs(dual.multiplier - slope) > 1e-12):
            return None
        return dual_bound(self.claim, dual)

    def _relaxation_upper(self) -> float | None:
        from fapure_sdp.records.handover import relaxations as handover
        from fapure_sdp.records.unreduced import relaxations

        program, setup, settings = self.program, self.setup, self.settings
        if isinstance(program, handover.GlobalSuperchannels | handover.GateSuperchannels):
            inputs = 0 if setup.distributed else settings.inputs or settings.copies
            if (setup.sent * setup.received) ** settings.copies * setup.dim ** (
                inputs + 1
            ) > MOST_ROWS:
                return None
            dual = handover.of_superchannels(program, self.instance, self.points)
            name = relaxations.ENCLOSING.get(settings.protocol, settings.protocol)
            return relaxations.superchannel_bound(
                dataclasses.replace(self.claim, protocol=name), dual
            )
        if not isinstance(program, handover.Relaxation):
            return None
        level = program.extensions.level
        if 2 ** ((level + 1) * (settings.copies + settings.outputs)) > MOST_ROWS:
            return None
        dual = handover.of_extension(program, self.instance, self.points)
        if setup.distributed:
            return relaxations.local_bound(self.claim, dual)
        return relaxations.code_bound(self.claim, dual, level)

    def rederived(self, step: Callable[[], object]) -> Found | None:
        """What the second implementation of the reductions finds; `None` where it has none."""
        setup, settings = self.setup, self.settings
        if self.definition != "decoder" or settings.inputs is not None or "jointly" in setup.forms:
            return None
        # One copy stands for all that are alike.
        listed = settings.copies if "per_copy" in setup.forms else 1
        claim = claim_of(setup, dataclasses.replace(settings, copies=listed), self.success)
        claim = dataclasses.replace(claim, copies=settings.copies)
        if not setup.distributed:
            from fapure_sdp.records.rederived.qubits import qubit_bounds

            return qubit_bounds(claim, self.program.layout(), self.points, step)
        from fapure_sdp.records.handover.pairs import pairs_points
        from fapure_sdp.records.rederived.pairs import pair_bounds, vote_bounds

        if self.program.name == "repetition":
            return vote_bounds(claim)
        points = pairs_points(self.program, self.instance, self.points)
        return points and pair_bounds(claim, points, step)

    def enclosing(self) -> list["Solved"] | None:
        """For a class that is searched, the programs that bound it; `None` for any other class."""
        if find_protocol(self.settings.protocol, self.setup.distributed).family.convex:
            return None
        bound: Enclosed | None = getattr(self.program, "bound", None)
        return (
            [self._enclosed(level, program) for level, _, program in bound.levels] if bound else []
        )

    def _enclosed(self, level: int, program: Program) -> "Solved":
        """Demands only exclude protocols, so a bound that leaves them out holds too.

        A local protocol is PPT whether it succeeds or fails, and can be made to fail more often.
        """
        settings, is_hierarchy = self.settings, hasattr(program, "extensions")
        success = getattr(self.program, "least_success", self.success)
        if is_hierarchy or self.setup.distributed:
            objective = "average" if is_hierarchy or success < 1 else settings.objective
            settings = dataclasses.replace(settings, objective=objective, no_harm=False)
        if self.setup.distributed and not is_hierarchy:
            settings = dataclasses.replace(settings, protocol="postp", ppt_failure=True)
        setup = dataclasses.replace(self.setup, wanted=settings.wanted)
        points = nested(self.points, level)
        return Solved(setup, settings, program, program.instance(setup), points, success)


def expanded(maps: Maps) -> Expanded | None:
    """The full matrices of a protocol, if all are small."""
    parts = {name: getattr(maps, name) for name in ("post", "encoder", "memory")}
    parts = {name: part for name, part in parts.items() if isinstance(part, Map)}
    dims: list[tuple[int, ...]] = [part.dims for part in parts.values()]
    if maps.superchannel is not None:
        dims.append(tuple(maps.superchannel.systems.values()))
    if max(map(math.prod, dims)) > MOST_ROWS:
        return None
    try:
        chois = {name: np.asarray(part.choi()) for name, part in parts.items()}
        superchannel = maps.superchannel and maps.superchannel.choi()
    except LimitError:
        return None
    shared = maps.memory if isinstance(maps.memory, np.ndarray) else None
    return Expanded(**chois, shared=shared, superchannel=superchannel)
