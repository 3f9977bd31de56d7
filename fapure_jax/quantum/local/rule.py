"""The rule for accepting a run of the programs for post-selection."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from fapure_jax.quantum.local.listing import Action, Listed, Listing, Test
from fapure_sdp.arguments import as_count
from fapure_sdp.circuits.hardware import PERFECT
from fapure_sdp.circuits.steps import CircuitProtocol
from fapure_sdp.errors import InputError


@dataclass(frozen=True)
class Requirement:
    """A test of one register of outcomes.

    Attributes:
        parities: Groups of its bits, by their places from the least significant.
        accepted: The rows of those groups' parities that pass. With one bit in each group, that is
            a table of outcomes.
    """

    register: str
    parities: tuple[tuple[int, ...], ...]
    accepted: tuple[tuple[int, ...], ...]

    def is_met(self, value: int) -> bool:
        """Whether the register passes with this value."""
        row = tuple(sum(value >> place & 1 for place in group) % 2 for group in self.parities)
        return row in self.accepted

    def __str__(self) -> str:
        groups = (" ^ ".join(f"{self.register}[{k}]" for k in group) for group in self.parities)
        rows = " or ".join("".join(map(str, row)) for row in self.accepted)
        return f"({', '.join(groups)}) reads {rows}"


@dataclass(frozen=True)
class Choice:
    """An output, by each party's qubits that hold it, and what its acceptance requires."""

    qubits: tuple[int, ...]
    requirements: tuple[Requirement, ...]

    def __str__(self) -> str:
        qubits = ", ".join(f"q[{qubit}]" for qubit in self.qubits)
        required = " and ".join(map(str, self.requirements))
        return f"keep {qubits} if {required}" if required else f"keep {qubits}"


@dataclass(frozen=True, repr=False)
class Rule:
    """Which runs to keep, and where their output is.

    Attributes:
        plans: For each plan, its choices. The first whose requirements are all met is the output.
        weights: The share of the runs that each plan gets.

    Examples:
        >>> import fapure_jax as fp
        >>> noise = fp.depolarizing(survival=0.9)
        >>> rule = fp.solve(fp.DistributedTask(noise, noise), "recurrence").rule
        >>> rule
        Keep q[0] if (m0[1] ^ m0[0]) reads 0.
        >>> rule.output({"m0": 0b11}), rule.output({"m0": "01"})
        ((0,), None)
    """

    plans: tuple[tuple[Choice, ...], ...]
    weights: tuple[float, ...]

    @staticmethod
    def of(protocol: CircuitProtocol) -> "Rule":
        listed = (Listing(PERFECT, True, 0).plan(plan, ())[1] for plan in protocol.plans)
        return Rule(tuple(tuple(map(_choice, plan)) for plan in listed), protocol.weights)

    def output(
        self, registers: Mapping[str, int | str], plan: int | None = None
    ) -> tuple[int, ...] | None:
        """Each party's qubits that hold the output of a run; `None` if it is rejected.

        Args:
            registers: The value of each register, as a number or in binary digits.
            plan: The plan that was run, where there are several.
        """

        def is_met(requirement: Requirement) -> bool:
            if requirement.register not in registers:
                raise InputError(f"The rule needs the register {requirement.register!r}.")
            value = registers[requirement.register]
            return requirement.is_met(int(value, 2) if isinstance(value, str) else value)

        choices = self.plans[as_plan(plan, self.weights)]
        return next((each.qubits for each in choices if all(map(is_met, each.requirements))), None)

    def as_dict(self) -> dict[str, Any]:
        """Its fields, as JSON values."""
        return dataclasses.asdict(self)

    def sentences(self, plan: int) -> list[str]:
        """One plan's rule in words."""
        first, *others = map(str, self.plans[plan])
        return [f"K{first[1:]}.", *(f"Otherwise, {choice}." for choice in others)]

    def __repr__(self) -> str:
        if len(self.plans) == 1:
            return "\n".join(self.sentences(0))
        lines = []
        for plan, weight in enumerate(self.weights):
            lines.append(f"Plan {plan}, in a share {weight:.6g} of the runs:")
            lines += [f"  {sentence}" for sentence in self.sentences(plan)]
        return "\n".join(lines)


def as_plan(plan: int | None, weights: Sequence[float]) -> int:
    """The number of a plan, which may be left out if there is only one."""
    if plan is None and len(weights) > 1:
        shares = ", ".join(f"plan={k} in {weight:.6g}" for k, weight in enumerate(weights))
        raise InputError(
            f"A coin chooses among this protocol's plans, and for post-selection each has its own "
            f"program. Say which: {shares} of the runs."
        )
    return as_count(0 if plan is None else plan, "plan", least=0, most=len(weights) - 1)


def _choice(circuit: Listed) -> Choice:
    requirements = []
    for bits, table in circuit.tests:
        parities, accepted = Test(bits, dict.fromkeys(table, Action())).by_parities()
        if len(accepted) < 2 ** len(parities):
            places = tuple(tuple(place for _, place in group) for group in parities)
            rows = (tuple(map(int, f"{value:0{len(places)}b}")) for value in sorted(accepted))
            requirements.append(Requirement(bits[0][0], places, tuple(rows)))
    return Choice(circuit.outputs, tuple(requirements))
