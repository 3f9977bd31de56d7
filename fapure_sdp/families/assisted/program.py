"""An explicit encoder, memory and decoder, each kept whole or in the blocks of a symmetry."""

import abc
import dataclasses
import functools
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fapure_sdp.arrays import Tensor, dagger, ket_power
from fapure_sdp.channel_sdp.program import normalise
from fapure_sdp.errors import InputError
from fapure_sdp.families.assisted import reach
from fapure_sdp.families.assisted.joint_noise import is_arranged
from fapure_sdp.families.assisted.links import DenseLink, Link, as_choi, transfer_matrix
from fapure_sdp.families.assisted.maps import OnFirstCopies, encoder_choi
from fapure_sdp.families.assisted.network import (
    Network,
    Slopes,
    acceptance,
    fixed_memory,
    maps_of,
    net_of_success,
)
from fapure_sdp.families.assisted.points import checked_channel, checked_horodecki, checked_square
from fapure_sdp.families.assisted.searched import Searched
from fapure_sdp.families.assisted.spin_link import SpinLink, link_bytes
from fapure_sdp.families.interface import Points, require_success
from fapure_sdp.families.maps import DenseMap, Map, Maps
from fapure_sdp.families.recovery.maps import SchurMap
from fapure_sdp.limits import require_memory
from fapure_sdp.physics.instance import Instance
from fapure_sdp.symmetry.schur import schur_isometries


class Parts(NamedTuple):
    """A protocol in its network. The memory is a Choi matrix, or the shared state."""

    network: Network
    encoder: np.ndarray
    memory: np.ndarray
    decoder: np.ndarray


@dataclass(frozen=True)
class EncoderAndDecoder(Searched):
    """Its points are the two channels in the form of `Network`, and for "fha" the memory's Choi
    matrix. A decoder that may fail is kept as its branch that succeeds, with the "multiplier" of
    that probability."""

    @property
    def shared(self) -> int:
        """The dimension of each half of the shared state."""
        return self.memory if self.protocol == "ea" else 1

    @abc.abstractmethod
    def link(self, instance: Instance, memory: np.ndarray) -> Link: ...

    @abc.abstractmethod
    def _embeddings(self, link: Link) -> list[np.ndarray]: ...

    @abc.abstractmethod
    def _decoder(self, instance: Instance, parts: Parts, may_fail: bool) -> Map: ...

    def parts(self, instance: Instance, points: Points, success: float | None) -> Parts:
        """The protocol at these points, which must be channels."""
        ensemble = self._ensemble(instance, points)
        memory = fixed_memory(self.memory, self.protocol == "ea")
        if self.protocol == "fha":
            memory = checked_horodecki(
                checked_square(points, "memory", self.memory**2), self.memory
            )
        network = Network(ensemble, self.link(instance, memory), self.shared)
        encoder, decoder = self._channels(network, points, success is not None)
        return Parts(network, encoder, memory, decoder)

    def attained(self, instance: Instance, points: Points, success: float | None) -> float:
        network, encoder, _, decoder = self.parts(instance, points, success)
        whole = network.end_to_end(encoder, decoder)
        if success is None:
            return (whole * network.ensemble).sum().real
        accepted = (whole * acceptance(network.ensemble)).sum().real
        require_success(accepted, success)
        return (whole * network.ensemble).sum().real / accepted

    def slopes(self, instance: Instance, points: Points, success: float | None) -> Slopes:
        network, encoder, _, decoder = self.parts(instance, points, success)
        net = net_of_success(network.ensemble, points.get("multiplier", 0.0))
        around = dataclasses.replace(network, ensemble=net).around_link(encoder, decoder)
        return Slopes(network.end_to_end(encoder, decoder), as_choi(network.link.slope(*around)))

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        network, encoder, memory, decoder = parts = self.parts(instance, points, success)
        dim, sent = instance.sources.shape[-1], self.memory // self.shared

        def choi() -> np.ndarray:
            span = np.kron(self._span(dim, points), np.eye(self.shared))
            rows = encoder.reshape(span.shape[1], *network.levels.shape, -1)
            return encoder_choi(rows, span, self._embeddings(network.link))

        def whole() -> np.ndarray:
            """One for each alternative of the noise."""
            if not is_arranged(instance):
                return network.end_to_end(encoder, decoder)
            assert isinstance(network.link, DenseLink)
            sent, kept = instance.sent**self.used, network.link.factors[-1]
            links = (DenseLink(transfer_matrix(c, sent), 1, kept) for c in instance.uses(self.used))
            networks = (dataclasses.replace(network, link=link) for link in links)
            return np.array([each.end_to_end(encoder, decoder) for each in networks])

        return maps_of(whole, self.kets(instance, points), instance.targets)._replace(
            encoder=self._encoder(choi, instance, self.shared),
            memory=memory if self.protocol == "ea" else DenseMap(memory, (sent, sent)),
            post=self._decoder(instance, parts, success is not None),
        )

    def _channels(
        self, network: Network, points: Points, may_fail: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        rows, levels = network.span * self.shared, network.levels
        encoder = checked_channel(points, "encoder", (rows,), levels.size)
        if encoder.reshape(rows, *levels.shape, -1)[:, ~levels].any():
            raise InputError("The certificate's encoder is not a channel: it fills the padding.")
        sizes = network.link.received
        return encoder, checked_channel(points, "decoder", sizes, network.outputs, may_fail)


@dataclass(frozen=True)
class Dense(EncoderAndDecoder):
    """Any encoder and any decoder."""

    name = "dense"

    def link(self, instance: Instance, memory: np.ndarray) -> DenseLink:
        dims = instance.sent, _received(instance)
        if max(dims) ** min(self.used, 50) * self.memory > reach.MOST_LEVELS:
            raise InputError("The certificate's protocol is larger than any dense see-saw.")
        kept = np.eye(self.memory**2) if self.shared > 1 else transfer_matrix(memory, self.memory)
        if is_arranged(instance):
            return DenseLink(transfer_matrix(self.channel(instance), dims[0] ** self.used), 1, kept)
        return DenseLink(transfer_matrix(instance.channel, dims[0]), self.used, kept)

    def _embeddings(self, link: Link) -> list[np.ndarray]:
        return [np.eye(link.sent[0] // self.shared)[None]]

    def _decoder(self, instance: Instance, parts: Parts, may_fail: bool) -> Map:
        dim, outputs = _received(instance), parts.network.outputs
        factor = parts.decoder.reshape(parts.decoder.shape[1] * outputs, -1)
        inputs = dim**self.used, dim ** (self.copies - self.used), self.memory
        return OnFirstCopies(lambda: factor @ dagger(factor), inputs, (outputs, 1, 1), self.copies)


@dataclass(frozen=True)
class Symmetric(EncoderAndDecoder):
    """An encoder into qubits and a decoder that permuting those qubits does not change."""

    name = "symmetric"

    def link(self, instance: Instance, memory: np.ndarray) -> SpinLink:
        if instance.channel.shape != (4, 4) or instance.sent != 2:
            raise InputError("The certificate is of a protocol on qubits, but this task is not.")
        noise = transfer_matrix(instance.channel, 2)
        require_memory(repr(self.protocol), self.used, functools.partial(link_bytes, noise))
        return SpinLink(noise, self.used)

    def _embeddings(self, link: Link) -> list[np.ndarray]:
        return list(schur_isometries(2, self.used).values())

    def _decoder(self, instance: Instance, parts: Parts, may_fail: bool) -> Map:
        sizes, outputs = parts.network.link.received, parts.network.outputs
        blocks = zip(parts.decoder, sizes, strict=True)
        factors = [rows[:size].reshape(outputs * size, -1) for rows, size in blocks]
        chois = tuple(factor @ dagger(factor) for factor in factors)
        return SchurMap(self.copies, (2, outputs), chois, self.used, not may_fail)


@dataclass(frozen=True)
class OnTensorPowers(Dense):
    """The form that fapure 0.1.0 stored: square factors of the Choi matrices on all copies."""

    used: int = field(init=False)
    read: int = field(init=False)

    name = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "used", self.copies)
        object.__setattr__(self, "read", self.inputs)

    def kets(self, instance: Instance, points: Points) -> Tensor:
        return ket_power(instance.sources, self.read)

    def _constants(self, instance: Instance, points: Points) -> Points:
        dim = instance.sources.shape[-1]
        checked_square(points, "encoder", dim ** (self.read + self.used) * self.memory)
        return {}

    def _span(self, dim: int, points: Points) -> np.ndarray:
        return np.eye(dim**self.read)

    def _channels(
        self, network: Network, points: Points, may_fail: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        def rows(name: str, inputs: int, outputs: int) -> np.ndarray:
            factor = normalise(checked_square(points, name, inputs * outputs), outputs)
            return factor.reshape(1, inputs, -1)

        encoder = rows("encoder", network.span * self.shared, network.levels.size)
        return encoder, rows("decoder", network.link.received[0], network.outputs)


def _received(instance: Instance) -> int:
    """The dimension that leaves one use of the noise."""
    assert instance.parties is not None
    return instance.parties.received[0]
