"""The performance operator of a global superchannel.

By the link product, the fidelity of J on A B C D is Tr[J Ξ] with

    Ξ = Σ w (ψ^⊗n)ᵀ_A ⊗ ψ_D ⊗ ((J_N)ᵀ)^⊗n_BC,

where J_N is the Choi matrix of the per-copy pre-processing followed by the noise.
"""

import numpy as np

from fapure_sdp.arrays import Tensor, namespace
from fapure_sdp.physics.instance import Instance
from fapure_sdp.symmetry.orbits import symmetric_power
from fapure_sdp.symmetry.space import OperatorSpace
from fapure_sdp.symmetry.young import symmetric_dimension


def span_basis(sources: Tensor, copies: int) -> Tensor:
    """Orthonormal columns whose span holds every ψ^⊗n, in the Dicke basis of Sym^n.

    There are min(states, dim Sym^n) of them whatever the rank, so the shape is static.
    """
    states, dim = sources.shape
    symmetric = symmetric_dimension(dim, copies)
    if states >= symmetric:
        return np.eye(symmetric)
    return namespace(sources).linalg.qr(symmetric_power(sources, copies).T)[0]


def performance_operator(space: OperatorSpace, instance: Instance, basis: Tensor) -> Tensor:
    """The coordinates of Ξ in `space`, with A cut to the columns of `basis`."""
    ends = _end_kets(space, instance, basis)
    return space.product((ends.T * instance.weights) @ ends.conj(), instance.channel.T)


def fidelity_by_state(
    space: OperatorSpace, instance: Instance, basis: np.ndarray, coordinates: np.ndarray
) -> np.ndarray:
    """The fidelity of each state under the superchannel with these coordinates."""
    linked = coordinates.reshape(space.fixed_dim, space.fixed_dim, -1)
    channel = linked @ space.basis.power(instance.channel)  # the Choi matrix from A to D
    ends = _end_kets(space, instance, basis)
    return ((ends.conj() @ channel) * ends).real.sum(axis=1)


def _end_kets(space: OperatorSpace, instance: Instance, basis: Tensor) -> Tensor:
    """The conjugate of ψ^⊗n on A, tensored with the target on D, for each state."""
    inputs = symmetric_power(instance.sources, space.basis.copies).conj() @ basis
    return (inputs[:, :, None] * instance.targets[:, None, :]).reshape(len(inputs), -1)
