"""The map that a point of any program of PPT post-processing stands for."""

import abc
from dataclasses import dataclass, field

import numpy as np

from fapure_sdp.arrays import ket_power, trace
from fapure_sdp.families.distillation.twirl import twirled
from fapure_sdp.families.interface import Points, Program
from fapure_sdp.families.layouts import Fixed
from fapure_sdp.families.maps import MapOnCopies, Maps, given_success
from fapure_sdp.physics.instance import Instance


@dataclass(frozen=True)
class PostProcessing(Program):
    """A program whose primal point is a PPT map from A1 B1 A2 B2 ... to `outputs` such pairs."""

    outputs: Fixed[int] = field(default=1, kw_only=True)

    @abc.abstractmethod
    def choi(self, instance: Instance, primal: np.ndarray) -> np.ndarray:
        """The Choi matrix of the protocol: copy after copy, and then the output."""

    @abc.abstractmethod
    def output(self, instance: Instance, primal: np.ndarray, resource: np.ndarray) -> np.ndarray:
        """The protocol's unnormalised output on copies of a state."""

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        post = PptMap(self.copies, (4, 4**self.outputs), self, instance, points["primal"])
        return Maps(lambda: self._by_state(instance, points["primal"]), post=post)

    def _by_state(self, instance: Instance, primal: np.ndarray) -> np.ndarray:
        images = np.array([self.output(instance, primal, state) for state in instance.noisy])
        joint = instance._replace(targets=ket_power(instance.targets, self.outputs), noisy=images)
        return given_success(joint.unpurified(), trace(images))


@dataclass(frozen=True)
class Twirled(PostProcessing):
    """Such a map for one target, given by its operators W and S."""

    @abc.abstractmethod
    def chances(self, instance: Instance, primal: np.ndarray, resource: np.ndarray) -> np.ndarray:
        """The expectations of W and of S on copies of a state."""

    def output(self, instance: Instance, primal: np.ndarray, resource: np.ndarray) -> np.ndarray:
        recovered, accepted = self.chances(instance, primal, resource)
        return twirled(instance, recovered, accepted, self.outputs)

    def _by_state(self, instance: Instance, primal: np.ndarray) -> np.ndarray:
        return given_success(*np.real(self.chances(instance, primal, instance.noisy[0]))[:, None])


@dataclass(frozen=True, eq=False, repr=False)
class PptMap(MapOnCopies):
    """A PPT map, kept as a point of its reduced program."""

    program: PostProcessing
    instance: Instance
    primal: np.ndarray

    def _choi(self) -> np.ndarray:
        return self.program.choi(self.instance, self.primal)

    def on_copies(self, state: np.ndarray) -> np.ndarray:
        return self.program.output(self.instance, self.primal, np.asarray(state))
