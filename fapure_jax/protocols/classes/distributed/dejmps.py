"""The fixed two-copy circuit: the paper's protocols b and e."""

from typing import Any

import equinox as eqx
import numpy as np

from fapure_jax.protocols.problem import Evaluation, Problem, ProtocolClass
from fapure_jax.quantum.many_copies import ManyCopyMap
from fapure_jax.runtime import is_traced
from fapure_sdp.arrays import dagger, projector
from fapure_sdp.checks import Certificate
from fapure_sdp.errors import InputError
from fapure_sdp.families.dejmps.circuit import KRAUS, heralded, performance


class DejmpsCircuit(ManyCopyMap):
    """The branch of the circuit in which both parties measure 0."""

    copies: int = eqx.field(static=True, default=2)

    @property
    def copy_dims(self) -> tuple[int, int]:
        return 4, 4

    def _choi(self) -> np.ndarray:
        return projector(KRAUS.T.ravel())

    def _on_copies(self, state: np.ndarray) -> np.ndarray:
        return KRAUS @ np.kron(state, state) @ dagger(KRAUS)

    __repr__ = ManyCopyMap.__repr__


class Dejmps(ProtocolClass):
    copies = 2

    def evaluate(self, problem: Problem) -> Evaluation:
        value, success = performance(problem.instance())
        if not is_traced(value) and np.isnan(value):
            raise InputError('"dejmps" never succeeds on these states, so it has no fidelity.')
        return Evaluation(value, value, {}, form="dejmps", solver="exact", success=success)

    def realise(self, problem: Problem, certificate: Certificate) -> dict[str, Any]:
        recovered, accepted = heralded(problem.instance())
        return {"post": DejmpsCircuit(), "by_state": given_success(recovered, accepted)}

    def seconds(self, problem: Problem) -> float:
        return 0.0


def given_success(recovered: np.ndarray, accepted: np.ndarray) -> np.ndarray:
    """Each state's fidelity given success; 0 for a state on which the protocol never succeeds."""
    return recovered / np.where(accepted > 1e-14, accepted, np.inf)
