"""The fidelity of an explicit encoder and decoder around a link, for a batch of protocols.

The encoder takes A, the span of its inputs, to B. The link takes B to C, and the decoder takes C to
the output D. A memory is one more system of the link. With shared entanglement, the encoder's half
E is a further input instead, and the other half reaches the decoder as if E had been sent whole.

A channel is kept as a matrix with orthonormal rows: a row for each input level, and a column for
each output level and Kraus operator. The encoder has one such matrix, whose columns run over the
link's blocks first, and the decoder has one for each block.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fapure_sdp.arrays import Tensor, dagger, namespace, projector
from fapure_sdp.families.assisted.links import Link
from fapure_sdp.families.maps import Maps, given_success


class Slopes(NamedTuple):
    """The derivatives of a score in the entries of an ensemble, a Choi matrix and an encoder.

    The first is also the Choi tensor of the whole protocol.
    """

    ensemble: np.ndarray
    channel: np.ndarray | None = None
    encoder: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class Network:
    """What surrounds a protocol.

    Encoders have the shape (batch, 1, rows, columns), and decoders (batch, blocks, rows, columns).

    Attributes:
        ensemble: The average of conj(ψ) ⊗ ψ^⊗k as a projector, with the axes D A D A.
        shared: The dimension of each half of the shared state; 1 if there is none.
        offset: What `fidelities` adds, for a part of the ensemble that was taken out.
    """

    ensemble: np.ndarray
    link: Link
    shared: int = 1
    offset: float = 0.0

    @property
    def outputs(self) -> int:
        return len(self.ensemble)

    @property
    def span(self) -> int:
        return self.ensemble.shape[1]

    @functools.cached_property
    def levels(self) -> np.ndarray:
        """Which levels of each block the encoder may fill, as opposed to padding."""
        sizes = np.array(self.link.sent)[:, None] // self.shared
        return np.arange(sizes[0, 0]) < sizes

    def kraus(self, encoders: np.ndarray) -> np.ndarray:
        """The amplitudes that enter the link, with the axes (batch, block, level, Kraus, A)."""
        tensor = encoders.reshape(len(encoders), self.span, self.shared, *self.levels.shape, -1)
        shape = len(encoders), len(self.link.sent), self.link.sent[0], -1, self.span
        return (tensor * self.shared**-0.5).transpose(0, 3, 4, 2, 5, 1).reshape(shape)

    def weighted(self, kraus: np.ndarray) -> np.ndarray:
        """Those times the ensemble, as matrices from (level, D, D) to (Kraus, A)."""
        batch, blocks, size, rank, span = kraus.shape
        product = kraus.reshape(-1, span) @ self.ensemble.swapaxes(0, 1).reshape(span, -1)
        product = product.reshape(batch, blocks, size, rank, -1, span).swapaxes(3, 4)
        return product.reshape(batch, blocks, -1, rank * span)

    def sent(self, kraus: np.ndarray, weighted: np.ndarray) -> np.ndarray:
        """The ensemble after the encoder, as the link takes it: its batch runs over D D too."""
        batch, blocks, size = kraus.shape[:3]
        product = weighted @ dagger(kraus.reshape(batch, blocks, size, -1))
        product = product.reshape(batch, blocks, size, -1, size).transpose(1, 2, 4, 0, 3)
        return product.reshape(blocks, size, size, -1)

    def effects(self, decoders: np.ndarray) -> np.ndarray:
        """The decoders' Choi matrices, as the link takes them."""
        batch, blocks, size = decoders.shape[:3]
        factors = decoders.reshape(batch, blocks, size * self.outputs, -1)
        chois = (factors @ dagger(factors)).reshape(batch, blocks, *(size, self.outputs) * 2)
        return chois.transpose(1, 2, 4, 0, 3, 5).reshape(blocks, size, size, -1)

    def decoding(self, sent: np.ndarray) -> np.ndarray:
        """The performance operator Ξ that the decoder faces in each block."""
        received, outputs = self.link.forward(sent), self.outputs
        blocks, size = received.shape[:2]
        tensor = received.reshape(blocks, size, size, -1, outputs, outputs)
        return tensor.transpose(3, 0, 2, 5, 1, 4).reshape(-1, blocks, *[size * outputs] * 2)

    def rewards(self, decoders: np.ndarray) -> np.ndarray:
        """The decoders, taken back through the link, as matrices from level to (level, D, D)."""
        pulled = self.link.backward(self.effects(decoders))
        blocks, size = pulled.shape[:2]
        tensor = pulled.reshape(blocks, size, size, len(decoders), -1).transpose(3, 0, 2, 1, 4)
        return tensor.reshape(len(decoders), blocks, size, -1)

    def encoder_slope(self, weighted: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        """Ξ K, for the performance operator that the encoder K faces."""
        batch, blocks, size = rewards.shape[:3]
        shape = batch, blocks, size // self.shared, self.shared, -1, self.span
        tensor = (rewards @ weighted).reshape(shape).transpose(0, 5, 3, 1, 2, 4)
        return tensor.reshape(batch, 1, self.span * self.shared, -1) * self.shared**-0.5

    def fidelities(self, kraus: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        """That of each protocol in the batch."""
        slopes = rewards @ self.weighted(kraus)
        products = np.vecdot(kraus.reshape(len(kraus), -1), slopes.reshape(len(kraus), -1))
        return products.real + self.offset

    def end_to_end(self, encoder: np.ndarray, decoder: np.ndarray) -> np.ndarray:
        """The Choi tensor of one whole protocol. Times `ensemble`, it sums to the fidelity."""
        kraus, rewards = self.kraus(encoder[None])[0], self.rewards(decoder[None])[0]
        rewards = rewards.reshape(*rewards.shape[:2], -1, self.outputs, self.outputs)
        pulled = np.einsum("jwvde,jwrb->jvrdeb", rewards, kraus.conj(), optimize=True)
        return np.einsum("jvra,jvrdeb->daeb", kraus, pulled, optimize=True)

    def around_link(self, encoder: np.ndarray, decoder: np.ndarray) -> tuple[np.ndarray, ...]:
        """The arguments of the link's `slope`, for one protocol."""
        kraus = self.kraus(encoder[None])
        return self.sent(kraus, self.weighted(kraus)), self.effects(decoder[None])


def end_kets(inputs: Tensor, targets: Tensor) -> Tensor:
    """conj(ψ) ⊗ ψ^⊗k as a ket for each state, from the coordinates of ψ^⊗k in A."""
    return (targets.conj()[:, :, None] * inputs[:, None, :]).reshape(len(inputs), -1)


def ensemble_operator(inputs: Tensor, targets: Tensor, weights: Tensor) -> Tensor:
    """`Network.ensemble`, on NumPy arrays or differentiably on JAX arrays."""
    ends = end_kets(inputs, targets)
    return ((ends.T * weights) @ ends.conj()).reshape((targets.shape[1], inputs.shape[1]) * 2)


def acceptance(ensemble: Tensor) -> Tensor:
    """The ensemble that rewards any output, whose score is the probability of success."""
    average = namespace(ensemble).einsum("dadb->ab", ensemble)
    return np.eye(len(ensemble))[:, None, :, None] * average[:, None]


def net_of_success(ensemble: Tensor, multiplier: Tensor) -> Tensor:
    """The ensemble of the Lagrangian: each success is charged the multiplier of its probability."""
    return ensemble - multiplier * acceptance(ensemble)


def with_failure(ensemble: np.ndarray, reward: float) -> np.ndarray:
    """The ensemble with one more output, which means failure and earns `reward` on any state."""
    larger = np.pad(ensemble, [(0, 1), (0, 0)] * 2)
    larger[-1, :, -1] = reward * np.einsum("dadb->ab", ensemble)
    return larger


def maps_of(whole: Callable[[], np.ndarray], inputs: np.ndarray, targets: np.ndarray) -> Maps:
    """`Maps` with each case's fidelity and success, from a protocol's `Network.end_to_end`, or
    from a stack with one for each alternative of the noise."""

    @functools.cache
    def outputs() -> np.ndarray:
        tensors = whole()
        tensors = tensors.reshape(-1, *tensors.shape[-4:])
        kets = inputs.reshape(len(tensors), -1, inputs.shape[-1])
        states = np.einsum("ksa,kdaeb,ksb->ksde", kets, tensors, kets.conj(), optimize=True)
        return np.concatenate(states)

    def successes() -> np.ndarray:
        return np.einsum("sdd->s", outputs()).real

    def by_state() -> np.ndarray:
        recovered = np.einsum("sd,sde,se->s", targets.conj(), outputs(), targets).real
        return given_success(recovered, successes())

    return Maps(by_state, successes=successes)


def fixed_memory(dim: int, shared: bool) -> np.ndarray:
    """The maximally entangled state if `shared`; otherwise the channel that sends a letter."""
    pairs = np.eye(dim).ravel()
    return projector(pairs) / dim if shared else np.diag(pairs)
