"""Noise that is not the same known channel on each use, as one channel on all uses."""

from fapure_sdp.arrays import Tensor, namespace
from fapure_sdp.physics.instance import Instance


def is_arranged(instance: Instance) -> bool:
    """Whether the uses differ, are correlated, or are one of several channels."""
    return instance.channel is None or instance.channel.ndim > 2


def average_uses(instance: Instance, copies: int) -> Tensor:
    """The Choi matrix on all uses, averaged over the alternatives. It is differentiable."""
    uses = instance.uses(copies)
    chances = instance.weights.reshape(len(uses), -1).sum(axis=1)
    return namespace(chances, uses).tensordot(chances, uses, 1)
