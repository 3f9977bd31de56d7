"""The DEJMPS circuit, which is our reading of the paper's E₀₀."""

from dataclasses import dataclass

import numpy as np

from fapure_sdp.arrays import projector
from fapure_sdp.families.local.fixed import FixedProtocol
from fapure_sdp.families.local.protocol import Attempt, LocalProtocol, Round
from fapure_sdp.families.local.textbook import named_round
from fapure_sdp.physics.instance import Instance
from fapure_sdp.tolerances import ROUNDING, TYPED_TRACE

# R_x(π/2) for Alice and R_x(−π/2) for Bob, CNOTs from the first copy, and the outcome (0, 0).
_ROUND = named_round("recurrence", np.eye(2))
_ROUND = Round(_ROUND.instruments, _ROUND.outcomes[:1], _ROUND.resets[:1], _ROUND.corrections[:1])
_PROTOCOL = LocalProtocol(2, ((Attempt(_ROUND),),))


def keeps(kets: np.ndarray) -> bool:
    """Whether the circuit returns each ket, to the digits typed, from two perfect copies of it."""
    recovered, accepted = _PROTOCOL.heralded(Instance(kets, None, projector(kets)))
    return bool(((recovered >= (1 - TYPED_TRACE) * accepted) & (accepted > ROUNDING)).all())


@dataclass(frozen=True)
class BothZero(FixedProtocol):
    """The branch of the circuit in which both parties measure 0. It is not turned to the target."""

    @property
    def label(self) -> str:
        return '"dejmps"'

    def local(self, instance: Instance) -> LocalProtocol:
        return _PROTOCOL
