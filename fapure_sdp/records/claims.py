"""A result's task as the unreduced check takes it, with the noise on all copies built anew.

Only the gate that makes one pair is shared with the programs.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np

from fapure_sdp.families.catalogue import find_protocol
from fapure_sdp.families.options import Settings
from fapure_sdp.physics.arrangement import AnyOf, Arrangement, Jointly, PerCopy
from fapure_sdp.physics.bell_gate import distributed_instance
from fapure_sdp.physics.instance import Instance
from fapure_sdp.physics.setup import Setup
from fapure_sdp.records.unreduced.claim import Claim, Noise
from fapure_sdp.records.unreduced.matrices import reordered, through_each

# A channel or measured states, as an array or an arrangement of arrays; `None` for no channel.
Side = np.ndarray | Arrangement | None
# A function with the arguments of `distributed_instance`.
Pair = Callable[..., Instance]


def claim_of(
    setup: Setup, settings: Settings, success: float, pair: Pair = distributed_instance
) -> Claim:
    """A result's task and class. The Haar ensemble is left to the check, which needs no kets.

    Args:
        pair: What makes one pair. Only that needs another form where the arrays hold no floats.
    """
    targets, weights = (None, np.ones(1)) if setup.is_haar else setup.ensemble(1)
    lists = [side for side in (*setup.noise, setup.measured) if isinstance(side, AnyOf)]
    count = len(lists[0].parts) if lists else 1
    given = (each.weights for each in lists if each.weights is not None)
    asked = settings.asked()
    claim = Claim(
        definition=find_protocol(settings.protocol, setup.distributed).family.definition or "",
        protocol=settings.protocol,
        targets=targets,
        weights=np.outer(next(given, np.full(count, 1 / count)), weights),
        noises=[_noise(setup, targets, k, settings.copies, pair) for k in range(count)],
        dim=setup.dim,
        shares_sent=setup.parties.sent,
        shares_received=setup.parties.received,
        copies=settings.copies,
        inputs=asked.get("inputs", settings.copies),
        outputs=asked.get("outputs", 1),
        success=min(success, 1.0),
        memory=settings.memory,
        ppt_failure=settings.ppt_failure,
        as_written=settings.as_written,
        worst=settings.wanted.worst,
    )
    if not settings.no_harm:
        return claim
    plain = dataclasses.replace(settings, no_harm=False, outputs=1)
    bare = claim_of(dataclasses.replace(setup, pre=None), plain, 1.0, pair)
    floors = np.array([bare.unpurified(case) for case in bare.each_case()])[:, bare.best_copy()]
    return dataclasses.replace(claim, floors=floors.reshape(claim.weights.shape))


def _noise(
    setup: Setup, targets: np.ndarray | None, alternative: int, copies: int, pair: Pair
) -> Noise:
    def chosen(side: Side) -> Side:
        return side.parts[alternative] if isinstance(side, AnyOf) else side

    if setup.measured is not None:
        return Noise(_factors(chosen(setup.measured), copies), None)
    sides = [_factors(chosen(side), copies) for side in setup.noise]
    pre = [_factors(side, copies) for side in setup.pre or [None] * len(sides)]
    if not setup.distributed:
        return _of_one_party(setup.sent, targets, sides[0], pre[0])
    if all(len(side) == copies for side in sides):
        return _of_pairs(setup, sides, pre, pair)
    return _of_correlated_pairs(setup, sides, pre, pair)


def _factors(side: Side, copies: int) -> list[np.ndarray]:
    """What acts on each copy in turn, or the one part that acts on all."""
    if isinstance(side, Jointly | PerCopy):
        return list(side.parts)
    return [side] * copies  # pyright: ignore[reportReturnType]


def _wire(dim: int) -> np.ndarray:
    """The Choi matrix of the identity."""
    return np.outer(np.eye(dim), np.eye(dim))


def _tensors(chois: Sequence[np.ndarray | None], dim: int, copies: int) -> list[np.ndarray]:
    """Channels that share out `copies` systems of this dimension, as tensors (in, out, in, out)."""
    inputs = dim ** (copies // len(chois))
    matrices = (_wire(inputs) if choi is None else choi for choi in chois)
    return [choi.reshape((inputs, len(choi) // inputs) * 2) for choi in matrices]


def _product(states: Sequence[np.ndarray]) -> list[np.ndarray]:
    """For each state, the tensor product of its density matrices on some copies."""
    return [functools.reduce(np.kron, each) for each in zip(*states, strict=True)]


def _of_one_party(
    dim: int, targets: np.ndarray | None, noise: Sequence[np.ndarray], pre: Sequence[np.ndarray]
) -> Noise:
    copies, uses = len(pre), []
    span, before = copies // len(noise), _tensors(pre, dim, len(pre))
    for place, channel in enumerate(_tensors(noise, dim, copies)):
        sent = through_each(_wire(dim**span), before[place * span :][:span], dim**span)
        uses.append(through_each(sent, [channel], dim**span).reshape(channel.shape))
    if targets is None:
        return Noise(None, uses)
    kets = np.array([functools.reduce(np.kron, [ket] * span) for ket in targets])
    pure = kets[:, :, None] * kets[:, None].conj()
    return Noise([np.tensordot(pure, use, ((1, 2), (0, 2))) for use in uses], uses)


def _of_pairs(
    setup: Setup,
    noise: Sequence[Sequence[np.ndarray]],
    pre: Sequence[Sequence[np.ndarray]],
    pair: Pair,
) -> Noise:
    weights, placement = setup.ensemble(1)[1], setup.placement
    pairs = [
        pair(setup.states, weights, sides, before, placement, setup.shares)
        for sides, before in zip(zip(*noise, strict=True), zip(*pre, strict=True), strict=True)
    ]
    states, gates = [each.noisy for each in pairs], [each.channel for each in pairs]
    return Noise(states, None if gates[0] is None else _tensors(gates, setup.dim, len(gates)))


def _of_correlated_pairs(
    setup: Setup,
    noise: Sequence[Sequence[np.ndarray]],
    pre: Sequence[Sequence[np.ndarray]],
    pair: Pair,
) -> Noise:
    """Each party's channels act on its own halves of the pairs, which are otherwise noiseless."""
    copies, (sent, received) = len(pre[0]), setup.parties
    clean = _of_pairs(setup, [[_wire(dim)] * copies for dim in sent], pre, pair).states
    assert clean is not None
    channels = [
        t for side, dim in zip(noise, sent, strict=True) for t in _tensors(side, dim, copies)
    ]
    by_party = [*range(0, 2 * copies, 2), *range(1, 2 * copies, 2)]
    dims, by_pair = np.repeat(received, copies).tolist(), np.argsort(by_party).tolist()
    noisy = [
        reordered(
            through_each(reordered(state, sent * copies, by_party), channels, 1), dims, by_pair
        )
        for state in _product(clean)
    ]
    return Noise([np.array(noisy)], None)
