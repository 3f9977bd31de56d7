"""What a protocol of circuits attains on an instance and two nodes, and that protocol as a map."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fapure_sdp.arrays import Tensor
from fapure_sdp.circuits import laboratories, simulation
from fapure_sdp.circuits.hardware import Nodes
from fapure_sdp.circuits.kraus import accepted_branches
from fapure_sdp.circuits.steps import CircuitProtocol
from fapure_sdp.families.local.pairs import Pairs, by_pair
from fapure_sdp.families.local.protocol import by_case, judged
from fapure_sdp.families.maps import MapOnCopies, Maps
from fapure_sdp.physics.instance import Instance
from fapure_sdp.rounding import rounding

# A protocol that fails less often than this never fails, but for rounding.
_CERTAIN = 1e-12


class Figures(NamedTuple):
    """A protocol's fidelity given success, the success of one pass, and its cost in raw pairs.

    The fidelity is NaN, and the cost infinite, if it never succeeds.
    """

    fidelity: float
    success: float
    pairs_per_output: float


def pairs_of(instance: Instance, copies: int) -> laboratories.Pairs:
    """An instance's pairs, as the simulation takes them."""
    if instance.joint is not None:
        return instance.joint.noisy
    return Pairs.of(instance, copies).each


@dataclass(frozen=True, eq=False)
class OnNodes:
    """A protocol of circuits, as two nodes run it."""

    circuits: CircuitProtocol
    nodes: Nodes

    @property
    def outputs(self) -> int:
        return len(self.circuits.plans[0][0].outputs)

    def _run(self, instance: Instance) -> simulation.Pass:
        return simulation.run(self.circuits, pairs_of(instance, self.circuits.copies), self.nodes)

    def heralded(self, instance: Instance) -> tuple[Tensor, Tensor]:
        """In each case, the probability of success with the target, and that of success."""
        return judged(instance, self._run(instance).output)

    def rounding(self, instance: Instance) -> float:
        """The rounding error of those probabilities on a concrete instance.

        An error in one part of a circuit is divided by the chances of the checks that follow it,
        just as that part's pairs are in the cost.
        """
        steps = max(len(circuit.steps) for plan in self.circuits.plans for circuit in plan)
        return float(rounding(np.max(self._run(instance).spent), steps))

    def figures(self, instance: Instance) -> Figures:
        """Those on a concrete instance."""
        output, spent = self._run(instance)
        recovered, accepted = judged(instance, output)
        with np.errstate(divide="ignore", invalid="ignore"):
            fidelity, success = instance.score(recovered, accepted)
            rates = np.where(accepted > 0, accepted / spent, 0.0)
            rate = rates.min() if instance.worst else instance.weights @ rates
            pairs = 1 / (rate * self.outputs)
        success = 1.0 if success > 1 - _CERTAIN else float(success)
        return Figures(float(np.clip(fidelity, 0, 1)), success, max(float(pairs), 1.0))

    def maps(self, instance: Instance) -> Maps:
        """The protocol as a result holds it. The figures of each state are those on the nodes."""
        return Maps(
            lambda: by_case(*self.heralded(instance)),
            post=CircuitMap(self.circuits.copies, (4, 4**self.outputs), self.circuits),
            successes=lambda: self.heralded(instance)[1],
        )


@dataclass(frozen=True, eq=False, repr=False)
class CircuitMap(MapOnCopies):
    """What a protocol of circuits does when it succeeds, with perfect gates."""

    circuits: CircuitProtocol

    def _choi(self) -> np.ndarray:
        kraus = by_pair(*accepted_branches(self.circuits))
        kets = kraus.mT.reshape(len(kraus), -1)
        return kets.T @ kets.conj()

    def on_copies(self, state: np.ndarray) -> np.ndarray:
        return simulation.output(self.circuits, [state[None]] * self.copies)[0]

    def on_instance(self, instance: Instance) -> np.ndarray:
        return simulation.output(self.circuits, pairs_of(instance, self.copies))
