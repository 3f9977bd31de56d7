"""An explicit encoder, memory and decoder, with the certificate of the enclosing convex class."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fapure_sdp.arrays import dagger, trace_output
from fapure_sdp.channel_sdp.program import channel_chois
from fapure_sdp.errors import InputError
from fapure_sdp.families.assisted.network import Network, Parts, Wiring, fixed_memory
from fapure_sdp.families.interface import Bounds, Fixed, Points, Program, Question
from fapure_sdp.families.maps import DenseMap, Maps
from fapure_sdp.families.options import Settings
from fapure_sdp.families.superchannel import Superchannels
from fapure_sdp.physics.instance import Instance

ENCLOSING_FAMILY = Superchannels()
# The prefix of the enclosing class's layout and points.
BOUND = "bound."

# The enclosing class is solved loosely where it would take longer than the first of these, in
# seconds, and not at all past the second: the bound is then 1.
_SLOW, _TOO_SLOW = 30.0, 1200.0
_LOOSE = 1e-4


@dataclass(frozen=True)
class EncoderAndDecoder(Program):
    """Its points are factors of the two Choi matrices, and for "fha" the memory's own.

    Attributes:
        memory: The dimension of the memory.
        enclosing: The name of the superchannel class that bounds this one.
        bound: The program of that class, or `None` if the bound is 1.
    """

    protocol: str
    memory: int
    enclosing: Fixed[str]
    bound: Fixed[Program | None]

    method = "see-saw"

    def layout(self) -> dict[str, Any]:
        if self.bound is None:
            return super().layout()
        bound = {BOUND + name: entry for name, entry in self.bound.layout().items()}
        return super().layout() | {"form": ENCLOSING_FAMILY.form} | bound

    def wiring(self, instance: Instance) -> Wiring:
        return Wiring.of(instance, self.copies, self.memory, self.protocol == "ea")

    def holds(self, instance: Instance) -> bool:
        return self.bound is None or self.bound.holds(instance)

    def bounds(self, instance: Instance, points: Points, success: float | None) -> Bounds:
        wiring = self.wiring(instance)
        lower = Network.of(instance, self.copies).fidelity(self._parts(wiring, points), wiring)
        if self.bound is None:
            return lower, 1.0
        return lower, self.bound.bounds(instance, nested(points), success)[1]

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        wiring = self.wiring(instance)
        parts, link = self._parts(wiring, points), (wiring.memory, wiring.memory)
        return Maps(
            lambda: Network.of(instance, self.copies).by_state(
                instance, self.copies, parts, wiring
            ),
            encoder=DenseMap(parts.encoder, wiring.encoder_dims),
            memory=parts.memory if wiring.shared else DenseMap(parts.memory, link),
            post=DenseMap(parts.decoder, wiring.decoder_dims),
        )

    def bounding(self, question: Question) -> Settings | None:
        """The settings with which to solve the enclosing class, if it is in reach."""
        asked = question.settings
        settings = Settings(self.enclosing, self.copies, asked.tol, asked.solver)
        if _seconds(question, settings) > _SLOW:
            settings = dataclasses.replace(settings, tol=max(settings.tol, _LOOSE))
        return settings if _seconds(question, settings) <= _TOO_SLOW else None

    def seconds(self, question: Question) -> float:
        settings, bounding = question.settings, self.bounding(question)
        size = float(question.setup.dim) ** min(2 * self.copies, 50)
        searching = 3 + 1e-7 * settings.starts * (size * settings.memory) ** 3
        return searching + (0 if bounding is None else _seconds(question, bounding))

    def _parts(self, wiring: Wiring, points: Points) -> Parts:
        """The protocol at these points, made exactly trace preserving."""
        chois = []
        for name, dims in (("encoder", wiring.encoder_dims), ("decoder", wiring.decoder_dims)):
            chois += channel_chois([_square(points, name, dims[0] * dims[1])], dims[1])
        link = fixed_memory(wiring.memory, wiring.shared)
        if self.protocol == "fha":
            link = _horodecki(_square(points, "memory", self.memory**2), self.memory)
        return Parts(chois[0], link, chois[1])


def nested(entries: Mapping[str, Any]) -> dict[str, Any]:
    """The part of a layout, or of the points, that belongs to the enclosing class."""
    return {k.removeprefix(BOUND): v for k, v in entries.items() if k.startswith(BOUND)}


def _seconds(question: Question, settings: Settings) -> float:
    question = question._replace(settings=settings)
    return ENCLOSING_FAMILY.choose(question).seconds(question)


def _square(points: Points, name: str, size: int) -> np.ndarray:
    point = points.get(name)
    if point is None or point.shape != (size, size):
        raise InputError(f"The certificate's {name} must be a matrix of size {size}.")
    return point


def _horodecki(choi: np.ndarray, dim: int) -> np.ndarray:
    transposed = choi.reshape((dim,) * 4).swapaxes(1, 3).reshape(choi.shape)
    violation = max(
        abs(choi - dagger(choi)).max(),
        abs(trace_output(choi, dim) - np.eye(dim)).max(),
        -np.linalg.eigvalsh(np.stack([choi, transposed])).min(),
    )
    if not violation < 1e-11:
        raise InputError(f"The certificate's memory is not a PPT channel, by {violation:.3g}.")
    return choi
