"""An explicit encoder, memory and decoder, with the certificate of the enclosing convex class."""

import abc
import functools
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fapure_sdp.arrays import Tensor, dagger, ket_power
from fapure_sdp.channel_sdp.program import normalise
from fapure_sdp.errors import InputError
from fapure_sdp.families.assisted import reach
from fapure_sdp.families.assisted.bound import (
    ENCLOSING_FAMILY,
    bound_seconds,
    enclosing_layout,
    nested,
    next_bounding,
)
from fapure_sdp.families.assisted.links import DenseLink, Link, transfer_matrix
from fapure_sdp.families.assisted.maps import OnFirstCopies, encoder_choi
from fapure_sdp.families.assisted.network import Network, end_kets, ensemble_operator, fixed_memory
from fapure_sdp.families.assisted.points import checked_channel, checked_horodecki, checked_square
from fapure_sdp.families.assisted.spin_link import SpinLink, link_bytes
from fapure_sdp.families.interface import Bounds, Points, Program, Question
from fapure_sdp.families.layouts import Fixed
from fapure_sdp.families.maps import DenseMap, Map, Maps
from fapure_sdp.families.recovery.maps import SchurMap
from fapure_sdp.families.superchannel.performance import checked_basis
from fapure_sdp.limits import require_memory
from fapure_sdp.physics.instance import Instance
from fapure_sdp.physics.setup import Setup
from fapure_sdp.symmetry.orbits import dicke_states, symmetric_power
from fapure_sdp.symmetry.schur import schur_isometries


class Parts(NamedTuple):
    """A protocol in its network. The memory is a Choi matrix, or the shared state."""

    network: Network
    encoder: np.ndarray
    memory: np.ndarray
    decoder: np.ndarray


@dataclass(frozen=True)
class EncoderAndDecoder(Program):
    """Its points are the two channels in the form of `Network`, the "basis" of the span of the
    encoder's inputs, and for "fha" the memory's Choi matrix.

    Attributes:
        inputs: The clean copies that the encoder gets.
        memory: The dimension of the memory.
        enclosing: The name of the superchannel class that bounds this one.
        bound: The program of that class, or `None` if the bound is 1.
        used: The uses of the noise that carry anything, which are the first.
        read: The inputs that the encoder reads, which are the first.
    """

    inputs: Fixed[int]
    protocol: str
    memory: int
    enclosing: Fixed[str]
    bound: Fixed[Program | None]
    used: int
    read: int

    method = "see-saw"

    @property
    def shared(self) -> int:
        """The dimension of each half of the shared state."""
        return self.memory if self.protocol == "ea" else 1

    @abc.abstractmethod
    def link(self, instance: Instance, memory: np.ndarray) -> Link: ...

    @abc.abstractmethod
    def _embeddings(self, link: Link) -> list[np.ndarray]: ...

    @abc.abstractmethod
    def _decoder(self, instance: Instance, parts: Parts) -> Map: ...

    def layout(self) -> dict[str, Any]:
        return super().layout() | enclosing_layout(ENCLOSING_FAMILY.form, self.bound)

    def instance(self, setup: Setup) -> Instance:
        return setup.instance(self.inputs)

    def holds(self, instance: Instance) -> bool:
        return self.bound is None or self.bound.holds(instance)

    def kets(self, instance: Instance, points: Points) -> Tensor:
        """The coordinates of the encoder's input for each state."""
        return symmetric_power(instance.sources, self.read) @ points["basis"].conj()

    def parts(self, instance: Instance, points: Points) -> Parts:
        """The protocol at these points, which must be channels."""
        if not (1 <= self.used <= self.copies and 1 <= self.read <= self.inputs):
            raise InputError("The certificate's protocol takes more copies than there are.")
        memory = fixed_memory(self.memory, self.protocol == "ea")
        if self.protocol == "fha":
            memory = checked_horodecki(
                checked_square(points, "memory", self.memory**2), self.memory
            )
        link = self.link(instance, memory)
        kets = self.kets(instance, self._constants(instance, points))
        ensemble = ensemble_operator(kets, instance.targets, instance.weights)
        network = Network(ensemble, link, self.shared)
        encoder, decoder = self._channels(network, points)
        return Parts(network, encoder, memory, decoder)

    def bounds(self, instance: Instance, points: Points, success: float | None) -> Bounds:
        network, encoder, _, decoder = self.parts(instance, points)
        lower = (network.end_to_end(encoder, decoder) * network.ensemble).sum().real
        if self.bound is None:
            return lower, 1.0
        return lower, self.bound.bounds(instance, nested(points), success)[1]

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        network, encoder, memory, decoder = parts = self.parts(instance, points)
        dim, sent = instance.sources.shape[-1], self.memory // self.shared

        def by_state() -> np.ndarray:
            ends = end_kets(self.kets(instance, points), instance.targets)
            whole = network.end_to_end(encoder, decoder).reshape(ends.shape[1], -1)
            return ((ends @ whole) * ends.conj()).real.sum(axis=1)

        def choi() -> np.ndarray:
            span = np.kron(self._span(dim, points), np.eye(self.shared))
            rows = encoder.reshape(span.shape[1], *network.levels.shape, -1)
            return encoder_choi(rows, span, self._embeddings(network.link))

        inputs = dim**self.read, dim ** (self.inputs - self.read), self.shared
        outputs = dim**self.used, dim ** (self.copies - self.used), sent
        return Maps(
            by_state,
            encoder=OnFirstCopies(choi, inputs, outputs, self.copies),
            memory=memory if self.protocol == "ea" else DenseMap(memory, (sent, sent)),
            post=self._decoder(instance, parts),
        )

    def seconds(self, question: Question) -> float:
        setup, settings, _ = question
        levels = reach.dense_levels(setup, self.copies, self.memory)
        symmetric = self.protocol == "ua" and reach.is_of_qubits(setup)
        levels = min(levels, reach.LEVELS_BESIDE_SYMMETRIC) if symmetric else levels
        searching = 0.5 * self.copies + 6e-6 * levels**3 + symmetric * 1e-4 * self.copies**4
        bounding = next_bounding(question, self.enclosing, found=0.0)
        searching *= max(settings.starts / 8, 1)
        return searching + (0 if bounding is None else bound_seconds(question, bounding))

    def _constants(self, instance: Instance, points: Points) -> Points:
        return {"basis": checked_basis(instance, self.read, points)[0]}

    def _span(self, dim: int, points: Points) -> np.ndarray:
        """The isometry from the encoder's input levels into the copies that it reads."""
        return dicke_states(dim, self.read) @ points["basis"]

    def _channels(self, network: Network, points: Points) -> tuple[np.ndarray, np.ndarray]:
        rows, levels = network.span * self.shared, network.levels
        encoder = checked_channel(points, "encoder", (rows,), levels.size)
        if encoder.reshape(rows, *levels.shape, -1)[:, ~levels].any():
            raise InputError("The certificate's encoder is not a channel: it fills the padding.")
        return encoder, checked_channel(points, "decoder", network.link.received, network.outputs)


@dataclass(frozen=True)
class Dense(EncoderAndDecoder):
    """Any encoder and any decoder."""

    name = "dense"

    def link(self, instance: Instance, memory: np.ndarray) -> DenseLink:
        dims = instance.sources.shape[-1], instance.noisy.shape[-1]
        if max(dims) ** min(self.used, 50) * self.memory > reach.MOST_LEVELS:
            raise InputError("The certificate's protocol is larger than any dense see-saw.")
        kept = np.eye(self.memory**2) if self.shared > 1 else transfer_matrix(memory, self.memory)
        return DenseLink(transfer_matrix(instance.channel, dims[0]), self.used, kept)

    def _embeddings(self, link: Link) -> list[np.ndarray]:
        return [np.eye(link.sent[0] // self.shared)[None]]

    def _decoder(self, instance: Instance, parts: Parts) -> Map:
        dim, outputs = instance.noisy.shape[-1], parts.network.outputs
        factor = parts.decoder.reshape(parts.decoder.shape[1] * outputs, -1)
        inputs = dim**self.used, dim ** (self.copies - self.used), self.memory
        return OnFirstCopies(lambda: factor @ dagger(factor), inputs, (outputs, 1, 1), self.copies)


@dataclass(frozen=True)
class Symmetric(EncoderAndDecoder):
    """An encoder into qubits and a decoder that permuting those qubits does not change."""

    name = "symmetric"

    def link(self, instance: Instance, memory: np.ndarray) -> SpinLink:
        if instance.channel.shape != (4, 4):
            raise InputError("The certificate is of a protocol on qubits, but this task is not.")
        noise = transfer_matrix(instance.channel, 2)
        require_memory(repr(self.protocol), self.used, functools.partial(link_bytes, noise))
        return SpinLink(noise, self.used)

    def _embeddings(self, link: Link) -> list[np.ndarray]:
        return list(schur_isometries(2, self.used).values())

    def _decoder(self, instance: Instance, parts: Parts) -> Map:
        sizes = parts.network.link.received
        factors = [
            rows[:n].reshape(2 * n, -1) for rows, n in zip(parts.decoder, sizes, strict=True)
        ]
        return SchurMap(self.copies, (2, 2), tuple(f @ dagger(f) for f in factors), self.used, True)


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

    def _channels(self, network: Network, points: Points) -> tuple[np.ndarray, np.ndarray]:
        def rows(name: str, inputs: int, outputs: int) -> np.ndarray:
            factor = normalise(checked_square(points, name, inputs * outputs), outputs)
            return factor.reshape(1, inputs, -1)

        encoder = rows("encoder", network.span * self.shared, network.levels.size)
        return encoder, rows("decoder", network.link.received[0], network.outputs)
