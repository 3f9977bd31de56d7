"""The fidelity of an explicit encoder, memory and decoder, as a link product.

The encoder takes the copies A to the noise's inputs B, and the decoder takes the noise's outputs
C to D. A memory channel runs from the encoder's extra output E to the decoder's extra input F.
Shared entanglement is instead a state on E and F, and E is then an input of the encoder.

The Choi matrices order their systems as: encoder A B E, or A E B; memory E F; decoder C F D.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from fapure_sdp.arrays import Tensor, inner, kron, namespace, projector
from fapure_sdp.physics.instance import Instance


class Parts(NamedTuple):
    """The Choi matrices of a protocol."""

    encoder: Tensor
    memory: Tensor
    decoder: Tensor


class Wiring(NamedTuple):
    """The dimensions of A (and of B), C, D and E (and of F), and whether E is shared."""

    sent: int
    received: int
    target: int
    memory: int
    shared: bool

    @classmethod
    def of(cls, instance: Instance, copies: int, memory: int, shared: bool) -> "Wiring":
        sent, received = instance.sources.shape[-1], instance.noisy.shape[-1]
        return cls(sent**copies, received**copies, instance.targets.shape[-1], memory, shared)

    @property
    def encoder_dims(self) -> tuple[int, int]:
        wide = self.sent * self.memory
        return (wide, self.sent) if self.shared else (self.sent, wide)

    @property
    def decoder_dims(self) -> tuple[int, int]:
        return self.received * self.memory, self.target


class Network(NamedTuple):
    """What surrounds a protocol: the ensemble on A and D, and the noise from B to C."""

    ensemble: Tensor
    noise: Tensor

    @classmethod
    def of(cls, instance: Instance, copies: int) -> "Network":
        xp = namespace(*instance)
        dim, received = instance.sources.shape[-1], instance.noisy.shape[-1]
        channel = instance.channel.reshape(dim, received, dim, received)
        kets = _ensemble_kets(instance, copies)
        ensemble = xp.einsum("s,sad,sAD->adAD", instance.weights, kets, kets.conj())
        return cls(ensemble, functools.reduce(xp.kron, [channel] * copies))

    def operator(self, parts: Parts, wiring: Wiring, free: str) -> Tensor:
        """The Ξ for which the fidelity is Tr[Ξ X], where X is the part named `free`, or the
        "ensemble"."""
        sizes = dict(zip("abcdef", (wiring.sent, *wiring[:4], wiring.memory), strict=True))
        systems = {"ensemble": "ad", "noise": "bc", "memory": "ef", "decoder": "cfd"}
        systems["encoder"] = "aeb" if wiring.shared else "abe"
        wanted, matrices = systems.pop(free), self._asdict() | parts._asdict()
        others = [
            matrices[name].reshape([sizes[system] for system in labels] * 2)
            for name, labels in systems.items()
        ]
        inputs = ",".join(labels + labels.upper() for labels in systems.values())
        # NumPy would otherwise refuse any intermediate larger than the largest operand.
        xp = namespace(*others)
        order = ("optimal", 2**62) if xp is np else "optimal"
        linked = xp.einsum(f"{inputs}->{wanted.upper()}{wanted}", *others, optimize=order)
        return linked.reshape(math.prod(sizes[system] for system in wanted), -1)

    def fidelity(self, parts: Parts, wiring: Wiring) -> Tensor:
        return inner(parts.decoder, self.operator(parts, wiring, "decoder"))

    def by_state(self, instance: Instance, copies: int, parts: Parts, wiring: Wiring) -> Tensor:
        """The fidelity of each state of the instance."""
        kets = _ensemble_kets(instance, copies).reshape(len(instance.weights), -1)
        return ((kets.conj() @ self.operator(parts, wiring, "ensemble")) * kets).sum(axis=1).real


def _ensemble_kets(instance: Instance, copies: int) -> Tensor:
    """ψ^⊗n on A with the conjugate of the target on D, shape (states, A, D)."""
    kets = instance.targets.conj()[:, None]
    for _ in range(copies):
        kets = kron(instance.sources[:, :, None], kets)
    return kets


def fixed_memory(dim: int, shared: bool) -> np.ndarray:
    """The maximally entangled state if `shared`; otherwise the channel that sends a letter."""
    pairs = np.eye(dim).ravel()
    return projector(pairs) / dim if shared else np.diag(pairs)
