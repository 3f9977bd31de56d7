"""What a result claims, as plain arrays, and the performance operators that follow from it."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fapure_sdp.records.unreduced.matrices import haar_moment, mixture, through, transposed
from fapure_sdp.tolerances import BOUND_RESOLUTION, CPTP_TOLERANCE


class Ensemble(NamedTuple):
    """Kets (states, d), their probabilities, and their noisy density matrices."""

    targets: np.ndarray
    weights: np.ndarray
    noisy: np.ndarray


class Expanded(NamedTuple):
    """The full Choi matrices of the parts that a protocol has. `shared` is an entangled state."""

    post: np.ndarray | None = None
    encoder: np.ndarray | None = None
    memory: np.ndarray | None = None
    shared: np.ndarray | None = None
    superchannel: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Claim:
    """A task, and the class in which its protocol is said to be.

    Attributes:
        ensemble: `None` for all pure states.
        channel: The Choi matrix of the pre-processing and the noise on one copy, or that of the
            noisy gate; `None` if no encoder can act.
        dim: The dimension of a target.
        sent: That of what enters one use of the noise.
        received: That of a noisy copy.
        inputs: The clean copies that an encoder gets.
        outputs: The copies that are returned.
        encoder: The Choi matrix of the encoder that "postp" is given, if any.
    """

    protocol: str
    distributed: bool
    ensemble: Ensemble | None
    channel: np.ndarray | None
    dim: int
    sent: int
    received: int
    copies: int
    inputs: int
    outputs: int
    success: float
    memory: int
    ppt_failure: bool
    as_written: bool
    encoder: np.ndarray | None = None

    @property
    def error(self) -> float:
        """How far a matrix may miss a constraint. A fidelity is divided by the success."""
        return CPTP_TOLERANCE * self.success + BOUND_RESOLUTION

    @property
    def returned(self) -> int:
        """The dimension of the output."""
        return self.dim**self.outputs

    @property
    def noise(self) -> np.ndarray:
        """`channel` as a tensor (in, out, in, out)."""
        assert self.channel is not None
        return self.channel.reshape((self.sent, self.received) * 2)

    def moment(self, inputs: int) -> np.ndarray:
        """Σ w (ψᵀ)^⊗inputs ⊗ ψ^⊗outputs, which scores a channel on clean copies."""
        if self.ensemble is None:
            moment = haar_moment(self.dim, inputs + self.outputs)
            return transposed(moment, [self.dim**inputs, self.returned], [0])
        pure = self._pure(self.ensemble)
        return mixture(self.ensemble.weights, [pure.mT] * inputs + [pure] * self.outputs)

    @functools.cached_property
    def after_noise(self) -> np.ndarray:
        """Σ w (ρᵀ)^⊗copies ⊗ ψ^⊗outputs, which scores a map on the noisy copies."""
        if self.encoder is not None:
            encoder = self.encoder.reshape((self.dim**self.inputs, self.sent**self.copies) * 2)
            sent = through(self.moment(self.inputs), encoder.conj(), 1)
            return through(sent, self.noise.conj(), 1, self.copies)
        if self.ensemble is None:
            return through(self.moment(self.copies), self.noise.conj(), 1, self.copies)
        _, weights, noisy = self.ensemble
        pure = self._pure(self.ensemble)
        return mixture(weights, [noisy.mT] * self.copies + [pure] * self.outputs)

    def before_noise(self) -> np.ndarray:
        """What scores a channel from the clean copies to the one copy that is sent and kept."""
        return through(self.moment(self.inputs), self.noise.T, self.dim**self.inputs)

    @staticmethod
    def _pure(ensemble: Ensemble) -> np.ndarray:
        return ensemble.targets[:, :, None] * ensemble.targets[:, None].conj()
