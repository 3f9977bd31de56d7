"""The map that a point of any program of PPT post-processing stands for."""

import abc
from dataclasses import dataclass

import numpy as np

from fapure_sdp.arrays import trace
from fapure_sdp.families.interface import Points, Program
from fapure_sdp.families.maps import MapOnCopies, Maps, given_success
from fapure_sdp.physics.instance import Instance


@dataclass(frozen=True)
class PostProcessing(Program):
    """A program whose primal point is a PPT map from A1 B1 A2 B2 ... to A B."""

    @abc.abstractmethod
    def choi(self, instance: Instance, primal: np.ndarray) -> np.ndarray:
        """The Choi matrix of the protocol: copy after copy, and then the output."""

    @abc.abstractmethod
    def output(self, instance: Instance, primal: np.ndarray, resource: np.ndarray) -> np.ndarray:
        """The protocol's unnormalised output on copies of a state."""

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        post = PptMap(self.copies, (4, 4), self, instance, points["primal"])

        def by_state() -> np.ndarray:
            outputs = np.array([post.on_copies(state) for state in instance.noisy])
            return given_success(instance._replace(noisy=outputs).unpurified(), trace(outputs))

        return Maps(by_state, post=post)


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
