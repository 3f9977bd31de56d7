"""The instance of a task whose copies differ or are correlated, or whose noise is uncertain."""

import dataclasses
import functools
import math
from collections.abc import Sequence

import numpy as np

from fapure_sdp.arguments import as_count
from fapure_sdp.arrays import (
    Tensor,
    apply_choi,
    compose_choi,
    kron,
    namespace,
    parallel_chois,
    permuted,
    projector,
)
from fapure_sdp.limits import MAX_STATES, require_memory
from fapure_sdp.physics.arrangement import (
    Jointly,
    alternatives_of,
    copies_of,
    fingerprint,
    on_copy,
)
from fapure_sdp.physics.instance import Group, Instance
from fapure_sdp.physics.setup import ON_AVERAGE, Setup

# The most rows of a joint channel's Choi matrix. No superchannel reaches further.
_LARGEST_JOINT_CHANNEL = 1024


def arranged_instance(setup: Setup, degree: int) -> Instance:
    """The instance of a setup with arrangements, whose Haar quadrature is for `degree` copies."""
    chances, chosen = alternatives_of((*setup.noise, setup.measured))
    alternatives = [
        dataclasses.replace(setup, noise=each[:-1], measured=each[-1], wanted=ON_AVERAGE)
        for each in chosen
    ]
    kets, weights = setup.ensemble(degree)
    cases = as_count(len(chances) * len(kets), "The number of states and channels", most=MAX_STATES)
    xp, copies = namespace(kets, weights, chances), copies_of(setup.arranged)
    rows = np.tile(np.arange(len(kets)), len(chances))
    ensemble = Instance(kets[rows], xp.outer(chances, weights).reshape(cases), None)
    if copies is None:
        sources, group = _merged([each.instance(degree) for each in alternatives], ())
        return ensemble._replace(noisy=group.noisy, sources=sources, channel=group.channels)

    joint = None
    if "jointly" in setup.forms:
        dim = max(setup.dim, setup.received)
        require_memory("The joint state", copies, lambda n: 100 * cases * float(dim) ** (2 * n))
        wholes = [_all_copies(each, copies, degree) for each in alternatives]
        sources, joint = _merged(wholes, tuple(range(copies)))
        groups = [Group((k,), _marginal(joint.noisy, k, setup.received)) for k in range(copies)]
    else:
        places: dict[tuple[object, ...], list[int]] = {}
        for place in range(copies):
            values = (on_copy(value, place) for each in alternatives for value in each.arranged)
            places.setdefault(tuple(map(fingerprint, values)), []).append(place)
        merged = [
            _merged([_copy(each, alike[0]).instance(degree) for each in alternatives], tuple(alike))
            for alike in places.values()
        ]
        sources, groups = merged[0][0], [group for _, group in merged]
    return ensemble._replace(
        noisy=groups[0].noisy, sources=sources, groups=tuple(groups), joint=joint
    )


def _copy(setup: Setup, place: int) -> Setup:
    """The plain setup of one copy, where the noise is known and not joint."""
    return dataclasses.replace(
        setup,
        noise=tuple(on_copy(side, place) for side in setup.noise),
        pre=setup.pre and tuple(on_copy(side, place) for side in setup.pre),
        measured=on_copy(setup.measured, place),
    )


def _merged(alternatives: Sequence[Instance], places: tuple[int, ...]) -> tuple[Tensor, Group]:
    """The sources and the group of all cases, from an instance for each alternative."""
    _, _, noisy, sources, channels = zip(*(each[:5] for each in alternatives), strict=True)
    group = Group(places, namespace(*noisy).concatenate(noisy))
    if channels[0] is None:
        return None, group
    stack = namespace(*channels).stack(channels)
    return namespace(*sources).concatenate(sources), group._replace(channels=stack)


def _all_copies(setup: Setup, copies: int, degree: int) -> Instance:
    """An instance whose one "copy" is all copies together, under one alternative of the noise."""
    kets, weights = setup.ensemble(degree)
    if isinstance(setup.measured, Jointly):
        return Instance(kets, weights, setup.measured.parts[0])
    if setup.measured is not None:
        each = [on_copy(setup.measured, place) for place in range(copies)]
        return Instance(kets, weights, functools.reduce(kron, each))
    sent, received = setup.parties
    identities = tuple(projector(np.eye(dim).ravel()) for dim in sent)
    noiseless = dataclasses.replace(setup, noise=identities)
    clean = [_copy(noiseless, place).instance(degree) for place in range(copies)]
    noises = [
        side.parts[0]
        if isinstance(side, Jointly)
        else parallel_chois([on_copy(side, place) for place in range(copies)], [dim] * copies)
        for side, dim in zip(setup.noise, sent, strict=True)
    ]

    def through_noise(operators: Tensor) -> Tensor:
        return _through(noises, operators, sent, received, copies)

    noisy = through_noise(functools.reduce(kron, [each.noisy for each in clean]))
    levels = setup.dim**copies
    if clean[0].channel is None or levels * noisy.shape[-1] > _LARGEST_JOINT_CHANNEL:
        return Instance(kets, weights, noisy)
    before = parallel_chois([each.channel for each in clean], [setup.dim] * copies)
    if len(noises) == 1:
        channel = compose_choi(before, noises[0], levels)
    else:
        images = through_noise(before.reshape((levels,) * 4).swapaxes(1, 2))
        channel = images.swapaxes(1, 2).reshape(levels * noisy.shape[-1], -1)
    return Instance(kets, weights, noisy, clean[0].sources, channel)


def _through(
    noises: Sequence[Tensor],
    operators: Tensor,
    sent: Sequence[int],
    received: Sequence[int],
    copies: int,
) -> Tensor:
    """Operators on A1 B1 A2 B2 ..., after each party's joint channel on its own halves."""
    if len(noises) == 1:
        return apply_choi(noises[0], operators)
    by_party = [*range(0, 2 * copies, 2), *range(1, 2 * copies, 2)]
    batch, (alice, bob) = operators.shape[:-2], (dim**copies for dim in sent)
    tensor = permuted(operators, [*sent] * copies, by_party).reshape(*batch, alice, bob, alice, bob)
    # The axes become Bob's row and column, and then Alice's.
    tensor = apply_choi(noises[0], namespace(tensor).einsum("...aibj->...ijab", tensor))
    tensor = apply_choi(noises[1], namespace(tensor).einsum("...ijab->...abij", tensor))
    size = math.prod(received) ** copies
    matrices = tensor.swapaxes(-3, -2).reshape(*batch, size, size)
    return permuted(matrices, np.repeat(received, copies).tolist(), np.argsort(by_party).tolist())


def _marginal(states: Tensor, place: int, dim: int) -> Tensor:
    """The density matrices of one copy, from those of all."""
    shape = dim**place, dim, states.shape[-1] // dim ** (place + 1)
    return namespace(states).einsum("saibajb->sij", states.reshape(-1, *shape, *shape))
