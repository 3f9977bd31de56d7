"""The maps that a family returns, with all that an `Operation` offers."""

from typing import Any

import equinox as eqx
import numpy as np

from fapure_jax.quantum.channel import ChoiMap, Operation
from fapure_jax.quantum.states import as_density_matrices
from fapure_sdp.errors import InputError
from fapure_sdp.families.maps import DenseMap, Map, MapOnCopies
from fapure_sdp.limits import MAX_JOINT_DIMENSION


class ReducedMap(Operation):
    """A map that is kept in a reduced form, and expanded only on request."""

    reduced: Map = eqx.field(static=True)

    @property
    def dims(self) -> tuple[int, int]:
        return self.reduced.dims

    def choi(self) -> np.ndarray:
        return self.reduced.choi()

    def __repr__(self) -> str:
        return repr(self.reduced)


class ManyCopyMap(ReducedMap):
    """A map from `copies` systems, the first most significant, to one."""

    reduced: MapOnCopies = eqx.field(static=True)

    @property
    def copies(self) -> int:
        return self.reduced.copies

    @property
    def copy_dims(self) -> tuple[int, int]:
        """The dimensions of one input copy and of the output."""
        return self.reduced.copy_dims

    def on_copies(self, state: Any) -> np.ndarray:
        """The output for `copies` copies of one density matrix, without their tensor power."""
        states = as_density_matrices(state, "state", most=MAX_JOINT_DIMENSION)
        inputs = self.copy_dims[0]
        if states.shape != (1, inputs, inputs):
            raise InputError(
                f"state must be one density matrix of dimension {inputs}, "
                f"got shape {np.shape(state)}."
            )
        return self.reduced.on_copies(states[0])

    __repr__ = ReducedMap.__repr__


def as_operation(part: Map | None) -> Operation | None:
    """A part of a protocol, as users get it."""
    if isinstance(part, DenseMap):
        return ChoiMap(part.matrix, part.dims)
    if isinstance(part, MapOnCopies):
        return ManyCopyMap(part)
    return None if part is None else ReducedMap(part)
