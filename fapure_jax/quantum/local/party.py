"""What one party does in a local protocol."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

from fapure_jax.quantum.circuit import as_qasm
from fapure_jax.quantum.foreign import optional
from fapure_jax.quantum.local.flat import NAMES
from fapure_jax.quantum.local.listing import Read
from fapure_jax.quantum.local.rule import Rule
from fapure_jax.quantum.local.writer import Form, Writer
from fapure_sdp.arguments import as_count
from fapure_sdp.circuits.steps import CircuitProtocol
from fapure_sdp.errors import InputError
from fapure_sdp.families.maps import arrow

if TYPE_CHECKING:
    from qiskit import QuantumCircuit


@dataclass(frozen=True, repr=False)
class Party:
    """Alice's (`side` 0) or Bob's (1) own operations, with the rule for accepting and correcting.

    >>> import fapure_jax as fp
    >>> noise = fp.depolarizing(survival=0.9)
    >>> fp.solve(fp.DistributedTask(noise, noise), "recurrence", copies=4).alice.two_qubit_gates
    3
    """

    protocol: CircuitProtocol
    side: int

    @property
    def two_qubit_gates(self) -> int:
        """The CNOTs in one run; where a coin or an outcome chooses them, in the longest."""
        return self.protocol.cnots(self.side)

    def to_circuit(
        self, *, post_select: bool = False, plan: int | None = None, seed: int | None = None
    ) -> "QuantumCircuit":
        """A Qiskit circuit on this party's half of each pair, and one working qubit after those.

        Both parties' circuits have the same barriers. At each, they send each other the bits that
        they have measured, which the other reads in the register of the same name. The output is
        on the first qubit, and is kept if the register `alice_accepts` or `bob_accepts` ends as 1.
        No `if` is nested, or holds a measurement or a reset.

        Args:
            post_select: Leave the verdict to `Result.rule`, which also says where the output is.
                There is then a working qubit only if the protocol itself needs an ancilla.
            plan: With `post_select`, the plan to write, where a coin chooses among several.
            seed: With `post_select`, fixes the random twirls of a protocol that has some.
        """
        writer = Writer(self.protocol, [self.side], Form(post_select, plan, seed))
        mark = optional("qiskit").QuantumCircuit(1, name="load").to_gate()

        def load(copy: int, register: int) -> None:
            writer.flat.circuit.append(mark, [register])

        circuit = writer.write(load)
        circuit.metadata = {"qubits": self._describe(writer)}
        return circuit

    def to_qasm(
        self,
        *,
        version: int = 3,
        post_select: bool = False,
        plan: int | None = None,
        seed: int | None = None,
    ) -> str:
        """`to_circuit()` in OpenQASM. Comments say what each qubit and register is for.

        Args:
            version: 3; or, with `post_select`, 2, which pytket reads.
            post_select: As in `to_circuit`.
            plan: As in `to_circuit`.
            seed: As in `to_circuit`.
        """
        if as_count(version, "version", least=2, most=3) == 2 and not post_select:
            raise InputError(
                "A party's verdict tests single bits, so it needs OpenQASM 3. The form for "
                "post-selection can be written in OpenQASM 2."
            )
        text = as_qasm(self.to_circuit(post_select=post_select, plan=plan, seed=seed), version)
        if version == 3:
            return text
        # The standard library of OpenQASM 2 has no swap.
        swap = r"^(.*)swap (\S+),(\S+);$"
        return re.sub(swap, r"\1cx \2,\3;\n\1cx \3,\2;\n\1cx \2,\3;", text, flags=re.MULTILINE)

    def _describe(self, writer: Writer) -> list[str]:
        name, count = NAMES[self.side], self.protocol.registers
        lines = [f"{name.capitalize()}'s half of pair k is q[k], for k < {count}."]
        if self.protocol.reloads:
            lines = [f"At each gate 'load', {name.capitalize()}'s half of the next pair arrives."]
        if writer.has_work:
            lines[0] += f" q[{count}] is a working qubit, and starts in |0>."
        if writer.form.plan is not None:
            steps = (step for stage in writer.plans[0].stages for step, _ in stage)
            theirs = [s.bit for s in steps if isinstance(s, Read) and s.side != self.side]
            bits = ", ".join(f"{register}[{place}]" for register, place in theirs)
            if theirs:
                lines.append(f"At each barrier, send the bits measured here, and receive {bits}.")
            return lines + Rule.of(self.protocol).sentences(writer.form.plan)
        has_coins, (own, other) = writer.coin or writer.listing.twirls, "ba" if self.side else "ab"
        if has_coins:
            lines.append("At the first barrier, Alice sends Bob the coins that she has tossed.")
        outputs = ", ".join(f"q[{k}]" for k in range(len(self.protocol.plans[0][0].outputs)))
        return [
            *lines,
            f"At each {'later ' if has_coins else ''}barrier, send those of the registers {own}0, "
            f"{own}1, ... that are measured, and receive {other}0, {other}1, ...",
            f"Output: {outputs}. Keep it if {name}_accepts is 1.",
        ]

    def __repr__(self) -> str:
        name, outputs = NAMES[self.side].capitalize(), len(self.protocol.plans[0][0].outputs)
        return f"Party({name}, {self.protocol.copies} qubits {arrow()} {outputs})"
