"""The performance operator of a global superchannel.

By the link product, the fidelity of J on A B C D is Tr[J Ξ] with

    Ξ = Σ w (ψ^⊗k)ᵀ_A ⊗ ψ_D ⊗ ((J_N)ᵀ)^⊗n_BC,

where J_N is the Choi matrix of the per-copy pre-processing followed by the noise, and the encoder
gets k clean copies. Where the uses of the noise differ, or are correlated, the channel on all of
them stands in place of that power. Under uncertain noise the sum runs over its alternatives too.
"""

import numpy as np

from fapure_sdp.arrays import Tensor, dagger, namespace, projector
from fapure_sdp.errors import InputError
from fapure_sdp.families.interface import Points
from fapure_sdp.physics.instance import Instance
from fapure_sdp.physics.setup import Setup
from fapure_sdp.symmetry.orbits import symmetric_power
from fapure_sdp.symmetry.space import OperatorSpace
from fapure_sdp.symmetry.young import symmetric_dimension

# A reduction that is off by more than this belongs to another task.
MISMATCH = 1e-9


def span_dimension(setup: Setup, copies: int) -> int:
    """The number of columns of `span_basis`."""
    symmetric = symmetric_dimension(setup.dim, copies)
    return symmetric if setup.is_haar else min(len(setup.states), symmetric)


def span_bytes(setup: Setup, copies: int) -> float:
    """About the memory of the coordinates of every ψ^⊗n, and of their basis."""
    symmetric = float(symmetric_dimension(setup.dim, copies))
    return symmetric * (64 * (symmetric if setup.is_haar else len(setup.states)) + 24 * copies)


def span_basis(sources: Tensor, copies: int) -> Tensor:
    """Orthonormal columns whose span holds every ψ^⊗n, in the Dicke basis of Sym^n.

    There are min(states, dim Sym^n) of them whatever the rank, so the shape is static.
    """
    states, dim = sources.shape
    symmetric = symmetric_dimension(dim, copies)
    if states >= symmetric:
        return np.eye(symmetric)
    return namespace(sources).linalg.qr(symmetric_power(sources, copies).T)[0]


def checked_basis(instance: Instance, copies: int, points: Points) -> tuple[np.ndarray, float]:
    """A certificate's "basis" of that span, and the most that the cut to it changes a fidelity."""
    states, dim = instance.sources.shape
    symmetric, basis = symmetric_dimension(dim, copies), np.asarray(points.get("basis", ()))
    shape = symmetric, min(states, symmetric)
    if basis.shape != shape or basis.dtype.kind not in "iufc":
        raise InputError(f"The certificate must have a basis of shape {shape}, got {basis.shape}.")
    if not (abs(basis) < 2).all() or abs(dagger(basis) @ basis - np.eye(shape[1])).max() > 1e-13:
        raise InputError("The certificate's basis is not orthonormal.")
    # A ket that the cut moves by ε changes any fidelity by at most 2ε.
    powers = symmetric_power(instance.sources, copies)
    cut = 2 * instance.weights @ np.linalg.norm(powers - powers @ basis.conj() @ basis.T, axis=1)
    if cut > MISMATCH:
        raise InputError("The certificate's basis does not span the states of this task.")
    return basis, cut


def performance_operators(
    space: OperatorSpace, instance: Instance, channels: Tensor, basis: Tensor, inputs: int
) -> Tensor:
    """The coordinates of each case's unweighted term of Ξ, with A cut to the columns of `basis`.

    `channels` holds, for each alternative, the Choi matrix that `space` has copies of.
    """
    ends = projector(_end_kets(instance, basis, inputs))
    by_alternative = ends.reshape(len(channels), -1, *ends.shape[1:])
    return space.product(by_alternative, channels.mT[:, None]).reshape(len(ends), -1)


def performance_operator(
    space: OperatorSpace, instance: Instance, channels: Tensor, basis: Tensor, inputs: int
) -> Tensor:
    """The coordinates of Ξ, found without an operator for each case."""
    ends = _end_kets(instance, basis, inputs)
    weighted = (ends * instance.weights[:, None]).reshape(len(channels), -1, ends.shape[1])
    return space.product(weighted.mT @ ends.reshape(weighted.shape).conj(), channels.mT).sum(axis=0)


def fidelity_by_state(
    space: OperatorSpace,
    instance: Instance,
    channels: np.ndarray,
    basis: np.ndarray,
    inputs: int,
    coordinates: np.ndarray,
) -> np.ndarray:
    """The fidelity of each case under the superchannel with these coordinates."""
    linked = coordinates.reshape(space.fixed_dim, space.fixed_dim, -1)
    # The Choi matrix from A to D, in each alternative.
    wholes = np.moveaxis(linked @ space.basis.power(channels).T, -1, 0)
    ends = _end_kets(instance, basis, inputs).reshape(len(channels), -1, space.fixed_dim)
    return ((ends.conj() @ wholes) * ends).real.sum(axis=-1).ravel()


def _end_kets(instance: Instance, basis: Tensor, copies: int) -> Tensor:
    """The conjugate of ψ^⊗k on A, tensored with the target on D, for each state."""
    inputs = symmetric_power(instance.sources, copies).conj() @ basis
    return (inputs[:, :, None] * instance.targets[:, None, :]).reshape(len(inputs), -1)
