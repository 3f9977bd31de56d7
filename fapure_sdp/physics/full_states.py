"""The states of all copies as full matrices: before an encoder, and after it and the noise."""

import numpy as np

from fapure_sdp.arrays import Tensor, ket_power, kron, namespace, projector
from fapure_sdp.errors import LimitError
from fapure_sdp.physics.instance import Instance


def clean_copies(instance: Instance, count: int) -> Tensor:
    """In each case, the density matrix of `count` clean copies, which an encoder gets."""
    return projector(ket_power(require_channels(instance).sources, count))


def require_channels(instance: Instance) -> Instance:
    """The instance, which must know the channels that its states go through."""
    if instance.sources is None:
        raise LimitError(
            "A protocol that acts before the noise needs the channel on all copies. This task has "
            "none: its states are measured, several shared targets, or under too large a jointly."
        )
    return instance


def through_first(chois: Tensor, states: Tensor, dim: int) -> Tensor:
    """States after a channel on their first system, of dimension `dim`, which becomes their last.

    Args:
        chois: The channel in each alternative of the noise, or one for all.
        states: One for each case.
    """
    count, rest = len(chois), states.shape[-1] // dim
    tensor = states.reshape(count, -1, dim, rest, dim, rest)
    channels = chois.reshape(count, *(dim, chois.shape[-1] // dim) * 2)
    images = namespace(chois, states).einsum(
        "ksixjy,kiajb->ksxayb", tensor, channels, optimize=True
    )
    return images.reshape(len(states), images.shape[2] * images.shape[3], -1)


def through_noise(instance: Instance, states: Tensor, copies: int) -> Tensor:
    """Each case's state after the noise on its first `copies` systems, which become its last."""
    if instance.joint is not None:
        return through_first(instance.joint.channels, states, instance.sent**copies)
    for place in range(copies):
        states = through_first(instance.copy(place).channels, states, instance.sent)
    return states


def on_one_copy(observables: Tensor, place: int, copies: int) -> Tensor:
    """Observables on the copy at this position, with the identity on the others."""
    dim = observables.shape[-1]
    return kron(kron(np.eye(dim**place), observables), np.eye(dim ** (copies - place - 1)))


def before_channels(chois: Tensor, observables: Tensor) -> Tensor:
    """Each case's observable, taken back through its alternative's channel by the adjoint."""
    size = observables.shape[-1]
    channels = chois.reshape(len(chois), *(chois.shape[-1] // size, size) * 2)
    by_alternative = observables.reshape(len(chois), -1, size, size)
    images = namespace(chois, observables).einsum("kiajb,ksba->ksji", channels, by_alternative)
    return images.reshape(len(observables), *images.shape[2:])
