"""The bounds of a small result, on the full Choi matrices of its protocol and its dual point."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from flint import arb

from fapure_sdp.physics.dual import Dual
from fapure_sdp.records.rigorous import balls
from fapure_sdp.records.rigorous.balls import Balls
from fapure_sdp.records.rigorous.channels import repaired
from fapure_sdp.records.rigorous.choi import branch, lagrangian, most_scored, positive_part, scores
from fapure_sdp.records.rigorous.enclosure import Unproven
from fapure_sdp.records.rigorous.judging import (
    Run,
    attained,
    bounded,
    given_success,
    or_thinned,
)
from fapure_sdp.records.rigorous.stated import Stated, uses_of
from fapure_sdp.records.rigorous.superchannels import Superchannels
from fapure_sdp.records.unreduced.claim import Expanded
from fapure_sdp.records.unreduced.matrices import (
    bob_transposed,
    power,
    reordered,
    through_each,
    transposed,
    without_last,
)

MOST_ROWS = 256


def lower_bound(task: Stated, parts: Expanded) -> arb:
    """The fidelity of an exact member of the class that is near these parts."""
    if task.definition not in _MEMBERS:
        raise Unproven("no exact repair keeps a protocol of its class inside that class")

    def of_scaled(task: Stated, scale: float) -> arb:
        scaled = parts if parts.post is None else parts._replace(post=scale * parts.post)
        can_complete = not task.distributed or task.ppt_failure or task.success == 1
        return attained(task, _MEMBERS[task.definition](task, scaled), can_complete)

    return or_thinned(task, of_scaled)


def upper_bound(task: Stated, dual: Dual) -> arb:
    """The bound on the decoders or the encoders, as in `unreduced.bound`."""
    outputs, is_encoder = task.returned, task.definition == "encoder"

    def support(on_recovered: Balls, on_accepted: Balls) -> arb:
        if is_encoder:
            operator = task.before_noise(on_recovered, task.best_copy())
            return most_scored(operator, dual.marginal, None) + on_accepted.sum()
        operator = task.after_noise(on_recovered)
        if not all(weight == 0 for weight in on_accepted.flat):
            operator = lagrangian(operator, task.after_noise(on_accepted), outputs)
        of_map, of_inputs = _transposes(task)
        floor = balls.exact(np.zeros(dual.marginal.shape)) if task.success < 1 else None
        # Bob's transpose of a positive matrix has no negative overlap with a PPT one.
        if task.distributed and dual.ppt is not None and dual.ppt.ndim:
            operator = operator + of_map(positive_part(of_map(dual.ppt)))
        has_ppt_failure = task.distributed and task.ppt_failure and task.success < 1
        if has_ppt_failure and dual.ppt_failure is not None:
            floor = of_inputs(positive_part(of_inputs(dual.ppt_failure)))
        return most_scored(operator, dual.marginal, floor)

    prices = None if dual.prices is None else np.array(dual.prices)
    return bounded(task, support, prices, float(dual.multiplier))


def best_unpurified(task: Stated, keeps_floors: bool) -> arb:
    """The fidelity of the best copy: of those that are proven to keep the floors, or of all."""
    is_apart = task.worst or task.floors is not None
    cases = np.array([task.unpurified(case) for case in task.each_case()] if is_apart else [])
    values = map(balls.least, cases.T) if task.worst else task.unpurified(task.weights)
    found = [balls.widened(value, task.drift) for value in values]
    if keeps_floors and task.floors is not None:
        is_kept = (cases - task.drift >= task.floors.reshape(-1, 1)).all(axis=0)
        found = [value for value, kept in zip(found, is_kept, strict=True) if kept]
        if not found:
            raise Unproven("its copy meets the floors of no_harm with no room to spare")
    return balls.greatest(found)


def dejmps_fidelity(task: Stated, keeps_floors: bool) -> arb:
    """That of opposite quarter turns about x, CNOTs from the first pair, and 0 0 on the second."""
    turn = np.array([[1, -1j], [-1j, 1]])
    cnots = np.eye(16)[[4 * first + (first ^ second) for first in range(4) for second in range(4)]]
    # These are whole numbers over 4, so the floats are exact.
    ket = (cnots @ power(np.kron(turn, turn.conj()), 2))[::4].T.ravel() / 4
    run = _on_noisy_copies(task, balls.exact(np.outer(ket, ket.conj())))
    return given_success(task, run, keeps_floors)


def _transposes(task: Stated) -> tuple[Callable[[Balls], Balls], Callable[[Balls], Balls]]:
    """Bob's transpose of a map on the noisy copies, and of an operator on them."""
    received = task.shares_received * task.copies
    systems = received + task.shares_sent * task.outputs
    return lambda m: bob_transposed(m, systems), lambda m: bob_transposed(m, received)


def _part(matrix: np.ndarray | None) -> np.ndarray:
    if matrix is None:
        raise Unproven("its protocol lacks a part that its class has")
    return matrix


def _on_noisy_copies(task: Stated, choi: Balls) -> Run:
    return lambda weights: scores(choi, task.after_noise(weights), task.returned)


def _decoder(task: Stated, parts: Expanded) -> Run:
    choi, (of_map, of_inputs) = positive_part(_part(parts.post)), _transposes(task)
    if not task.distributed:
        return _on_noisy_copies(task, branch(choi, task.returned))
    failure = of_inputs if task.ppt_failure or task.success == 1 else None
    return _on_noisy_copies(task, branch(choi, task.returned, of_map, failure))


def _encoder(task: Stated, parts: Expanded) -> Run:
    kept, clean, dim = task.best_copy(), task.dim**task.inputs, task.sent
    choi = _channel(parts.encoder, dim**task.copies)
    if task.is_independent:
        dims = clean, dim**kept, dim, dim ** (task.copies - kept - 1)
        choi = without_last(reordered(choi, dims, [0, 2, 1, 3]), dim ** (task.copies - 1))
    return lambda weights: (balls.pairing(choi, task.before_noise(weights, kept)), arb(1))


def _channel(matrix: np.ndarray | None, outputs: int) -> Balls:
    return repaired(balls.exact(_part(matrix)), outputs).choi


def _encoder_and_decoder(task: Stated, parts: Expanded) -> Run:
    clean, sent = task.dim**task.inputs, task.sent**task.copies
    link = task.memory if task.protocol in ("ea", "fca", "fha") else 1
    if task.protocol == "ea":
        encoder = _channel(parts.encoder, sent).reshape((clean, link, sent) * 2)
        state = _channel(parts.shared, link**2).reshape((link,) * 4)
        tensor = np.tensordot(encoder, state, ((1, 4), (0, 2))).transpose(0, 1, 4, 2, 3, 5)
        choi = tensor.reshape(clean * sent * link, -1)
    else:
        choi = _channel(parts.encoder, sent * link)
        choi = through_each(choi, [_memory(task, parts)], clean * sent) if link > 1 else choi
    decoder = branch(positive_part(_part(parts.post)), task.returned)
    decoder = decoder.reshape((task.received**task.copies * link, task.returned) * 2)

    def whole(uses: Sequence[Balls]) -> Balls:
        return through_each(through_each(choi, uses, clean), [decoder], clean)

    return _on_clean_copies(task, task.inputs, whole)


def _memory(task: Stated, parts: Expanded) -> Balls:
    """A PPT channel. The repair of a diagonal one is diagonal, and so classical."""
    dims, choi = (task.memory,) * 2, _part(parts.memory)
    choi = balls.exact(np.diag(choi.diagonal()) if task.protocol == "fca" else choi)
    return repaired(choi, dims[1], lambda m: transposed(m, dims, [1])).choi.reshape(dims * 2)


def _superchannel(task: Stated, parts: Expanded) -> Run:
    superchannels = Superchannels(task, task.protocol)
    tensor, (a, _, _, d) = superchannels.member(_part(parts.superchannel)), superchannels.dims

    def whole(uses: Sequence[Balls]) -> Balls:
        noise = functools.reduce(np.kron, uses)
        return np.tensordot(tensor, noise, ((1, 2, 5, 6), range(4))).reshape(a * d, -1)

    return _on_clean_copies(task, superchannels.inputs, whole)


def _on_clean_copies(task: Stated, inputs: int, whole: Callable[[Sequence[Balls]], Balls]) -> Run:
    """The run of a protocol whose Choi matrix from end to end is `whole` under each noise."""
    chois = [whole(uses_of(noise)) for noise in task.noises]

    def run(weights: Balls) -> tuple[arb, arb]:
        pairs = (pair for pair in zip(chois, weights, strict=True) if pair[1].any())
        found = [scores(choi, task.moment(inputs, shares), task.returned) for choi, shares in pairs]
        recovered, accepted = np.array(found, object).sum(axis=0)
        return recovered, accepted

    return run


# By `Family.definition`: the run of an exact member of the class, from parts that nearly are one.
_MEMBERS: dict[str, Callable[[Stated, Expanded], Run]] = {
    "decoder": _decoder,
    "encoder": _encoder,
    "encoder and decoder": _encoder_and_decoder,
    "superchannel": _superchannel,
}
