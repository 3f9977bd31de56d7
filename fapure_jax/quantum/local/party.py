"""What one party does in a local protocol."""

from dataclasses import dataclass
from typing import Any

from fapure_jax.quantum.circuit import as_qasm
from fapure_jax.quantum.local.gates import gates_of
from fapure_jax.quantum.local.writer import NAMES, write_circuit
from fapure_sdp.arguments import as_count
from fapure_sdp.errors import InputError
from fapure_sdp.families.local.protocol import Attempt, LocalProtocol


@dataclass(frozen=True, repr=False)
class Party:
    """Alice's (`side` 0) or Bob's (1) own operations, with the rule for accepting and correcting.

    >>> import fapure_jax as fp
    >>> noise = fp.depolarizing(survival=0.9)
    >>> fp.solve(fp.DistributedTask(noise, noise), "recurrence", copies=4).alice.two_qubit_gates
    3
    """

    protocol: LocalProtocol
    side: int

    @property
    def two_qubit_gates(self) -> int:
        """The CNOTs in one run; where a coin chooses between two plans, in the longer one."""
        return max(sum(map(self._count, plan)) for plan in self.protocol.plans)

    def _count(self, attempt: Attempt) -> int:
        instruments = attempt.round.instruments
        rounds = sum(instruments.pairs**level for level in range(attempt.depth))
        return rounds * sum(len(qubits) == 2 for _, qubits in gates_of(instruments, self.side))

    def to_circuit(self) -> Any:
        """A Qiskit circuit on this party's half of each pair, and one working qubit after those.

        Both parties' circuits have the same barriers. At each, they send each other the bits that
        they have measured, which the other reads in the register of the same name. The output is
        on the first qubit, and is kept if the register `alice_accepts` or `bob_accepts` ends as 1.
        """
        return write_circuit(self.protocol, self.side)

    def to_qasm(self, *, version: int = 3) -> str:
        """`to_circuit()` in OpenQASM 3. Comments say what each qubit and register is for."""
        if as_count(version, "version", least=2, most=3) == 2:
            raise InputError("A party's rule has nested conditions, so it needs OpenQASM 3.")
        return as_qasm(self.to_circuit(), 3)

    def __repr__(self) -> str:
        return f"Party({NAMES[self.side].capitalize()}, {self.protocol.copies} qubits → 1)"
