"""Maps from many copies to one, kept in a reduced form and expanded only on request."""

import abc
from typing import Any

import equinox as eqx
import numpy as np

from fapure_jax.quantum.channel import Operation
from fapure_jax.quantum.states import as_density_matrices
from fapure_sdp.arrays import Tensor
from fapure_sdp.errors import InputError
from fapure_sdp.limits import require_memory


class ManyCopyMap(Operation):
    """A map from `copies` systems, the first most significant, to one."""

    copies: eqx.AbstractVar[int]

    @property
    @abc.abstractmethod
    def copy_dims(self) -> tuple[int, int]:
        """The dimensions of one input copy and of the output."""

    @abc.abstractmethod
    def _choi(self) -> np.ndarray: ...

    @abc.abstractmethod
    def _on_copies(self, state: np.ndarray) -> np.ndarray: ...

    @property
    def dims(self) -> tuple[int, int]:
        return self.copy_dims[0] ** self.copies, self.copy_dims[1]

    def choi(self) -> np.ndarray:
        inputs, outputs = self.copy_dims
        require_memory(
            "The map is kept in blocks, which on_copies applies. Its full Choi matrix",
            self.copies,
            lambda copies: 64 * (float(inputs) ** copies * outputs) ** 2,
        )
        return self._choi()

    def on_copies(self, state: Any) -> Tensor:
        """The output for `copies` copies of one density matrix, without their tensor power."""
        states = as_density_matrices(state, "state")
        inputs = self.copy_dims[0]
        if states.shape != (1, inputs, inputs):
            raise InputError(
                f"state must be one density matrix of dimension {inputs}, "
                f"got shape {np.shape(state)}."
            )
        return self._on_copies(states[0])

    def __repr__(self) -> str:
        inputs, outputs = self.copy_dims
        return f"{type(self).__name__}({self.copies} × dimension {inputs} → dimension {outputs})"
