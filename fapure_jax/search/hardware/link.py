"""The pairs and the hardware that a search for circuits works with, and what a circuit yields."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fapure_jax.search.local.rule import Scores, best_actions, yields
from fapure_sdp.circuits import building, fitting, simulation
from fapure_sdp.circuits.fitting import Placed
from fapure_sdp.circuits.hardware import Nodes
from fapure_sdp.circuits.laboratories import correlations
from fapure_sdp.circuits.steps import Check, CircuitProtocol
from fapure_sdp.families.hardware.figures import Figures, OnNodes, pairs_of
from fapure_sdp.families.hardware.named import bell_turn
from fapure_sdp.physics.instance import Instance

# The most ways to cut a list of outcomes that are offered, and the chance below which one is noise.
_CUTS, _NEVER = 12, 1e-14
# Among more outcomes than this, equally good ones stay together, so that the rule is of parities.
_SPLIT = 64


class Option(NamedTuple):
    """A circuit with its rule, and what it yields alone.

    Attributes:
        price: Where training holds it at a floor, the fidelity that a unit of success costs there.
    """

    placed: Placed
    figures: Figures
    price: float = 0.0


@dataclass(frozen=True, eq=False)
class Link:
    """Some copies of an instance, and the two nodes that share them."""

    instance: Instance
    copies: int
    nodes: Nodes

    @functools.cached_property
    def pairs(self) -> list[np.ndarray]:
        """The density matrices of each copy alone."""
        return [self.instance.copy(place).noisy for place in range(self.copies)]

    @functools.cached_property
    def scores(self) -> Scores:
        return Scores.of(self.instance)

    @functools.cached_property
    def turn(self) -> np.ndarray | None:
        """The unitary U, if every target is (U ⊗ 1) Φ+."""
        return bell_turn(self.instance)

    @functools.cached_property
    def raw_fidelities(self) -> np.ndarray:
        """That of each copy as it comes."""
        each = (self.instance._replace(noisy=pair).unpurified() for pair in self.pairs)
        return np.array([self.instance.weights @ fidelities for fidelities in each])

    @property
    def alike(self) -> bool:
        return not self.instance.groups

    @functools.cached_property
    def reloads(self) -> bool:
        return fitting.must_reload(self.nodes)

    @property
    def in_order(self) -> bool:
        """Whether the copies differ, and must be taken as they come."""
        return self.reloads and not self.alike

    @property
    def is_faultless(self) -> bool:
        faults = "gate", "one_qubit", "readout", "idle"
        return all(node.kraus(fault) is None for node in self.nodes for fault in faults)

    @functools.cached_property
    def is_pauli(self) -> bool:
        """Whether the pairs are Bell-diagonal in some bases, and the faults keep them so."""
        values = np.concatenate([correlations(pair) for pair in self.pairs])
        biases = [values[:, 0, 1:], values[:, 1:, 0]]
        for node in self.nodes:
            biases += [node.waiting - np.diag(node.waiting.diagonal()), np.ptp(node.readout_error)]
        is_plain = self.turn is not None and self.instance.joint is None
        return is_plain and all(np.max(abs(bias)) < 1e-12 for bias in biases)

    def protocol(
        self, plans: Sequence[Sequence[Placed]], weights: Sequence[float] = (1.0,)
    ) -> CircuitProtocol:
        if self.alike:
            plans = [fitting.in_turn(plan, outputs_first=not self.reloads) for plan in plans]
        return fitting.as_protocol(plans, weights, self.copies, self.reloads)

    def figures(self, protocol: CircuitProtocol) -> Figures:
        return OnNodes(protocol, self.nodes).figures(self.instance)

    def fits(self, placed: Placed) -> bool:
        is_ordered = not self.in_order or list(placed.takes) == sorted(placed.takes)
        return is_ordered and not fitting.misfit(self.protocol([[placed]]), self.nodes)

    def as_given(self, placed: Placed) -> list[Option]:
        """A circuit under its own rule, if it fits and ever succeeds."""
        if not self.fits(placed):
            return []
        found = self.figures(self.protocol([[placed]]))
        return [Option(placed, found)] if found.success > _NEVER else []

    def with_best_rules(self, placed: Placed, floor: float) -> list[Option]:
        """A circuit under each of some rules, which accept its best outcomes and correct them.

        One of the rules accepts just enough outcomes for a success of `floor`.
        """
        if not self.fits(placed):
            return []
        # For a Bell target, Alice's correction can do all that the last turns do.
        circuit = (
            placed.circuit if self.turn is None else building.without_last_turns(placed.circuit)
        )
        [[laid]] = self.protocol([[Placed(circuit, placed.takes)]]).plans
        pairs = pairs_of(self.instance, self.copies)
        values, spent = simulation.last_outcomes(laid, pairs, self.nodes, self.reloads)
        shape = values.shape[1:3]
        values = values.reshape(len(values), -1, 16)
        chances, recovered, resets, corrections = self._actions(values)
        fidelities = np.clip(recovered / np.where(chances > _NEVER, chances, np.inf), 0, 1)
        order = np.argsort(-fidelities.round(12), kind="stable")[: np.sum(chances > 0)]
        success, options = chances[order].cumsum(), []
        ends = np.flatnonzero(np.diff(fidelities[order], append=-1) < -1e-12)
        cuts = ends[np.linspace(0, len(ends) - 1, _CUTS).round().astype(int)]
        enough = min(int(success.searchsorted(floor)), len(order) - 1)
        enough = enough if len(chances) <= _SPLIT else int(ends[ends >= enough][0])
        for cut in sorted({*cuts.tolist(), enough}):
            rows = np.sort(order[: cut + 1])
            outcomes = np.stack(np.unravel_index(rows, shape), axis=1)
            steps = *circuit.steps[:-1], Check(building.last_check(circuit).qubits, outcomes)
            ruled = dataclasses.replace(
                circuit, steps=steps, resets=resets[rows], corrections=corrections[rows, None]
            )
            if self.turn is None:
                ruled = building.with_turns_merged(ruled, before_waits=True)
            rate = self.instance.weights @ (values[:, rows, 0].sum(axis=1) / spent)
            fidelity = fidelities[rows] @ chances[rows] / success[cut]
            found = Figures(float(fidelity), float(success[cut]), 1 / max(rate, 1e-300))
            if self.instance.worst:
                found = self.figures(self.protocol([[Placed(ruled, placed.takes)]]))
            options.append(Option(Placed(ruled, placed.takes), found))
        return [option for option in options if option.figures.success > _NEVER]

    def _actions(self, values: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each outcome: its chance, that with the target, whether to reset, and both gates."""
        targets = (self.instance.weights[:, None, None] * self.scores.targets).reshape(-1, 16)
        untouched = np.einsum("sok,sk->o", values, targets)
        faulty = values * self.nodes[0].turning.diagonal().repeat(4)
        actions = best_actions(faulty, self.scores, squarings=16)
        chances, turned, replaced = yields(faulty, self.scores, actions)
        # In a tie, the fewest gates win.
        margins = np.outer([2e-13, 1e-13, 0], chances)
        recovered = np.array([untouched, turned, replaced])
        rows, best = np.arange(len(chances)), (recovered + margins).argmax(axis=0)
        corrections = actions.corrections(rows, best == 2)
        corrections[best == 0] = np.eye(2)
        return chances.clip(0), recovered[best, rows], best == 2, corrections
