"""What every protocol that a see-saw class returns has: its inputs, its uses and its bound."""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fapure_sdp.arrays import Tensor
from fapure_sdp.errors import InputError
from fapure_sdp.families.assisted import reach
from fapure_sdp.families.assisted.block_recovery import BlockRecovery
from fapure_sdp.families.assisted.joint_noise import average_uses, is_arranged
from fapure_sdp.families.assisted.maps import OnFirstCopies, encoder_choi
from fapure_sdp.families.assisted.network import (
    Slopes,
    ensemble_operator,
    maps_of,
    net_of_success,
)
from fapure_sdp.families.enclosing import Enclosed, Enclosure
from fapure_sdp.families.interface import Bounds, Points, Program, Question
from fapure_sdp.families.layouts import Fixed
from fapure_sdp.families.maps import DenseMap, Maps
from fapure_sdp.families.superchannel.performance import checked_basis
from fapure_sdp.physics.instance import Instance
from fapure_sdp.physics.setup import Setup
from fapure_sdp.symmetry.orbits import dicke_states, symmetric_power

# The key of a layout that says where a code came from.
START = "start"


@dataclass(frozen=True)
class Searched(Program):
    """A protocol that was found. Among its points is the "basis" of the span of its inputs.

    Attributes:
        inputs: The clean copies that the encoder gets.
        memory: The dimension of the memory.
        enclosures: The convex classes that may bound this one.
        bound: The programs of those that did, or `None` if the bound is 1.
        origin: The start that won a search for a code, in words. Nothing rests on it.
        used: The uses of the noise that carry anything, which are the first.
        read: The inputs that the encoder reads, which are the first.
    """

    inputs: Fixed[int]
    protocol: str
    memory: int
    enclosures: Fixed[tuple[Enclosure, ...]]
    bound: Fixed[Enclosed | None]
    origin: Fixed[str | None]
    used: int
    read: int

    method = "see-saw"

    @abc.abstractmethod
    def attained(self, instance: Instance, points: Points, success: float | None) -> float:
        """The fidelity of the protocol at these points, given success."""

    @abc.abstractmethod
    def slopes(self, instance: Instance, points: Points, success: float | None) -> Slopes:
        """Those of its score on the ensemble that `net_of_success` gives."""

    def layout(self) -> dict[str, Any]:
        layout = super().layout() | ({START: self.origin} if self.origin else {})
        return layout if self.bound is None else layout | self.bound.layout()

    def instance(self, setup: Setup) -> Instance:
        return setup.instance(self.inputs)

    def holds(self, instance: Instance) -> bool:
        return self.bound is None or self.bound.holds(instance)

    def kets(self, instance: Instance, points: Points) -> Tensor:
        """The coordinates of the encoder's input for each state."""
        return symmetric_power(instance.sources, self.read) @ points["basis"].conj()

    def channel(self, instance: Instance) -> Tensor:
        """The Choi matrix that `slopes` refers to: that of one use, or else of all."""
        return average_uses(instance, self.copies) if is_arranged(instance) else instance.channel

    def bounds(self, instance: Instance, points: Points, success: float | None) -> Bounds:
        lower = self.attained(instance, points, success)
        return lower, 1.0 if self.bound is None else self.bound.upper(instance, points, success)

    def seconds(self, question: Question) -> float:
        setup, settings, probabilistic = question
        levels = reach.dense_levels(setup, self.copies, self.memory)
        symmetric = self.protocol == "ua" and reach.is_of_qubits(setup)
        levels = min(levels, reach.LEVELS_BESIDE_SYMMETRIC) if symmetric else levels
        searching = 0.5 * self.copies + 6e-6 * levels**3 + symmetric * 1e-4 * self.copies**4
        seconds = searching * max(settings.starts / 8, 1) * (5 if probabilistic else 1)
        for enclosure in self.enclosures:
            enclosing = enclosure.question(question)
            if enclosing and (tol := enclosure.next_tol(enclosing, 0.0, None)) is not None:
                seconds += enclosure.seconds(enclosing, tol)
        return seconds

    def _ensemble(self, instance: Instance, points: Points) -> np.ndarray:
        """`Network.ensemble`, once the certificate's counts and basis are checked."""
        if not (1 <= self.used <= self.copies and 1 <= self.read <= self.inputs):
            raise InputError("The certificate's protocol takes more copies than there are.")
        kets = self.kets(instance, self._constants(instance, points))
        return ensemble_operator(kets, instance.targets, instance.weights)

    def _constants(self, instance: Instance, points: Points) -> Points:
        return {"basis": checked_basis(instance, self.read, points)[0]}

    def _span(self, dim: int, points: Points) -> np.ndarray:
        """The isometry from the encoder's input levels into the copies that it reads."""
        return dicke_states(dim, self.read) @ points["basis"]

    def _encoder(
        self, choi: Callable[[], np.ndarray], instance: Instance, shared: int
    ) -> OnFirstCopies:
        """The encoder on all copies, from its Choi matrix on those that it reads and fills."""
        dim, sent = instance.sources.shape[-1], instance.sent
        inputs = dim**self.read, dim ** (self.inputs - self.read), shared
        outputs = sent**self.used, sent ** (self.copies - self.used), self.memory // shared
        return OnFirstCopies(choi, inputs, outputs, self.copies)


@dataclass(frozen=True)
class Coded(Searched):
    """Any encoder, and a decoder that measures a syndrome. Its points are a `BlockRecovery`'s."""

    name = "syndromes"

    def attained(self, instance: Instance, points: Points, success: float | None) -> float:
        return self._recovery(instance, points, success).certified(points).lower

    def slopes(self, instance: Instance, points: Points, success: float | None) -> Slopes:
        recovery = self._recovery(instance, points, success)
        ensemble = net_of_success(recovery.encoded.ensemble, points["multiplier"])
        net, chois = recovery.encoded._replace(ensemble=ensemble), recovery.certified(points).chois
        return recovery.syndromes.slopes(net, chois, in_noise=True)

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        recovery = self._recovery(instance, points, success)
        kraus, chois = recovery.encoded.kraus, recovery.chois(points)

        def choi() -> np.ndarray:
            span = self._span(instance.sources.shape[-1], points)
            return encoder_choi(kraus.T[:, None], span, [np.eye(kraus.shape[1])[None]])

        return maps_of(
            lambda: recovery.syndromes.slopes(recovery.encoded, chois(), in_noise=False).ensemble,
            self.kets(instance, points),
            instance.targets,
        )._replace(
            encoder=self._encoder(choi, instance, 1),
            memory=DenseMap(np.ones((1, 1)), (1, 1)),
            post=recovery.decoder(chois, self.copies),
        )

    def _recovery(self, instance: Instance, points: Points, success: float | None) -> BlockRecovery:
        ensemble = self._ensemble(instance, points)
        return BlockRecovery.stored(ensemble, instance, self.used, points, success)
