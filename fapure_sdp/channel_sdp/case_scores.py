"""Channels on several blocks, scored apart for each case, and the face that a floor of 1 leaves."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fapure_sdp.arrays import Tensor, dagger, hermitian_part, inner, kron, namespace, trace
from fapure_sdp.channel_sdp.program import channel_chois, dual_bound, instrument_chois
from fapure_sdp.errors import InputError

# A direction is excluded from a face only if its eigenvalue is this large, beside the largest and
# in itself, since the eigenvectors of smaller ones are not accurate. A larger face is still valid.
_CLEAR_SHARE, _CLEAR_VALUE = 1e-4, 1e-12


@dataclass(frozen=True, eq=False)
class BlockScores:
    """The `Scores` of a program over channels. Its protocol is the Choi matrix on each block.

    Its points are a "factor k" and a "dual k" for block k, as in `ChannelPoints`. A probabilistic
    program has one more output level in those, which means failure.

    Attributes:
        states: For each block, its part of each case's transposed input: (cases, inputs, inputs).
        rewards: Each case's observable on the output, between 0 and 1: (cases, outputs, outputs).
        perfect: Which cases have a floor of 1, if any. Those confine the protocol to a face.
    """

    states: Sequence[Tensor]
    rewards: Tensor
    probabilistic: bool
    perfect: np.ndarray | None = None
    uncertainty: float = 0.0

    @property
    def outputs(self) -> int:
        return self.rewards.shape[-1]

    @property
    def levels(self) -> int:
        """The outputs, and failure if that is allowed."""
        return self.outputs + self.probabilistic

    @property
    def dtype(self) -> Any:
        return np.result_type(self.rewards.dtype, *(block.dtype for block in self.states))

    def images(self, protocol: Sequence[Tensor]) -> Tensor:
        """The unnormalised output in each case."""
        xp, total = namespace(self.rewards, *self.states, *protocol), 0.0
        for choi, block in zip(protocol, self.states, strict=True):
            tensor = choi.reshape((block.shape[-1], self.outputs) * 2)
            total = total + xp.tensordot(block, tensor, ((1, 2), (2, 0)))
        return total

    def attained(self, protocol: Sequence[Tensor]) -> tuple[Tensor, Tensor]:
        images = self.images(protocol)
        return inner(self.rewards, images), trace(images) if self.probabilistic else None

    def protocol(
        self, points: Mapping[str, np.ndarray], weights: np.ndarray, success: float | None
    ) -> list[Tensor]:
        chois = channel_chois(self._points("factor", points, self.levels), self.levels)
        if success is None:
            return chois
        return instrument_chois(chois, self.operators(0 * weights, weights), self.outputs, success)

    def shapes(self) -> list[tuple[tuple[int, ...], Any]]:
        return [((block.shape[-1] * self.outputs,) * 2, self.dtype) for block in self.states]

    def operators(self, on_recovered: np.ndarray, on_accepted: np.ndarray) -> list[np.ndarray]:
        """On each block, the operator on inputs ⊗ `levels` that gives this weighted sum."""
        rewards = np.zeros((len(self.rewards), self.levels, self.levels), self.rewards.dtype)
        rewards[:, : self.outputs, : self.outputs] = on_recovered[:, None, None] * self.rewards
        rewards[:, range(self.outputs), range(self.outputs)] += on_accepted[:, None]
        used = np.flatnonzero(rewards.any(axis=(1, 2)))
        sums = (np.tensordot(block[used], rewards[used], (0, 0)) for block in self.states)
        return [s.swapaxes(1, 2).reshape(len(s) * self.levels, -1) for s in sums]

    @functools.cached_property
    def faces(self) -> list[np.ndarray] | None:
        """On each block, orthonormal columns that span every protocol that meets the floors of 1.

        Such a protocol never errs on those cases, so it avoids the range of their error operator.
        Without this restriction the dual optimum is not attained.
        """
        if self.perfect is None or not self.perfect.any():
            return None
        faces = []
        for errors in self.operators(-1.0 * self.perfect, 1.0 * self.perfect):
            values, vectors = np.linalg.eigh(errors)
            faces.append(vectors[:, values <= max(_CLEAR_SHARE * values[-1], _CLEAR_VALUE)])
        return faces

    def duals(self, points: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        """The Y of each block."""
        return [hermitian_part(dual) for dual in self._points("dual", points, 1)]

    def support(
        self, on_recovered: np.ndarray, on_accepted: np.ndarray, points: Mapping[str, np.ndarray]
    ) -> float:
        operators, duals = self.operators(on_recovered, on_accepted), self.duals(points)
        for k, face in enumerate(self.faces or ()):
            # Off the face the slack does not count, so there it is made larger than any other.
            lifted, inside = kron(duals[k], np.eye(self.levels)), face @ dagger(face)
            slack = lifted - operators[k]
            outside = np.linalg.norm(slack) * (np.eye(len(inside)) - inside)
            operators[k] = lifted - inside @ slack @ inside - outside
        return float(sum(dual_bound(*pair) for pair in zip(operators, duals, strict=True)))

    def _points(self, name: str, points: Mapping[str, np.ndarray], levels: int) -> list[np.ndarray]:
        found = [np.asarray(points.get(f"{name} {k}", ())) for k in range(len(self.states))]
        for point, block in zip(found, self.states, strict=True):
            inputs = block.shape[-1]
            fits = point.ndim == 2 and len(point) == inputs * levels and point.dtype.kind in "fc"
            if fits and name == "dual":
                fits = point.shape[1] == inputs
            if not (fits and inputs <= point.shape[1] * levels and (abs(point) < 1e100).all()):
                raise InputError(f"The certificate does not fit its task: a {name} is wrong.")
        return found


def block_points(factors: Sequence[Tensor], duals: Sequence[Tensor]) -> dict[str, np.ndarray]:
    """Factors and duals under the names that `BlockScores` reads."""
    named = {"factor": factors, "dual": duals}
    return {f"{name} {k}": array for name in named for k, array in enumerate(named[name])}
