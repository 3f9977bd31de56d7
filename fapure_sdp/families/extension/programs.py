"""The bounds of the extension hierarchy on local protocols and on codes, as conic programs."""

import abc
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from fapure_sdp.conic.feasible import FeasibleSet, Size
from fapure_sdp.errors import InputError
from fapure_sdp.families.conic_program import ConicProgram
from fapure_sdp.families.extension import sets
from fapure_sdp.families.extension.algebras import SYMMETRIES, singlet
from fapure_sdp.families.extension.frames import ignored, in_frame, largest_symmetry, symmetrised
from fapure_sdp.families.interface import Bounds, Points, Question
from fapure_sdp.families.layouts import Fixed
from fapure_sdp.families.maps import Maps
from fapure_sdp.physics.instance import Instance
from fapure_sdp.physics.setup import Setup
from fapure_sdp.rounding import asymmetry

# A certificate whose symmetry is off by more than this belongs to another task.
_MISMATCH = 1e-9
# The Newton matrix, and the places in it of each cone's terms, for each pair of variables.
_NEWTON_BYTES = 64


@dataclass(frozen=True)
class Relaxation(ConicProgram):
    """A bound on a class. Its primal point is no protocol, and only shows how tight that is.

    Attributes:
        counts: The number of alike states in each group. Correlated pairs are one state.
        symmetries: That of each group's state, from `SYMMETRIES`.
        frames: For each group, the numbers of the frame in which it has that symmetry.
        real: Whether every state is real there.
    """

    counts: Fixed[tuple[int, ...]]
    symmetries: tuple[str, ...]
    frames: tuple[tuple[float, ...], ...]
    real: bool

    description = "The extension hierarchy"
    # A partial transpose can amplify rounding by 2^copies.
    most_copies = 24
    # How much more a change of one copy's state can move a probability than in a product state.
    _leverage: ClassVar[float] = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        is_complete = len(self.counts) == len(self.symmetries) == len(self.frames)
        if not is_complete or not set(self.symmetries) <= set(SYMMETRIES):
            raise InputError("The certificate must name a known symmetry for each group of copies.")
        size = 6 * self._pairs_per_state
        if not all(len(frame) == size and (np.abs(frame) < 10).all() for frame in self.frames):
            raise InputError("The certificate's frames are not rotation vectors of its qubits.")

    @classmethod
    def smallest(cls, instance: Instance, **fixed: Any) -> Self:
        """The program with every symmetry of a concrete instance."""
        found = map(largest_symmetry, cls._states(instance, fixed["copies"]))
        frames, symmetries, reals = zip(*found, strict=True)
        numbers = tuple(tuple(frame.ravel().tolist()) for frame in frames)
        return cls(**fixed, symmetries=symmetries, frames=numbers, real=all(reals))

    @staticmethod
    @abc.abstractmethod
    def _states(instance: Instance, copies: int) -> list[np.ndarray]:
        """For each group, the state that stands for each of its members."""

    @property
    def _pairs_per_state(self) -> int:
        return self.copies // sum(self.counts)

    @property
    @abc.abstractmethod
    def extensions(self) -> sets.Extensions:
        """The operators that it ranges over."""

    def _by_group(self, instance: Instance) -> list[tuple[np.ndarray, np.ndarray, str, bool]]:
        """The arguments of `symmetrised` for each group."""
        frames = (np.reshape(frame, (-1, 3)) for frame in self.frames)
        groups = zip(self._states(instance, self.copies), frames, self.symmetries, strict=True)
        return [(*group, self.real) for group in groups]

    def _seen(self, instance: Instance) -> np.ndarray:
        """The states that the program takes. Its set is closed under transposition, so they need
        not be transposed as in the link product."""
        return np.array([symmetrised(*group) for group in self._by_group(instance)])

    def instance(self, setup: Setup) -> Instance:
        return setup.instance(1)

    def holds(self, instance: Instance) -> bool:
        return all(ignored(*group) <= _MISMATCH for group in self._by_group(instance))

    def uncertainty(self, instance: Instance) -> float:
        distances = [
            asymmetry(in_frame(*group[:2]), symmetrised(*group), 1, is_computed=True)
            for group in self._by_group(instance)
        ]
        return self._leverage * float(np.dot(self.counts, distances))

    def bounds(self, instance: Instance, points: Points, success: float | None) -> Bounds:
        return super().bounds(instance._replace(worst=False, floors=None), points, success)

    def size(self) -> Size:
        return self.extensions.size()

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        raise InputError("A point of the extension hierarchy is a bound, and no protocol.")

    def _memory(self, solving: Callable[[Size], float]) -> float:
        return super()._memory(solving) + _NEWTON_BYTES * self.size().variables ** 2

    def seconds(self, question: Question) -> float:
        """The interior-point method, fitted to one core. The first-order one is too slow here."""
        variables, entries, _, nonzeros, _ = self.size()
        return 3e-7 * variables * entries + 3e-6 * nonzeros + 1e-10 * variables**3


@dataclass(frozen=True)
class LocalExtension(Relaxation):
    """Level 2 for local protocols towards a maximally entangled target.

    A local unitary turns that target into the singlet, so the bound does not depend on it.
    """

    probabilistic: Fixed[bool]
    outputs: Fixed[int]

    name = "local"

    @staticmethod
    def _states(instance: Instance, copies: int) -> list[np.ndarray]:
        return [group.noisy[0] for group in instance.grouped(copies)]

    @functools.cached_property
    def extensions(self) -> sets.Extensions:
        fields = self.symmetries, self.counts, self.outputs, self.real
        return sets.Extensions(*fields, level=2, bosonic=True)

    def _build(self) -> FeasibleSet:
        return sets.local_branches(self.extensions, self.probabilistic)

    def goal(self, instance: Instance, constants: Points) -> tuple[np.ndarray, np.ndarray | None]:
        slope = functools.partial(self.extensions.expectation, self._seen(instance))
        return slope(singlet()), slope(np.eye(4)) if self.probabilistic else None


@dataclass(frozen=True)
class JointExtension(LocalExtension):
    """The same for correlated pairs, which do not permute."""

    name = "joint"

    @staticmethod
    def _states(instance: Instance, copies: int) -> list[np.ndarray]:
        return [instance.received(copies)[0]]

    @functools.cached_property
    def extensions(self) -> sets.Extensions:
        fields = self.symmetries * self.copies, (1,) * self.copies, self.outputs, self.real
        return sets.Extensions(*fields, level=2, bosonic=True)

    def goal(self, instance: Instance, constants: Points) -> tuple[np.ndarray, np.ndarray | None]:
        slope = functools.partial(self.extensions.joint_expectation, self._seen(instance)[0])
        return slope(singlet()), slope(np.eye(4)) if self.probabilistic else None


@dataclass(frozen=True)
class CodeExtension(Relaxation):
    """Level 1 or 2 for one Haar qubit in `copies` uses of a noise on qubits.

    The average fidelity is (2 F + 1) / 3, where F is the entanglement fidelity.
    """

    level: Fixed[int]

    name = "code"
    # The diamond distance of qubit channels is at most twice the distance of their Choi states.
    _leverage = 2.0

    @staticmethod
    def _states(instance: Instance, copies: int) -> list[np.ndarray]:
        return [group.channels[0] / 2 for group in instance.grouped(copies)]

    @functools.cached_property
    def extensions(self) -> sets.Extensions:
        fields = self.symmetries, self.counts, 1, self.real
        return sets.Extensions(*fields, level=self.level, bosonic=False)

    def _build(self) -> FeasibleSet:
        return sets.codes(self.extensions)

    def goal(self, instance: Instance, constants: Points) -> tuple[np.ndarray, None]:
        haar_average = (np.eye(4) / 2 + singlet()) / 3
        return 2.0**self.copies * self.extensions.expectation(
            self._seen(instance), haar_average
        ), None
