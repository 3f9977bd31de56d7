"""A class of superchannels on the full matrices: an exact member, and a bound by weak duality."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from flint import arb

from fapure_sdp.records.rigorous import balls
from fapure_sdp.records.rigorous.balls import Balls
from fapure_sdp.records.rigorous.choi import Transpose, positive_part
from fapure_sdp.records.rigorous.judging import bounded
from fapure_sdp.records.rigorous.stated import Stated, uses_of
from fapure_sdp.records.unreduced.matrices import (
    bob_transposed,
    reordered,
    transposed,
    without_last,
)
from fapure_sdp.records.unreduced.relaxations import Multipliers


@dataclass(frozen=True)
class Superchannels:
    """The maps from A to B and then from C to D, of the class "fa", "ppt", "ns" or "ppt-ns"."""

    task: Stated
    name: str

    @property
    def inputs(self) -> int:
        """The clean copies in A. A distributed task has a fixed input, and so none."""
        return 0 if self.task.distributed else self.task.inputs

    @property
    def dims(self) -> tuple[int, int, int, int]:
        """Those of A, B, C and D."""
        task, copies = self.task, self.task.copies
        return task.dim**self.inputs, task.sent**copies, task.received**copies, task.returned

    def member(self, choi: np.ndarray) -> Balls:
        """An exact superchannel near a matrix, as a tensor with two axes for each system."""
        a, b, c, d = self.dims
        matrix = self._projected(balls.hermitian(choi))
        matrix = matrix * (a * c / balls.trace(matrix))
        lack = balls.deficit(matrix, *(transpose(matrix) for transpose in self._transposes()))
        return (balls.shifted(matrix, lack) / (1 + b * d * lack)).reshape(self.dims * 2)

    def bound(self, dual: Multipliers) -> arb:
        """A fidelity that no member exceeds."""
        task, (a, b, c, d) = self.task, self.dims

        def support(on_recovered: Balls, on_accepted: Balls) -> arb:
            positive = balls.hermitian(dual.positive)
            total = positive
            for transpose, cut in zip(self._transposes(), dual.cuts, strict=True):
                total = total + transpose(positive_part(transpose(cut)))
            for noise, shares in task.alternatives(on_recovered):
                ends, uses = task.moment(self.inputs, shares), uses_of(noise)
                term = np.kron(ends, functools.reduce(np.kron, uses).conj().reshape(b * c, -1))
                total = total + reordered(term, (a, d, b, c), [0, 2, 3, 1])
            # A member X has the trace a c, and sees only the projection of `total`.
            mean = balls.trace(total) / len(total)
            slack = balls.shifted(positive - self._projected(total), mean)
            # No eigenvalue of X exceeds b d, which bounds its Frobenius norm.
            negative = balls.norm(slack - positive_part(balls.floats(slack)))
            charge = (arb(a * b * c * d).sqrt() * negative).min(a * c * balls.deficit(slack))
            return a * c * mean + charge + on_accepted.sum()

        return bounded(task, support, None if dual.prices is None else np.array(dual.prices), 0.0)

    def _transposes(self) -> list[Transpose]:
        """The partial transposes after which a member is positive."""
        task, found = self.task, []
        if self.name in ("ppt", "ppt-ns"):
            found.append(lambda matrix: transposed(matrix, self.dims, [2, 3]))
        if task.distributed and not task.as_written:
            sent, received = task.shares_sent, task.shares_received
            systems = sent * task.copies + received * task.copies + sent
            found.append(lambda matrix: bob_transposed(matrix, systems))
        return found

    def _projected(self, matrix: Balls) -> Balls:
        """The orthogonal projection onto the linear conditions of the class, which commute.

        Each says that once some systems are traced out, the matrix is the identity on another.
        """
        silent = [((1,), 0)] if self.name in ("ns", "ppt-ns") else []
        for traced, free in [((3,), 2), ((1, 2, 3), 0), *silent]:
            marginal = self._depolarised(matrix, traced)
            matrix = matrix - marginal + self._depolarised(marginal, [free])
        return matrix

    def _depolarised(self, matrix: Balls, systems: Sequence[int]) -> Balls:
        """The matrix with these systems replaced by the maximally mixed state."""
        order = [*(k for k in range(4) if k not in systems), *systems]
        size = math.prod(self.dims[k] for k in systems)
        rest = without_last(reordered(matrix, self.dims, order), size) / size
        dims = [self.dims[k] for k in order]
        return reordered(np.kron(rest, np.eye(size)), dims, np.argsort(order).tolist())
