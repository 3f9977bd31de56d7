"""Each class by its definition: refuse a protocol outside it, and run one that is inside."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from fapure_sdp.errors import InputError
from fapure_sdp.records.unreduced.claim import Claim, Expanded, Noise
from fapure_sdp.records.unreduced.matrices import (
    bob_transposed,
    pairing,
    power,
    require_equal,
    require_positive,
    through_each,
    transposed,
    without_last,
)

# From weights on the cases to the sums of their probabilities: of success with the target, and of
# success.
Run: TypeAlias = Callable[[np.ndarray], tuple[float, float]]


def post_processing(claim: Claim, parts: Expanded, heralds: bool = False) -> Run:
    """Any map on the noisy copies; in a distributed task, any that is PPT between the parties.

    One that `heralds` its success may fail on other states, even if it never does on these.
    """
    inputs = claim.received**claim.copies
    if claim.encoder is not None:
        _channel(claim.encoder, claim.dim**claim.inputs, claim.sent**claim.copies, claim, "encoder")
    choi = _sized(parts.post, inputs * claim.returned, "map")
    require_positive(choi, claim.error, "its map is not completely positive")
    success = without_last(choi, claim.returned)
    failure = np.eye(inputs) - success
    if claim.success == 1 and not heralds:
        require_equal(failure, 0.0, claim.error, "its map does not preserve the trace")
    require_positive(failure, claim.error, "its map raises the trace")
    if claim.distributed:
        received = claim.shares_received * claim.copies
        systems = received + claim.shares_sent * claim.outputs
        require_positive(bob_transposed(choi, systems), claim.error, "its map is not PPT")
        if claim.ppt_failure:
            failure = bob_transposed(failure, received)
            require_positive(failure, claim.error, "its failure branch is not PPT")
    return lambda weights: _scores(choi, claim.after_noise(weights), claim)


def one_copy(claim: Claim, parts: Expanded) -> Run:
    """Keep one of the copies."""
    _kept_copy(claim, parts)
    return post_processing(claim, parts)


def dejmps(claim: Claim, parts: Expanded) -> Run:
    """Opposite quarter turns about x, CNOTs from the first pair, and 0 0 on the second."""
    turn = np.array([[1, -1j], [-1j, 1]]) / np.sqrt(2)
    cnots = np.eye(16)[[4 * first + (first ^ second) for first in range(4) for second in range(4)]]
    ket = (cnots @ power(np.kron(turn, turn.conj()), 2))[::4].T.ravel()
    circuit = np.outer(ket, ket.conj())
    require_equal(_sized(parts.post, 64, "map"), circuit, claim.error, "its map is not DEJMPS")
    return post_processing(claim, parts, heralds=True)


def local(claim: Claim, parts: Expanded) -> Run:
    """A local protocol is PPT whether it succeeds or fails."""
    return post_processing(replace(claim, ppt_failure=True), parts, heralds=True)


def pre_processing(claim: Claim, parts: Expanded) -> Run:
    """Any channel before the noise, after which the copy that is best without it is kept."""
    if _kept_copy(claim, parts) != claim.best_copy():
        raise InputError("On the full matrices, it does not keep the best copy.")
    return encoder_and_decoder(claim, parts)


def encoder_and_decoder(claim: Claim, parts: Expanded) -> Run:
    """Two channels, which the class may link by a memory or by a shared state."""
    clean, sent = claim.dim**claim.inputs, claim.sent**claim.copies
    link = claim.memory if claim.protocol in ("ea", "fca", "fha") else 1
    if claim.protocol == "ea":
        encoder = _channel(parts.encoder, clean * link, sent, claim, "encoder")
        state = _channel(parts.shared, 1, link**2, claim, "shared state").reshape((link,) * 4)
        tensor = np.einsum("aebAEB,efEF->abfABF", encoder.reshape((clean, link, sent) * 2), state)
        choi = tensor.reshape(clean * sent * link, -1)
    else:
        choi = _channel(parts.encoder, clean, sent * link, claim, "encoder")
        choi = through_each(choi, [_memory(claim, parts, link)], clean * sent) if link > 1 else choi
    dims = claim.received**claim.copies * link, claim.returned
    if claim.success == 1:
        decoder = _channel(parts.post, *dims, claim, "decoder")
    else:
        decoder = _sized(parts.post, math.prod(dims), "decoder")
        require_positive(decoder, claim.error, "its decoder is not positive")
        failure = np.eye(dims[0]) - without_last(decoder, dims[1])
        require_positive(failure, claim.error, "its decoder raises the trace")

    def whole(noise: Noise) -> np.ndarray:
        received = through_each(choi, _uses(noise), clean)
        return through_each(received, [decoder.reshape(dims * 2)], clean)

    return _on_clean_copies(claim, claim.inputs, whole)


def superchannel(claim: Claim, parts: Expanded) -> Run:
    """A map from A to B, and then one from C to D, with any memory that the class allows."""
    inputs = 0 if claim.distributed else claim.inputs
    dims = claim.dim**inputs, claim.sent**claim.copies, claim.received**claim.copies, claim.returned
    (a, b, c, d), error = dims, claim.error
    choi = _sized(parts.superchannel, math.prod(dims), "superchannel")
    require_positive(choi, error, "its superchannel is not positive")
    encoder = without_last(choi, c * d) / c
    require_equal(without_last(encoder, b), np.eye(a), error, "its encoder is not a channel")
    causal = np.kron(encoder, np.eye(c))
    require_equal(without_last(choi, d), causal, error, "its superchannel signals backwards")
    tensor = choi.reshape(dims * 2)
    if claim.protocol in ("ppt", "ppt-ns"):
        require_positive(transposed(choi, dims, [2, 3]), error, "its superchannel is not PPT")
    if claim.protocol in ("ns", "ppt-ns"):
        decoder = np.einsum("abcdAbCD->acdACD", tensor).reshape(a * c * d, -1)
        silent = np.kron(np.eye(a) / a, np.einsum("abcdabCD->cdCD", tensor).reshape(c * d, -1))
        require_equal(decoder, silent, error, "its superchannel signals past the noise")
    if claim.distributed and not claim.as_written:
        sent, received = claim.shares_sent, claim.shares_received
        systems = sent * claim.copies + received * claim.copies + sent
        require_positive(
            bob_transposed(choi, systems), error, "it is not PPT between Alice and Bob"
        )

    def whole(noise: Noise) -> np.ndarray:
        uses = functools.reduce(np.kron, _uses(noise))
        return np.einsum("abcdABCD,bcBC->adAD", tensor, uses).reshape(a * d, -1)

    return _on_clean_copies(claim, inputs, whole)


# By `Family.definition`. A class that has none gets no unreduced check, and `verify` says so.
CLASSES: dict[str, Callable[[Claim, Expanded], Run]] = {
    "one copy": one_copy,
    "decoder": post_processing,
    "encoder": pre_processing,
    "dejmps": dejmps,
    "local": local,
    "encoder and decoder": encoder_and_decoder,
    "superchannel": superchannel,
}


def _sized(matrix: np.ndarray | None, rows: int, name: str) -> np.ndarray:
    if matrix is None or matrix.shape != (rows, rows):
        raise InputError(f"Its class needs a {name} whose full matrix has {rows:,} rows.")
    return matrix


def _channel(
    matrix: np.ndarray | None, inputs: int, outputs: int, claim: Claim, name: str
) -> np.ndarray:
    choi = _sized(matrix, inputs * outputs, name)
    require_positive(choi, claim.error, f"its {name} is not positive")
    marginal = without_last(choi, outputs)
    require_equal(marginal, np.eye(inputs), claim.error, f"its {name} is not normalised")
    return choi


def _memory(claim: Claim, parts: Expanded, dim: int) -> np.ndarray:
    choi = _channel(parts.memory, dim, dim, claim, "memory")
    require_positive(transposed(choi, [dim, dim], [1]), claim.error, "its memory is not PPT")
    if claim.protocol == "fca":
        require_equal(choi, np.diag(choi.diagonal()), claim.error, "its memory is not classical")
    return choi.reshape((dim,) * 4)


def _on_clean_copies(claim: Claim, inputs: int, whole: Callable[[Noise], np.ndarray]) -> Run:
    """The run of a protocol whose Choi matrix from end to end is `whole` under each noise."""
    chois = [whole(noise) for noise in claim.noises]

    def run(weights: np.ndarray) -> tuple[float, float]:
        pairs = (pair for pair in zip(chois, weights, strict=True) if pair[1].any())
        scores = (_scores(choi, claim.moment(inputs, shares), claim) for choi, shares in pairs)
        recovered, accepted = map(sum, zip(*scores, strict=True))
        return recovered, accepted

    return run


def _scores(choi: np.ndarray, operator: np.ndarray, claim: Claim) -> tuple[float, float]:
    success, inputs = (without_last(matrix, claim.returned) for matrix in (choi, operator))
    return pairing(choi, operator), pairing(success, inputs)


def _uses(noise: Noise) -> Sequence[np.ndarray]:
    if noise.uses is None:
        raise InputError("Its protocol acts before the noise, but its task has no channel.")
    return noise.uses


def _kept_copy(claim: Claim, parts: Expanded) -> int:
    """The copy that the protocol's last map keeps, which must be all that it does."""
    dim, copies = claim.dim, claim.copies
    choi = _sized(parts.post, dim ** (copies + 1), "map")

    def keeping(place: int) -> np.ndarray:
        others = np.eye(dim**place), np.eye(dim ** (copies - place - 1))
        kept = np.einsum("mn,kl,ia,jb->mikanjlb", *others, np.eye(dim), np.eye(dim))
        return kept.reshape(choi.shape)

    place = next((k for k in range(copies) if abs(choi - keeping(k)).max() <= claim.error), 0)
    require_equal(choi, keeping(place), claim.error, "it does not keep one copy")
    return place
