"""Every local protocol that has a name, as circuits that two nodes run."""

from dataclasses import dataclass

import numpy as np

from fapure_sdp.arrays import dagger
from fapure_sdp.circuits import building, fitting
from fapure_sdp.circuits.hardware import Nodes
from fapure_sdp.circuits.selection import SELECTIONS
from fapure_sdp.circuits.steps import Circuit, CircuitProtocol, Load
from fapure_sdp.errors import InputError
from fapure_sdp.families.dejmps.circuit import BothZero
from fapure_sdp.families.hardware.figures import OnNodes
from fapure_sdp.families.interface import Points
from fapure_sdp.families.layouts import Fixed
from fapure_sdp.families.local.fixed import FixedProtocol
from fapure_sdp.families.local.lowering import as_circuits
from fapure_sdp.families.local.protocol import Attempt, LocalProtocol
from fapure_sdp.families.local.textbook import ROUNDS, named_round, turn_of
from fapure_sdp.families.maps import KeepFirst, Maps
from fapure_sdp.families.unpurified import BestCopy
from fapure_sdp.limits import count_copies
from fapure_sdp.physics.instance import Instance
from fapure_sdp.tolerances import NORMALISATION

# The numbers of copies that each protocol takes, if it is turned to a Bell target.
SIZES = {name: tuple(2**depth for depth in range(1, 11)) for name in ROUNDS}
SIZES |= {name: selection.sizes for name, selection in SELECTIONS.items()}


def bell_turn(instance: Instance) -> np.ndarray | None:
    """The unitary U, if every target of an instance is (U ⊗ 1) Φ+."""
    try:
        targets = np.asarray(instance.targets)
    except TypeError:
        raise InputError(
            "The gates of a named circuit follow its target, which cannot be traced."
        ) from None
    turn = turn_of(instance._replace(targets=targets))
    is_unitary = abs(turn @ dagger(turn) - np.eye(2)).max() < NORMALISATION
    return turn if is_unitary and abs(targets - targets[0]).max() < NORMALISATION else None


def kept(copy: int) -> Circuit:
    """The circuit that keeps one copy as it comes."""
    return building.as_circuit([Load(copy)], copy)


def both_zero(instance: Instance) -> Circuit:
    """The paper's "dejmps", which is not turned to the target."""
    return as_circuits(BothZero(2).local(instance)).plans[0][0]


def named_circuit(name: str, copies: int, turn: np.ndarray) -> Circuit:
    """One of `SIZES` for the target (U ⊗ 1) Φ+ with U = `turn`, with copy k in register k."""
    if name in SELECTIONS:
        return SELECTIONS[name].circuit(copies, turn)
    attempt = Attempt(named_round(name, turn), copies.bit_length() - 1)
    return as_circuits(LocalProtocol(copies, ((attempt,),))).plans[0][0]


def _best_copy(instance: Instance, copies: int) -> int:
    if not instance.groups:
        return 0
    post = BestCopy(copies).maps(instance, {}, None).post
    assert isinstance(post, KeepFirst)
    return post.skipped


@dataclass(frozen=True)
class NamedCircuit(FixedProtocol):
    """A named protocol, simulated gate by gate on its nodes."""

    protocol: Fixed[str]
    nodes: Fixed[Nodes]

    description = "A named circuit"
    most_copies = 1024

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.copies not in SIZES.get(self.protocol, [self.copies]):
            selection = SELECTIONS.get(self.protocol)
            sizes = selection.sizes_in_words if selection else "2, 4, 8 or another power of 2"
            raise InputError(f"{self.protocol!r} takes {sizes} copies, got {self.copies}.")

    @property
    def label(self) -> str:
        return repr(self.protocol)

    def _circuit(self, instance: Instance) -> Circuit:
        if self.protocol == "dejmps":
            return both_zero(instance)
        if self.protocol not in SIZES:
            return kept(_best_copy(instance, self.copies))
        if (turn := bell_turn(instance)) is None:
            raise InputError(
                f'{self.label} takes one maximally entangled target, such as "phi+". '
                'For others there is "locc".'
            )
        return named_circuit(self.protocol, self.copies, turn)

    def local(self, instance: Instance) -> OnNodes:
        plain = CircuitProtocol(self.copies, ((self._circuit(instance),),))
        circuits = fitting.fitted(plain, self.nodes, alike=not instance.groups)
        if reason := fitting.misfit(circuits, self.nodes):
            raise InputError(
                f"{self.label} on {count_copies(self.copies)} does not fit the hardware: "
                f'{reason}. "locc" finds a circuit that does.'
            )
        return OnNodes(circuits, self.nodes)

    def maps(self, instance: Instance, points: Points, success: float | None) -> Maps:
        return self.local(instance).maps(instance)
