"""The ways in which a matrix can fail to be a channel, or with one input dimension a state."""

import numpy as np

from fapure_sdp.arrays import Tensor, dagger, hermitian_part, namespace, trace_output
from fapure_sdp.tolerances import CPTP_TOLERANCE


def marginal_violation(choi: Tensor, dims: tuple[int, int]) -> Tensor:
    """The largest entry of Tr_out J − 1."""
    return abs(trace_output(choi, dims[1]) - np.eye(dims[0])).max()


def violations(choi: Tensor, dims: tuple[int, int], kraus: bool = False) -> dict[str, Tensor]:
    """The ways in which a matrix can fail to be a channel, each with its size.

    One that was built from Kraus operators is positive already.
    """
    marginal = "Σ K†K" if kraus else "Tr_out J"
    problem = f"The channel is not trace preserving (CPTP): {marginal} is not the identity"
    sizes = {problem: marginal_violation(choi, dims)}
    if kraus:
        return sizes
    lowest = namespace(choi).linalg.eigvalsh(hermitian_part(choi))[0]
    return {
        "The Choi matrix is not Hermitian": abs(choi - dagger(choi)).max(),
        "The channel is not completely positive (CPTP): an eigenvalue is negative": -lowest,
    } | sizes


def unphysical(choi: np.ndarray, dims: tuple[int, int], tolerance: float = CPTP_TOLERANCE) -> bool:
    """Whether any violation is more than rounding."""
    return not all(size <= tolerance for size in violations(choi, dims).values())
