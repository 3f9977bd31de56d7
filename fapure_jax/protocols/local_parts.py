"""What a `Result` offers where two laboratories can run its protocol."""

import functools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fapure_jax.protocols.task import Task
from fapure_jax.runtime import as_probability
from fapure_sdp.arguments import as_count, as_flag
from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.families.catalogue import find_protocol
from fapure_sdp.families.maps import Maps
from fapure_sdp.families.options import Settings
from fapure_sdp.physics.instance import Instance
from fapure_sdp.physics.setup import Setup

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

    from fapure_jax.quantum.local.party import Party
    from fapure_jax.quantum.local.rule import Rule
    from fapure_sdp.circuits.hardware import Hardware, Nodes
    from fapure_sdp.circuits.steps import CircuitProtocol
    from fapure_sdp.families.local.protocol import LocalProtocol

# A result says so if gate and readout errors of this size would undo its gain.
_TYPICAL_ERROR = 0.01


class Performance(NamedTuple):
    """A protocol's fidelity given success, and its success probability."""

    fidelity: float
    success: float


def _unpurified(instance: Instance, outputs: int) -> float:
    """The fidelity of the best pairs as they are, taken as independent."""
    groups = zip(instance.grouped(outputs), instance.unpurified_by_group(), strict=True)
    rows = [row for group, row in groups for _ in group.places]
    rows.sort(key=lambda row: -instance.score(row)[0])
    return float(instance.score(np.prod(rows[:outputs], axis=0))[0])


class LocalParts:
    """The members of `Result` for local protocols. Each is `None`, or refuses, for any other."""

    if TYPE_CHECKING:

        @property
        def fidelity(self) -> float: ...
        @property
        def success(self) -> float: ...
        @property
        def task(self) -> Task: ...
        @property
        def settings(self) -> Settings: ...
        @functools.cached_property
        def _setup(self) -> Setup: ...
        @functools.cached_property
        def _maps(self) -> Maps: ...

    @property
    def _is_local(self) -> bool:
        entry = find_protocol(self.settings.protocol, self.task.distributed)
        return entry.distributed and entry.family.is_local

    @property
    def _is_fixed(self) -> bool:
        """Whether its class is one local protocol, so that its `upper` is just its fidelity."""
        return self._is_local and find_protocol(self.settings.protocol, True).family.convex

    @property
    def _nodes(self) -> "Nodes | None":
        """The hardware that its figures are for, if any."""
        return self.settings.hardware

    @functools.cached_property
    def _local(self) -> "LocalProtocol | None":
        if not self._is_local or "qudits" in self._setup.forms:
            return None
        from fapure_sdp.families.local.textbook import as_local

        return as_local(self._maps.post)

    @functools.cached_property
    def _circuits(self) -> "CircuitProtocol | None":
        if self._local is None:
            return getattr(self._maps.post, "circuits", None) if self._is_local else None
        from fapure_sdp.families.local.lowering import as_circuits

        return as_circuits(self._local)

    def _required_circuits(self) -> "CircuitProtocol":
        if self._circuits is None:
            raise InputError(
                f'{self.settings.protocol!r} has no local circuits here. Solve with "locc".'
            )
        return self._circuits

    @functools.cached_property
    def branches(self) -> list[tuple[np.ndarray, np.ndarray]] | None:
        """For a local protocol, Alice's and Bob's Kraus operators (A, B) in each accepted branch.

        For k outputs each has shape (2ᵏ, 2ⁿ), with the first copy most significant. On success the
        protocol is ρ ↦ Σ (A ⊗ B) ρ (A ⊗ B)†, where all of Alice's qubits come before Bob's.
        """
        from fapure_sdp.circuits import kraus
        from fapure_sdp.families.local.branches import accepted_branches

        if self._local is not None:
            return list(zip(*accepted_branches(self._local), strict=True))
        return self._circuits and list(zip(*kraus.accepted_branches(self._circuits), strict=True))

    @property
    def alice(self) -> "Party | None":
        """For a local protocol, her own operations, with `.to_circuit()` and `.to_qasm()`."""
        from fapure_jax.quantum.local.party import Party

        return self._circuits and Party(self._circuits, 0)

    @property
    def bob(self) -> "Party | None":
        """The same as `alice`, for Bob."""
        from fapure_jax.quantum.local.party import Party

        return self._circuits and Party(self._circuits, 1)

    @property
    def rule(self) -> "Rule | None":
        """For the programs with `post_select=True`: which runs to keep, and their output."""
        from fapure_jax.quantum.local.rule import Rule

        return self._circuits and Rule.of(self._circuits)

    def joint_circuit(
        self,
        *,
        state: int = 0,
        alternative: int = 0,
        hardware: "Hardware | Nodes | None" = None,
        measure_target: bool = False,
        post_select: bool = False,
        plan: int | None = None,
        seed: int | None = None,
    ) -> "QuantumCircuit":
        """One circuit for Qiskit Aer: the pairs, `pre`, the noise, and both parties' programs.

        Its qubits are the registers `alice` and `bob`, and its bits are those of both programs.

        Args:
            state: The target to prepare, where the task has several.
            alternative: The entry of an `any_of` to take.
            hardware: The faults to write into it; by default those that the result was solved for.
            measure_target: At the end, measure the pair on each output qubit k into the register
                `target{k}`, which reads 0 for the target.
            post_select: As in `Party.to_circuit`.
            plan: As in `Party.to_circuit`.
            seed: As in `Party.to_circuit`.
        """
        from fapure_jax.quantum.local.joint import joint_circuit
        from fapure_jax.quantum.local.writer import Form
        from fapure_sdp.circuits.hardware import PERFECT, as_nodes

        circuits, setup = self._required_circuits(), self._setup
        case = (
            as_count(alternative, "alternative", least=0, most=setup.alternatives - 1),
            as_count(state, "state", least=0, most=len(setup.ensemble(1)[0]) - 1),
        )
        nodes = self._nodes or PERFECT if hardware is None else as_nodes(hardware)
        form, measures = Form(post_select, plan, seed), as_flag(measure_target, "measure_target")
        return joint_circuit(circuits, setup, case, form, nodes, measures)

    def under_errors(self, *, gate_error: float = 0, readout_error: float = 0) -> Performance:
        """The `fidelity` and `success` of a local protocol's two circuits on faulty hardware.

        Args:
            gate_error: After each CNOT, its two qubits become ρ ↦ (1 − ε) ρ + ε Tr[ρ] 1/4.
            readout_error: The probability that a measured bit is flipped.

        >>> import fapure_jax as fp
        >>> noise = fp.depolarizing(survival=0.9)
        >>> result = fp.solve(fp.DistributedTask(noise, noise), "recurrence")
        >>> round(result.fidelity, 4), round(result.under_errors(gate_error=0.01).fidelity, 4)
        (0.8907, 0.883)
        """
        from fapure_sdp.circuits.hardware import Hardware
        from fapure_sdp.families.hardware.figures import OnNodes

        circuits, instance = self._required_circuits(), self._setup.instance(1)
        node = Hardware(
            gate_error=float(as_probability(gate_error, "gate_error")),
            readout_error=float(as_probability(readout_error, "readout_error")),
        )
        fidelity, success, _ = OnNodes(circuits, (node, node)).figures(instance)
        if not success > 0:
            raise InputError(
                "Under these errors the protocol never succeeds, so it has no fidelity."
            )
        return Performance(fidelity, success)

    @functools.cached_property
    def pairs_per_output(self) -> float | None:
        """For a local protocol, the mean number of raw pairs for each accepted output pair.

        Where a check fails, only the pairs that it depends on are made again. A protocol with a
        coin, or with spare pairs to fall back on, starts again whole. The figure is for the
        result's hardware, if it has any.
        """
        if self._circuits is None:
            return None
        from fapure_sdp.circuits.hardware import PERFECT
        from fapure_sdp.families.hardware.figures import OnNodes

        run = OnNodes(self._circuits, self._nodes or PERFECT)
        return run.figures(self._setup.instance(1)).pairs_per_output

    @property
    def _known_cost(self) -> float | None:
        """`pairs_per_output`, where it can be simulated and is finite."""
        try:
            cost = self.pairs_per_output
        except InputError:
            return None
        return cost if cost is not None and np.isfinite(cost) else None

    @property
    def _cnots_row(self) -> str | None:
        if self._circuits is None:
            return None
        return f"{self._circuits.cnots(0)} for Alice, {self._circuits.cnots(1)} for Bob"

    @functools.cached_property
    def _local_notes(self) -> list[str]:
        if self._circuits is None:
            return []
        from fapure_sdp.families.local.fixed import VANISHING

        notes = []
        if self._is_fixed and self.success < VANISHING:
            notes.append(
                f"its success all but vanishes, at {self.success:.2g}; success= sets a floor"
            )
        plain = _unpurified(self._setup.instance(1), self.settings.outputs)
        if self._nodes is None and self.fidelity > plain + self.settings.tol:
            try:
                faulty, _ = self.under_errors(
                    gate_error=_TYPICAL_ERROR, readout_error=_TYPICAL_ERROR
                )
            except (InputError, LimitError):
                return notes
            if faulty <= plain:
                notes.append(
                    f"gate and readout errors of {_TYPICAL_ERROR:.0%} would undo its gain: it then "
                    f"gives {faulty:.4f}, against {plain:.4f} unpurified. To search under "
                    "faults, give hardware="
                )
        return notes
