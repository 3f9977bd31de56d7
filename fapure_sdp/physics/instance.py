"""What a task comes to once its pre-processing is fixed: plain arrays, NumPy or JAX."""

from typing import NamedTuple

from fapure_sdp.arrays import Tensor, apply_choi, compose_choi, namespace, projector


class Instance(NamedTuple):
    """One copy of a purification problem. Real dtypes mean real data, and allow real programs.

    Attributes:
        targets: The kets to recover, shape (states, d).
        weights: Their probabilities, shape (states,).
        noisy: The density matrices that post-processing receives, shape (states, c, c).
        sources: The kets that an encoder receives, shape (states, b).
        channel: The Choi matrix that takes `sources` to `noisy`: the per-copy pre-processing,
            then the noise. `None`, like `sources`, where no encoder can act.
    """

    targets: Tensor
    weights: Tensor
    noisy: Tensor
    sources: Tensor = None
    channel: Tensor = None

    def unpurified(self) -> Tensor:
        """The fidelity of each noisy state with its target."""
        xp = namespace(self.targets, self.noisy)
        return xp.einsum("si,sij,sj->s", self.targets.conj(), self.noisy, self.targets).real


def global_instance(kets: Tensor, weights: Tensor, noise: Tensor, pre: Tensor = None) -> Instance:
    """The instance of a global task, from the Choi matrices of its noise and pre-processing."""
    channel = noise
    if pre is not None:
        channel = compose_choi(pre, noise, pre.shape[-1] // kets.shape[-1])
    return Instance(kets, weights, apply_choi(channel, projector(kets)), kets, channel)
