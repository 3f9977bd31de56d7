"""What the programs of a distributed task have in common."""

import abc
import dataclasses
import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar, TypeVar

import numpy as np

from fapure_sdp.arrays import Tensor
from fapure_sdp.conic.certificate import bounds
from fapure_sdp.conic.feasible import FeasibleSet, Size
from fapure_sdp.errors import LimitError
from fapure_sdp.limits import MAX_COPIES, count_copies, require_memory
from fapure_sdp.physics.instance import Instance

_BYTES_PER_NONZERO = 200.0


@dataclass(frozen=True)
class Program(abc.ABC):
    """A class of protocols in reduced coordinates. Its fields are the layout of a certificate."""

    copies: int
    description: ClassVar[str]
    most_copies: ClassVar[int] = MAX_COPIES

    def __post_init__(self) -> None:
        self.require_copies(self.copies)

    @classmethod
    def require_copies(cls, copies: int) -> None:
        if copies > cls.most_copies:
            raise LimitError(
                f"{cls.description} takes at most {count_copies(cls.most_copies)}, got {copies:,}."
            )

    def require_room(self, solving: Callable[[Size], float] = lambda size: 0.0) -> None:
        """Refuse a program that cannot be built, or solved given the bytes that solving takes."""

        def estimate(copies: int) -> float:
            size = dataclasses.replace(self, copies=copies).size()
            return _BYTES_PER_NONZERO * size.nonzeros + solving(size)

        require_memory(self.description, self.copies, estimate)

    @abc.abstractmethod
    def holds(self, instance: Instance) -> bool:
        """Whether this reduction loses nothing on a concrete instance."""

    @abc.abstractmethod
    def size(self) -> Size: ...

    @abc.abstractmethod
    def bounds(
        self, instance: Instance, points: Mapping[str, np.ndarray], success: float | None
    ) -> tuple[float, float]:
        """The fidelity that the points attain, and their upper bound."""

    @abc.abstractmethod
    def choi(self, instance: Instance, primal: np.ndarray) -> np.ndarray:
        """The Choi matrix of the protocol: copy after copy, and then the output."""

    @abc.abstractmethod
    def output(self, instance: Instance, primal: np.ndarray, resource: np.ndarray) -> np.ndarray:
        """The protocol's unnormalised output on copies of a state, or of a Choi matrix."""


@dataclass(frozen=True)
class ConvexProgram(Program):
    """A program that goes to the general solvers."""

    @functools.cached_property
    def feasible(self) -> FeasibleSet:
        """The set. Solvers cache on its identity, so take it from a `shared` program."""
        return self._build()

    @abc.abstractmethod
    def _build(self) -> FeasibleSet: ...

    @abc.abstractmethod
    def goal(self, instance: Instance) -> tuple[Tensor, Tensor]:
        """The objective and the acceptance, which is `None` in a deterministic program."""

    @property
    def is_optimal(self) -> bool:
        """Whether the best protocol in the set is known to be the best of the whole class."""
        return True

    def upper(self, instance: Instance, success: Tensor, over_the_set: Tensor) -> Tensor:
        """A bound on the whole class, from one on the set."""
        return over_the_set

    def bounds(
        self, instance: Instance, points: Mapping[str, np.ndarray], success: float | None
    ) -> tuple[float, float]:
        objective, acceptance = self.goal(instance)
        lower, upper = bounds(self.feasible, objective, points, acceptance, success)
        return lower, float(self.upper(instance, success, upper))


AnyProgram = TypeVar("AnyProgram", bound=Program)


def shared(program: AnyProgram) -> AnyProgram:
    """The first of the recent programs that equal this one, with whatever it has built."""
    return _first(program)  # pyright: ignore[reportReturnType]


@functools.lru_cache(maxsize=32)
def _first(program: Program) -> Program:
    return program
