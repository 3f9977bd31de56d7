"""A recovery problem on its Schur-Weyl blocks, whole or truncated."""

import abc
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fapure_sdp.arrays import inner, trace
from fapure_sdp.families.interface import Bounds, Points, Program, Question
from fapure_sdp.families.layouts import Fixed
from fapure_sdp.families.maps import KeepFirst, Maps
from fapure_sdp.families.recovery.blocks import Recovery, after_noise, before_noise, ceiling
from fapure_sdp.families.recovery.certificate import Proof, prove
from fapure_sdp.families.recovery.dual import ceiling_dual, expanded_dual
from fapure_sdp.families.recovery.maps import IntoFirstCopy, SchurMap, SectorMap, SpinMap
from fapure_sdp.families.recovery.spin import TensorPowers
from fapure_sdp.families.recovery.table_rounding import is_table_rounding
from fapure_sdp.physics.dual import Dual
from fapure_sdp.physics.instance import Instance
from fapure_sdp.symmetry.young import symmetric_dimension


class Proven(NamedTuple):
    """What a certificate proves. Its map and its dual point on the full copies come on call."""

    lower: float
    upper: float
    best: Callable[[], SectorMap]
    dual: Callable[[], Dual]


@dataclass(frozen=True)
class OnBlocks(Program):
    """One channel on each block of a `Recovery`.

    Attributes:
        form: "postp" or "prep".
    """

    form: Fixed[str]

    method = "channels"

    def recovery(self, instance: Instance) -> Recovery:
        return before_noise(instance) if self.form == "prep" else after_noise(instance)

    @abc.abstractmethod
    def proven(self, recovery: Recovery, points: Points, success: float | None) -> Proven:
        """Rebuild the blocks from the problem, and bound them with the points."""

    def bounds(self, instance: Instance, points: Points, success: float | None) -> Bounds:
        return self.proven(self.recovery(instance), points, success)[:2]

    def dual(self, instance: Instance, points: Points, success: float | None) -> Dual:
        recovery = self.recovery(instance)
        proven = self.proven(recovery, points, success)
        if proven.upper == ceiling(recovery, self.copies, success or 1.0):
            return ceiling_dual(recovery, self.copies, success)
        return proven.dual()

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        recovery = self.recovery(instance)
        best = self.proven(recovery, points, success).best()

        def by_state() -> np.ndarray:
            images = best.images(recovery.states)
            return inner(recovery.rewards, images) / np.maximum(trace(images), 1e-300)

        if self.form == "prep":
            return Maps(
                by_state, encoder=IntoFirstCopy(best), post=KeepFirst(self.copies, best.copy_dims)
            )
        return Maps(by_state, post=best)

    def seconds(self, question: Question) -> float:
        dim = question.setup.dim
        if dim == 2:
            return 1.0 + 5e-4 * self._useful_copies(question)
        return 2.0 + 2e-4 * min(symmetric_dimension(dim * dim, self.copies), 10**12)

    def _useful_copies(self, question: Question) -> int:
        """About the copies that a solve reads: states that are told apart by then need no more."""
        if question.setup.is_haar:
            return self.copies
        from fapure_sdp.families.recovery.truncation import useful_copies

        recovery = self.recovery(self.instance(question.setup))
        return useful_copies(recovery, self.copies, question.settings.tol / 100)


@dataclass(frozen=True)
class SchurBlocks(OnBlocks):
    """One channel for each Young diagram.

    Attributes:
        reduction: "full" for every Schur-Weyl block, or "spin" for truncated qubit sectors.
        used: The copies that the protocol reads. Where that is not all of them, more would not
            help, and the upper bound is `ceiling`.
    """

    reduction: str
    used: int

    def _prove(
        self,
        recovery: Recovery,
        points: Points,
        success: float | None,
        arithmetic: type[TensorPowers] = TensorPowers,
    ) -> Proof:
        layout = self.reduction, self.used
        return prove(recovery, *layout, points, self.copies, success or 1.0, arithmetic)

    def proven(self, recovery: Recovery, points: Points, success: float | None) -> Proven:
        proof = self._prove(recovery, points, success)
        dims = recovery.states.shape[-1], recovery.outputs
        common = self.copies, dims, tuple(proof.chois), self.used, success is None
        best = SchurMap(*common) if proof.subspaces is None else SpinMap(*common, proof.subspaces)

        def dual() -> Dual:
            return expanded_dual(proof.program, proof.points, recovery.outputs, best.embeddings())

        return Proven(proof.lower, proof.upper, lambda: best, dual)

    def explains(
        self,
        instance: Instance,
        points: Points,
        success: float | None,
        saved: Bounds,
        found: Bounds,
    ) -> bool:
        again = functools.partial(self._prove, self.recovery(instance), points, success)
        is_truncated = self.reduction == "spin"
        return is_truncated and is_table_rounding(self.used, success or 1.0, saved, found, again)
