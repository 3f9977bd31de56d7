"""The DEJMPS circuit, which is our reading of the paper's E₀₀."""

from dataclasses import dataclass

import numpy as np

from fapure_sdp.arrays import Tensor, dagger, kron, namespace, projector, trace
from fapure_sdp.errors import InputError
from fapure_sdp.families.interface import Attained, ClosedForm, Points
from fapure_sdp.families.maps import MapOnCopies, Maps, given_success
from fapure_sdp.physics.instance import Instance
from fapure_sdp.tolerances import ROUNDING, TYPED_TRACE

# R_x(π/2).
QUARTER_X = np.array([[1, -1j], [-1j, 1]]) * np.sqrt(0.5)


def _kraus() -> np.ndarray:
    """R_x(π/2) for Alice and R_x(−π/2) for Bob, CNOTs from the first copy, and outcome (0, 0)."""
    rotations = np.kron(QUARTER_X, QUARTER_X.conj())
    # After the CNOTs, the second copy reads (0, 0) exactly where the two copies agreed.
    return np.kron(rotations, rotations)[::5]


# The one Kraus operator of success, from A1 B1 A2 B2 to A B.
KRAUS = _kraus()


def heralded(instance: Instance) -> tuple[Tensor, Tensor]:
    """For each state, the probability of success with the target, and that of success."""
    kept = KRAUS @ kron(instance.noisy, instance.noisy) @ KRAUS.conj().T
    return instance._replace(noisy=kept).unpurified(), trace(kept)


def keeps(kets: np.ndarray) -> bool:
    """Whether the circuit returns each ket, to the digits typed, from two perfect copies of it."""
    recovered, accepted = heralded(Instance(kets, None, projector(kets)))
    return bool(((recovered >= (1 - TYPED_TRACE) * accepted) & (accepted > ROUNDING)).all())


@dataclass(frozen=True)
class BothZero(ClosedForm):
    """The branch of the circuit in which both parties measure 0."""

    def solve(self, instance: Instance, success: Tensor) -> Attained:
        recovered, accepted = heralded(instance)
        success = instance.weights @ accepted
        xp = namespace(success)
        # Below this, the quotient would be rounding error. Under tracing, NaN is not certified.
        divisor = xp.where(success > 1e-12, success, np.nan)
        if xp is np and np.isnan(divisor):
            raise InputError('"dejmps" never succeeds on these states, so it has no fidelity.')
        return Attained(instance.weights @ recovered / divisor, {}, success)

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        return Maps(lambda: given_success(*heralded(instance)), post=DejmpsCircuit(2, (4, 4)))


class DejmpsCircuit(MapOnCopies):
    def _choi(self) -> np.ndarray:
        return projector(KRAUS.T.ravel())

    def on_copies(self, state: np.ndarray) -> np.ndarray:
        return KRAUS @ np.kron(state, state) @ dagger(KRAUS)
