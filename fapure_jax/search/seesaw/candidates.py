"""A protocol that a see-saw found, and the starts that it gives to a larger search."""

import operator
from typing import NamedTuple

import numpy as np

from fapure_jax.search.seesaw.ascent import Climbs
from fapure_jax.search.seesaw.local_unitaries import last_copy
from fapure_sdp.symmetry.schur import clebsch_gordan, schur_isometries
from fapure_sdp.symmetry.young import parents, partitions

# The key by which protocols and climbs are compared.
VALUE = operator.attrgetter("value")


class Candidate(NamedTuple):
    """The layout and the points of an `EncoderAndDecoder`, and its fidelity.

    Attributes:
        encoder: Its amplitudes, with the axes (input, block, level, Kraus operator).
        decoder: The same, with the axes (block, level, output, Kraus operator).
        memory: The Choi matrix of the memory, where that was searched.
        multiplier: That of the success probability, where the decoder may fail.
        origin: The start that a code came from, in words.
    """

    value: float
    symmetric: bool
    used: int
    read: int
    basis: np.ndarray
    encoder: np.ndarray
    decoder: np.ndarray
    memory: np.ndarray | None = None
    multiplier: float | None = None
    origin: str | None = None

    def rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The encoder and the decoder as a `Network` takes them."""
        encoder = self.encoder.reshape(1, len(self.encoder), -1)
        return encoder, self.decoder.reshape(*self.decoder.shape[:2], -1)

    def start(self, rank: int) -> Climbs:
        """A climb from here, with room for this many Kraus operators in the encoder."""
        encoder, decoder = self._replace(encoder=with_rank(self.encoder, rank)).rows()
        return Climbs.at_rest(encoder[None], decoder[None])


def with_rank(encoder: np.ndarray, rank: int) -> np.ndarray:
    """An encoder with empty Kraus operators added, or with only the heaviest of each block."""
    if encoder.shape[-1] <= rank:
        return np.pad(encoder, [(0, 0)] * 3 + [(0, rank - encoder.shape[-1])])
    vectors = np.linalg.eigh(np.einsum("ajvr,ajvs->jrs", encoder.conj(), encoder))[1]
    return encoder @ vectors[..., -rank:]


def as_dense(found: Candidate) -> Candidate:
    """A dense protocol of the same fidelity. A symmetric decoder cannot tell which of a block's
    embeddings the encoder takes, so that takes the first."""
    if not found.symmetric:
        return found
    encoder, decoders = np.zeros(()), []
    for block, isometries in enumerate(schur_isometries(2, found.used).values()):
        size = isometries.shape[-1]
        encoder = encoder + isometries[0] @ found.encoder[:, block, :size]
        decoder = np.einsum("tbv,vdr->bdtr", isometries, found.decoder[block, :size, :, :size])
        decoders.append(decoder.reshape(*decoder.shape[:2], -1))
    decoder = np.concatenate(decoders, axis=-1)[None]
    return found._replace(symmetric=False, encoder=encoder[:, None], decoder=decoder)


def with_one_more(found: Candidate, read: int, basis: np.ndarray, dim: int) -> np.ndarray:
    """The amplitudes of an encoder for one more use of the noise. That use carries the further
    input if `read` has one, and otherwise |0⟩."""
    if read > found.read:
        split = (last_copy(dim, read) @ basis).reshape(len(found.basis), dim, -1)
        encoder = np.einsum(
            "wp,wba,pjvr->ajvbr", found.basis.conj(), split, found.encoder, optimize=True
        )
    else:
        encoder = np.einsum("ajvr,b->ajvbr", found.encoder, np.eye(dim)[0])
    inputs, _, size, _, rank = encoder.shape
    encoder = encoder.reshape(inputs, -1, size * dim, rank)
    if not found.symmetric:
        return encoder
    children = list(partitions(2, found.used + 1))
    coupled = np.zeros((inputs, len(children), size + 1, 2, rank), complex)
    for child in children:
        for place, parent in enumerate(parents(child)):
            coupling = clebsch_gordan(parent, child).toarray().T
            amplitudes = coupling @ encoder[:, parent[1], : coupling.shape[1]]
            coupled[:, child[1], : len(coupling), place] = amplitudes
    return coupled.reshape(*coupled.shape[:3], -1)


def ignoring_memory(found: Candidate, memory: int, shared: bool) -> Candidate:
    """The same protocol, wired to a memory that it does not use."""
    found, unit = as_dense(found), np.eye(memory)
    inputs, _, size, _ = found.encoder.shape
    if shared:
        encoder = np.einsum("ajvr,es->aejvrs", found.encoder, unit)
        encoder = encoder.reshape(inputs * memory, 1, size, -1)
    else:
        encoder = np.einsum("ajvr,e->ajver", found.encoder, unit[0])
        encoder = encoder.reshape(inputs, 1, size * memory, -1)
    _, size, outputs, _ = found.decoder.shape
    decoder = np.einsum("jvdr,fs->jvfdrs", found.decoder, unit)
    return found._replace(encoder=encoder, decoder=decoder.reshape(1, size * memory, outputs, -1))
