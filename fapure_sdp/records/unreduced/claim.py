"""What a result claims, as plain arrays, and the performance operators that follow from it.

A *case* is one state under one alternative of the noise. Each operator is a sum over the cases
with given weights, of shape (alternatives, states). All Haar states count as one state.
"""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fapure_sdp.records.unreduced.matrices import haar_moment, mixture, through_each, transposed
from fapure_sdp.tolerances import BOUND_RESOLUTION, CPTP_TOLERANCE


class Noise(NamedTuple):
    """One alternative of the noise, after the pre-processing. Each field lists the factors of a
    tensor product over the copies: one for each copy, or a single one if they are correlated.

    Attributes:
        states: The noisy density matrices, (states, c, c); `None` for Haar states.
        uses: The channels, or the noisy gates, as tensors (in, out, in, out); `None` if no encoder
            can act.
    """

    states: Sequence[np.ndarray] | None
    uses: Sequence[np.ndarray] | None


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
        definition: That of the class's family.
        protocol: The class's name, which tells apart the kinds of memory and of superchannel.
        targets: The kets, (states, d); `None` for all pure states.
        weights: The probability of each case.
        dim: The dimension of a target.
        shares_sent: Each party's dimension of what enters one use of the noise.
        shares_received: Each party's dimension of a noisy copy.
        inputs: The clean copies that an encoder gets.
        outputs: The copies that are returned.
        worst: Whether the least fidelity over the cases counts.
        floors: The fidelity that each case must reach, if any.
        encoder: The Choi matrix of the encoder that a decoder is given, if any.
    """

    definition: str
    protocol: str
    targets: np.ndarray | None
    weights: np.ndarray
    noises: Sequence[Noise]
    dim: int
    shares_sent: tuple[int, ...]
    shares_received: tuple[int, ...]
    copies: int
    inputs: int
    outputs: int
    success: float
    memory: int
    ppt_failure: bool
    as_written: bool
    worst: bool = False
    floors: np.ndarray | None = None
    encoder: np.ndarray | None = None

    @property
    def error(self) -> float:
        """How far a matrix may miss a constraint. A fidelity is divided by the success."""
        return CPTP_TOLERANCE * self.success + BOUND_RESOLUTION

    @property
    def distributed(self) -> bool:
        return len(self.shares_sent) > 1

    @property
    def sent(self) -> int:
        return math.prod(self.shares_sent)

    @property
    def received(self) -> int:
        return math.prod(self.shares_received)

    @property
    def returned(self) -> int:
        """The dimension of the output."""
        return self.dim**self.outputs

    def each_case(self) -> Iterator[np.ndarray]:
        """The weights that pick out each case in turn."""
        for index in range(self.weights.size):
            yield 1.0 * (np.arange(self.weights.size) == index).reshape(self.weights.shape)

    def alternatives(self, weights: np.ndarray) -> Iterator[tuple[Noise, np.ndarray]]:
        """Each alternative that these weights include, with the weights of its states."""
        pairs = zip(self.noises, weights, strict=True)
        return (pair for pair in pairs if pair[1].any() or not weights.any())

    def moment(self, inputs: int, weights: np.ndarray) -> np.ndarray:
        """Σ w (ψᵀ)^⊗inputs ⊗ ψ^⊗outputs over the states, which scores a channel on clean copies."""
        if self.targets is None:
            moment = weights[0] * haar_moment(self.dim, inputs + self.outputs)
            return transposed(moment, [self.dim**inputs, self.returned], [0])
        return mixture(weights, [self._pure.mT] * inputs + [self._pure] * self.outputs)

    def after_noise(self, weights: np.ndarray) -> np.ndarray:
        """Σ w ρᵀ ⊗ ψ^⊗outputs, which scores a map on the noisy copies ρ."""
        total = np.zeros(())
        for (states, uses), shares in self.alternatives(weights):
            if states is not None and self.encoder is None:
                factors = [state.mT for state in states] + [self._pure] * self.outputs
                total = total + mixture(shares, factors)
                continue
            assert uses is not None
            sent = self.moment(self.copies if self.encoder is None else self.inputs, shares)
            if self.encoder is not None:
                encoder = self.encoder.reshape((self.dim**self.inputs, self.sent**self.copies) * 2)
                sent = through_each(sent, [encoder.conj()], 1)
            total = total + through_each(sent, [use.conj() for use in uses], 1)
        return total

    def before_noise(self, weights: np.ndarray, kept: int) -> np.ndarray:
        """What scores a channel on the clean copies, where one noisy copy is kept. Its output is
        that copy alone, unless the noise is correlated."""
        total, dim, clean = np.zeros(()), self.dim, self.dim**self.inputs
        is_joint = any(len(noise.uses or ()) < self.copies for noise in self.noises)
        for (_, uses), shares in self.alternatives(weights):
            assert uses is not None
            moment = self.moment(self.inputs, shares)
            if is_joint:
                others = np.eye(dim**kept), np.eye(dim ** (self.copies - kept - 1))
                moment = np.einsum(
                    "aiAI,xX,yY->axiyAXIY", moment.reshape((clean, dim) * 2), *others
                )
                moment = moment.reshape(clean * dim**self.copies, -1)
            adjoints = [use.T for use in (uses if is_joint else [uses[kept]])]
            total = total + through_each(moment, adjoints, clean)
        return total

    def unpurified(self, weights: np.ndarray) -> np.ndarray:
        """For each copy, the weighted sum of its fidelities with no protocol and no encoder."""
        if self.targets is not None and all(
            len(n.states or ()) == self.copies for n in self.noises
        ):
            states = np.array([noise.states for noise in self.noises])
            return np.einsum("ks,kcsij,sji->c", weights, states, self._pure).real
        operator, dim = dataclasses.replace(self, encoder=None).after_noise(weights), self.dim
        shapes = ((dim**k, dim, dim ** (self.copies - k - 1), dim) * 2 for k in range(self.copies))
        return np.real([np.einsum("xiyixjyj", operator.reshape(shape)) for shape in shapes])

    def best_copy(self) -> int:
        """The first of the copies whose unpurified fidelity is the highest on average."""
        averages = self.unpurified(self.weights)
        return int((averages >= averages.max() - BOUND_RESOLUTION).argmax())

    @property
    def _pure(self) -> np.ndarray:
        assert self.targets is not None
        return self.targets[:, :, None] * self.targets[:, None].conj()
