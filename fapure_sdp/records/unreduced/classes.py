"""Each class by its definition: refuse a protocol outside it, and run one that is inside."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fapure_sdp.errors import InputError
from fapure_sdp.records.unreduced.claim import Claim, Expanded
from fapure_sdp.records.unreduced.matrices import (
    bob_transposed,
    pairing,
    power,
    require_equal,
    require_positive,
    through,
    transposed,
    without_last,
)


class Run(NamedTuple):
    """The average probability of success with the target, and that of success."""

    recovered: float
    accepted: float = 1.0


def post_processing(claim: Claim, parts: Expanded) -> Run:
    """Any map on the noisy copies; in a distributed task, any that is PPT between the parties."""
    inputs = claim.received**claim.copies
    if claim.encoder is not None:
        _channel(claim.encoder, claim.dim**claim.inputs, claim.sent**claim.copies, claim, "encoder")
    choi = _sized(parts.post, inputs * claim.returned, "map")
    require_positive(choi, claim.error, "its map is not completely positive")
    success = without_last(choi, claim.returned)
    failure = np.eye(inputs) - success
    if claim.success == 1:
        require_equal(failure, 0.0, claim.error, "its map does not preserve the trace")
    require_positive(failure, claim.error, "its map raises the trace")
    if claim.distributed:
        require_positive(bob_transposed(choi), claim.error, "its map is not PPT")
        if claim.ppt_failure:
            require_positive(bob_transposed(failure), claim.error, "its failure branch is not PPT")
    average = without_last(claim.after_noise, claim.returned)
    return Run(pairing(choi, claim.after_noise), pairing(success, average))


def first_copy(claim: Claim, parts: Expanded) -> Run:
    _require_first_copy(claim, parts)
    return post_processing(claim, parts)


def dejmps(claim: Claim, parts: Expanded) -> Run:
    """Opposite quarter turns about x, CNOTs from the first pair, and 0 0 on the second."""
    turn = np.array([[1, -1j], [-1j, 1]]) / np.sqrt(2)
    cnots = np.eye(16)[[4 * first + (first ^ second) for first in range(4) for second in range(4)]]
    ket = (cnots @ power(np.kron(turn, turn.conj()), 2))[::4].T.ravel()
    circuit = np.outer(ket, ket.conj())
    require_equal(_sized(parts.post, 64, "map"), circuit, claim.error, "its map is not DEJMPS")
    return post_processing(claim, parts)


def local(claim: Claim, parts: Expanded) -> Run:
    """A local protocol is PPT whether it succeeds or fails."""
    return post_processing(replace(claim, ppt_failure=True), parts)


def pre_processing(claim: Claim, parts: Expanded) -> Run:
    _require_first_copy(claim, parts)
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
        choi = through(choi, _memory(claim, parts, link), clean * sent) if link > 1 else choi
    choi = through(choi, claim.noise, clean, claim.copies)
    dims = claim.received**claim.copies * link, claim.returned
    if claim.success == 1:
        decoder = _channel(parts.post, *dims, claim, "decoder")
    else:
        decoder = _sized(parts.post, math.prod(dims), "decoder")
        require_positive(decoder, claim.error, "its decoder is not positive")
        failure = np.eye(dims[0]) - without_last(decoder, dims[1])
        require_positive(failure, claim.error, "its decoder raises the trace")
    choi, moment = through(choi, decoder.reshape(dims * 2), clean), claim.moment(claim.inputs)
    accepted = pairing(without_last(choi, dims[1]), without_last(moment, dims[1]))
    return Run(pairing(choi, moment), accepted)


def superchannel(claim: Claim, parts: Expanded) -> Run:
    """A map from A to B, and then one from C to D, with any memory that the class allows."""
    inputs = 0 if claim.distributed else claim.inputs
    dims = claim.dim**inputs, claim.dim**claim.copies, claim.received**claim.copies, claim.returned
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
        require_positive(bob_transposed(choi), error, "it is not PPT between Alice and Bob")
    whole = np.einsum("abcdABCD,bcBC->adAD", tensor, power(claim.noise, claim.copies))
    return Run(pairing(whole.reshape(a * d, -1), claim.moment(inputs)))


# A class that is not here gets no unreduced check, and `verify` says so.
CLASSES: dict[str, Callable[[Claim, Expanded], Run]] = {
    "none": first_copy,
    "postp": post_processing,
    "prep": pre_processing,
    "dejmps": dejmps,
    **dict.fromkeys(("bbpssw", "recurrence", "epl", "locc"), local),
    **dict.fromkeys(("ua", "ea", "fca", "fha"), encoder_and_decoder),
    **dict.fromkeys(("ppt-ns", "ppt", "ns"), superchannel),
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


def _require_first_copy(claim: Claim, parts: Expanded) -> None:
    dim, rest = claim.dim, claim.dim ** (claim.copies - 1)
    kept = np.einsum("ia,jb,kl->ikajlb", np.eye(dim), np.eye(dim), np.eye(rest))
    choi = _sized(parts.post, dim * rest * dim, "map")
    require_equal(choi, kept.reshape(choi.shape), claim.error, "it does not keep the first copy")
