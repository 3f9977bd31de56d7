"""The named protocols. Each keeps the first of two pairs, after CNOTs onto the second.

They are stated for Φ+. For the target (U ⊗ 1) Φ+, Alice applies U† to each pair first and U last.
"""

from dataclasses import dataclass

import numpy as np

from fapure_sdp.arrays import Tensor, dagger, namespace
from fapure_sdp.errors import InputError
from fapure_sdp.families.layouts import Fixed
from fapure_sdp.families.local.branches import LocalMap
from fapure_sdp.families.local.fixed import FixedProtocol
from fapure_sdp.families.local.instruments import CX, BilocalClifford
from fapure_sdp.families.local.protocol import Attempt, LocalProtocol, Round
from fapure_sdp.families.maps import KeepFirst, Map
from fapure_sdp.physics.instance import Instance
from fapure_sdp.tolerances import NORMALISATION

# R_x(π/2).
QUARTER_X = np.array([[1, -1j], [-1j, 1]]) * np.sqrt(0.5)
# Alice's rotation, of which Bob applies the conjugate; the twirl; and the accepted outcomes.
ROUNDS = {
    "bbpssw": (np.eye(2), True, [(0, 0), (1, 1)]),
    "recurrence": (QUARTER_X, False, [(0, 0), (1, 1)]),
    "epl": (np.eye(2), False, [(1, 1)]),
}


def turn_of(instance: Instance) -> Tensor:
    """The matrix U for which the first target is (U ⊗ 1) Φ+."""
    return instance.targets[0].reshape(2, 2) * np.sqrt(2)


def has_one_target(instance: Instance) -> Tensor:
    """Whether all cases have the same target."""
    return abs(instance.targets - instance.targets[0]).max() < NORMALISATION


def has_bell_target(instance: Instance) -> Tensor:
    """Whether there is one target, and that is maximally entangled."""
    turn = turn_of(instance)
    return has_one_target(instance) & (abs(turn @ dagger(turn) - np.eye(2)).max() < NORMALISATION)


def named_round(name: str, turn: Tensor) -> Round:
    """One of `ROUNDS`, for the target (U ⊗ 1) Φ+ with U = `turn`."""
    xp, (rotation, twirled, outcomes) = namespace(turn), ROUNDS[name]
    frames = xp.stack([rotation @ dagger(turn), rotation.conj()])
    corrections = xp.stack([xp.stack([turn, np.eye(2)])] * len(outcomes))
    circuits = BilocalClifford(2, frames, ((CX, (0, 1)),), twirled)
    return Round(circuits, np.array(outcomes), np.zeros(len(outcomes), bool), corrections)


def as_local(post: Map | None) -> LocalProtocol | None:
    """The local protocol behind a map on shared pairs of qubits, if there is one."""
    if isinstance(post, LocalMap):
        return post.protocol
    if not isinstance(post, KeepFirst) or post.copy_dims != (4, 4):
        return None
    identities = np.array([np.eye(2)] * 2)
    circuits = BilocalClifford(1, identities, ())
    step = Round(circuits, np.zeros((1, 2), int), np.zeros(1, bool), identities[None])
    return LocalProtocol(post.copies, ((Attempt(step, 1, (post.skipped,)),),))


@dataclass(frozen=True)
class NestedRounds(FixedProtocol):
    """A named round on 2^k pairs, in k levels. It succeeds if every round does."""

    protocol: Fixed[str]

    description = "A nested textbook protocol"
    most_copies = 1024

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.copies < 2 or self.copies & (self.copies - 1):
            raise InputError(
                f"{self.protocol!r} takes 2, 4, 8 or another power of 2 copies, got {self.copies}."
            )

    @property
    def label(self) -> str:
        return repr(self.protocol)

    def local(self, instance: Instance) -> LocalProtocol:
        step = named_round(self.protocol, turn_of(instance))
        return LocalProtocol(self.copies, ((Attempt(step, self.copies.bit_length() - 1),),))

    def applies(self, instance: Instance) -> Tensor:
        applies = has_bell_target(instance)
        if namespace(applies) is np and not applies:
            raise InputError(
                f'{self.label} takes one maximally entangled target, such as "phi+". '
                'For others there is "locc".'
            )
        return applies
