"""The maps that a protocol consists of, kept in a reduced form and expanded only on request."""

import abc
import math
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fapure_sdp.arrays import Tensor, apply_choi, projector
from fapure_sdp.errors import LimitError
from fapure_sdp.limits import memory_budget, require_memory, shortfall
from fapure_sdp.physics.instance import Instance

# Expansion holds a few complex matrices of the full size at once.
_BYTES_PER_ENTRY = 64.0


class Map(abc.ABC):
    """A completely positive map. It is trace-decreasing where a protocol may fail."""

    @property
    @abc.abstractmethod
    def dims(self) -> tuple[int, int]:
        """The input and output dimensions."""

    @abc.abstractmethod
    def choi(self) -> np.ndarray:
        """The Choi matrix, input first."""

    def __repr__(self) -> str:
        inputs, outputs = map(_shown, self.dims)
        return f"{type(self).__name__}(dimension {inputs} {arrow()} dimension {outputs})"


@dataclass(frozen=True, eq=False, repr=False)
class DenseMap(Map):
    """A map that is small enough to keep whole."""

    matrix: np.ndarray
    shape: tuple[int, int]

    @property
    def dims(self) -> tuple[int, int]:
        return self.shape

    def choi(self) -> np.ndarray:
        return self.matrix


@dataclass(frozen=True, eq=False, repr=False)
class LazyMap(Map):
    """A map whose Choi matrix is built on request, if it fits."""

    expand: Callable[[], np.ndarray]
    shape: tuple[int, int]

    @property
    def dims(self) -> tuple[int, int]:
        return self.shape

    def choi(self) -> np.ndarray:
        _require_choi_room(math.prod(self.shape))
        return self.expand()


@dataclass(frozen=True, eq=False, repr=False)
class MapOnCopies(Map):
    """A map from `copies` systems, the first most significant, to one.

    Attributes:
        copy_dims: The dimensions of one input copy and of the output.
    """

    copies: int
    copy_dims: tuple[int, int]

    @abc.abstractmethod
    def _choi(self) -> np.ndarray: ...

    @abc.abstractmethod
    def on_copies(self, state: np.ndarray) -> np.ndarray:
        """The output for `copies` copies of one density matrix, without their tensor power."""

    def on_instance(self, instance: Instance) -> np.ndarray:
        """The output in each case. Copies that differ need the full Choi matrix, by default."""
        if instance.groups:
            return apply_choi(self.choi(), instance.received(self.copies))
        return np.array([self.on_copies(state) for state in instance.noisy])

    @property
    def dims(self) -> tuple[int, int]:
        return self.copy_dims[0] ** self.copies, self.copy_dims[1]

    def choi(self) -> np.ndarray:
        inputs, outputs = self.copy_dims
        require_memory(
            "The map is kept in blocks, which on_copies applies. Its full Choi matrix",
            self.copies,
            lambda copies: _BYTES_PER_ENTRY * (float(inputs) ** copies * outputs) ** 2,
        )
        return self._choi()

    def __repr__(self) -> str:
        inputs, outputs = self.copy_dims
        dims = f"dimension {inputs} {arrow()} dimension {outputs}"
        return f"{type(self).__name__}({self.copies} × {dims})"


@dataclass(frozen=True, eq=False, repr=False)
class KeepFirst(MapOnCopies):
    """Keep one copy: the first, after discarding `skipped` copies. The rest are discarded too."""

    skipped: int = 0

    def _choi(self) -> np.ndarray:
        dim = self.copy_dims[0]
        kept = projector(np.eye(dim).ravel()).reshape((dim,) * 4)
        before, after = np.eye(dim**self.skipped), np.eye(dim ** (self.copies - self.skipped - 1))
        choi = np.einsum("mn,iajb,kl->mikanjlb", before, kept, after)
        return choi.reshape(dim ** (self.copies + 1), -1)

    def on_copies(self, state: Tensor) -> Tensor:
        return state

    def on_instance(self, instance: Instance) -> np.ndarray:
        return instance.copy(self.skipped).noisy


class Superchannel:
    """A map that turns the noise into a channel from the input to the output.

    In a global task the systems are A (the input copies), B (what enters the noise), C (what
    leaves it) and D (the output). With J_N the Choi matrix of the noise on all copies, an input ρ
    becomes Tr_ABC[J (ρᵀ ⊗ J_Nᵀ ⊗ 1)].

    Attributes:
        systems: The name and the dimension of each system, the most significant first.
    """

    def __init__(self, systems: Mapping[str, int], expand: Callable[[], np.ndarray]) -> None:
        self.systems = dict(systems)
        self._expand = expand

    def choi(self) -> np.ndarray:
        """The Choi matrix J on `systems`, in their order."""
        _require_choi_room(math.prod(self.systems.values()))
        return self._expand()

    def __repr__(self) -> str:
        systems = ", ".join(f"{name}={_shown(dim)}" for name, dim in self.systems.items())
        return f"Superchannel({systems})"


class Maps(NamedTuple):
    """The parts of a protocol that it has, as the fields of `Result` describe them.

    Attributes:
        by_state: The fidelity of each state of the instance, given success on that state. It is
            computed on request, as a quadrature of the Haar ensemble has no use for it.
        successes: The success probability of each state, on request too. It may be left out
            where all have the same.
        worst_weights: For a worst case, the weights on the states under which no protocol's
            average is above the bound.
        floors_missed: The most by which a state's fidelity is below its floor.
    """

    by_state: Callable[[], np.ndarray]
    post: Map | None = None
    encoder: Map | None = None
    memory: Map | np.ndarray | None = None
    superchannel: Superchannel | None = None
    successes: Callable[[], np.ndarray] | None = None
    worst_weights: np.ndarray | None = None
    floors_missed: float = 0.0


def _require_choi_room(size: int) -> None:
    needed, budget = _BYTES_PER_ENTRY * min(size, 1e100) ** 2, memory_budget()
    if needed > budget:
        raise LimitError(
            f"The full Choi matrix has size {_shown(size, ',')} and {shortfall(needed, budget)} "
            f"Size {math.isqrt(int(budget / _BYTES_PER_ENTRY)):,} would fit."
        )


def require_output_room(dim: int, outputs: int) -> None:
    """Refuse a density matrix on so many outputs that it cannot fit."""
    require_memory("The output state", outputs, lambda m: _BYTES_PER_ENTRY * float(dim) ** (2 * m))


def given_success(recovered: np.ndarray, accepted: np.ndarray) -> np.ndarray:
    """Each state's fidelity given success; 0 for a state on which the protocol never succeeds."""
    return recovered / np.where(accepted > 1e-14, accepted, np.inf)


def arrow() -> str:
    """The arrow of a map's `repr`, in a form that the console can print, even in cp1252."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return "→" if "→".encode(encoding, "ignore") else "->"


def _shown(dim: int, spec: str = "") -> str:
    """A dimension, which for many copies has more digits than Python will write."""
    return format(dim, spec) if dim < 1e20 else f"2^{math.log2(dim):.10g}"
