"""The DEJMPS circuit, which is our reading of the paper's E₀₀."""

import numpy as np

from fapure_sdp.arrays import Tensor, kron, namespace, trace
from fapure_sdp.physics.instance import Instance


def _kraus() -> np.ndarray:
    """R_x(π/2) for Alice and R_x(−π/2) for Bob, CNOTs from the first copy, and outcome (0, 0)."""
    rotation = np.array([[1, -1j], [-1j, 1]]) * np.sqrt(0.5)
    rotations = np.kron(rotation, rotation.conj())
    # After the CNOTs, the second copy reads (0, 0) exactly where the two copies agreed.
    return np.kron(rotations, rotations)[::5]


# The one Kraus operator of success, from A1 B1 A2 B2 to A B.
KRAUS = _kraus()


def heralded(instance: Instance) -> tuple[Tensor, Tensor]:
    """For each state, the probability of success with the target, and that of success."""
    kept = KRAUS @ kron(instance.noisy, instance.noisy) @ KRAUS.conj().T
    return instance._replace(noisy=kept).unpurified(), trace(kept)


def performance(instance: Instance) -> tuple[Tensor, Tensor]:
    """The average fidelity given success, NaN if there is none, and the success probability."""
    recovered, accepted = heralded(instance)
    success = instance.weights @ accepted
    # Below this, the quotient would be rounding error.
    divisor = namespace(success).where(success > 1e-12, success, np.nan)
    return instance.weights @ recovered / divisor, success
