"""The encoder and the decoder that a see-saw returns, expanded to all copies on request."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from fapure_sdp.families.maps import Map
from fapure_sdp.limits import require_memory


@dataclass(frozen=True, eq=False, repr=False)
class OnFirstCopies(Map):
    """A channel on the first copies and a memory. It discards its other inputs, and leaves its
    other outputs in |0⟩.

    Attributes:
        core: Gives its Choi matrix without those.
        inputs: The dimensions of the copies that it reads, those that it discards, and the memory.
        outputs: The same for what it writes.
    """

    core: Callable[[], np.ndarray]
    inputs: tuple[int, int, int]
    outputs: tuple[int, int, int]
    copies: int

    @property
    def dims(self) -> tuple[int, int]:
        (a, b, c), (d, e, f) = self.inputs, self.outputs
        return a * b * c, d * e * f

    def choi(self) -> np.ndarray:
        size = self.dims[0] * self.dims[1]
        require_memory(
            "The map is kept in the certificate, in reduced form. Its full Choi matrix",
            self.copies,
            lambda copies: 48 * 4 ** (math.log2(size) * copies / self.copies),
        )
        if self.inputs[1] == self.outputs[1] == 1:
            return self.core()
        core = self.core().reshape((*self.inputs[::2], *self.outputs[::2]) * 2)
        ground = np.arange(self.outputs[1]) == 0
        full = np.einsum(
            "aebfAEBF,xX,y,Y->axebyfAXEBYF", core, np.eye(self.inputs[1]), *[ground] * 2
        )
        return full.reshape(size, size)


def encoder_choi(rows: np.ndarray, span: np.ndarray, embeddings: list[np.ndarray]) -> np.ndarray:
    """The Choi matrix of an encoder on whole copies. An input outside its span becomes |0⟩.

    Args:
        rows: Its amplitudes, with the axes (input, block, level, Kraus operator).
        span: The isometry from its input levels into the copies.
        embeddings: For each block, its isometries into the outputs, one taken at random.
    """
    lifted = np.tensordot(span.conj(), rows, 1)
    columns = []
    for block, isometries in enumerate(embeddings):
        amplitudes = lifted[:, block, : isometries.shape[-1]] / len(isometries) ** 0.5
        column = np.einsum("tbv,avr->abtr", isometries, amplitudes)
        columns.append(column.reshape(len(span) * isometries.shape[1], -1))
    factor, outputs = np.hstack(columns), embeddings[0].shape[1]
    choi = factor @ factor.conj().T
    choi[::outputs, ::outputs] += np.eye(len(span)) - span.conj() @ span.T
    return choi
