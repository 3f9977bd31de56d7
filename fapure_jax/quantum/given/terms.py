"""A user's pair of circuits as a weighted sum of circuits that have no classical control.

The accepted histories in which the same gates run make one list of steps. Their outcomes are then
split into products, with one factor for the measurements between two loads.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from fapure_jax.quantum.given.histories import Event, Histories
from fapure_jax.quantum.given.program import read_program
from fapure_sdp.circuits import building, simulation
from fapure_sdp.circuits.fitting import PARTIES
from fapure_sdp.circuits.hardware import Nodes
from fapure_sdp.circuits.laboratories import Copy, Cz, Pairs, Swap
from fapure_sdp.circuits.steps import Check, CircuitProtocol, Cnot, Load, Turn
from fapure_sdp.errors import InputError, LimitError

_MOST_TERMS = 20_000


class _Stretch(NamedTuple):
    """One party's steps between two loads, with the qubits that it then reads and their values."""

    steps: list[Turn | Cnot | Cz | Swap | Copy]
    measured: list[int]
    outcomes: list[np.ndarray]


class GivenCircuits:
    """Alice's and Bob's circuits. See `evaluate` for the arguments."""

    def __init__(self, sources: Sequence[object], copies: int | None, accept: Any) -> None:
        programs = [read_program(*each) for each in zip(sources, PARTIES, strict=True)]
        self.histories = histories = Histories(programs, copies)
        self.copies, self.width = histories.copies, max(program.width for program in programs)
        weights = histories.weights * self._accepted(accept)
        self.shape = (2,) * histories.axes or (1,)
        self.kept = np.nonzero(np.broadcast_to(weights, self.shape))
        self.weights = self._where_kept(weights)

    def _where_kept(self, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, self.shape)[self.kept]

    def _accepted(self, accept: Any) -> np.ndarray:
        reads = [[e for e in events if e.outcome is not None] for events in self.histories.events]
        if accept is not None:
            return _listed(accept, reads)
        factors = self.histories.verdicts
        if not factors:
            hers, his = (sorted(side, key=lambda e: e.instruction.qubits) for side in reads)
            if [e.instruction.qubits for e in hers] != [e.instruction.qubits for e in his]:
                raise InputError(
                    "The circuits measure different qubits, so their bits cannot be compared. Give "
                    "accept=, or write the verdict into a register alice_accepts or bob_accepts."
                )
            factors = [a.outcome == b.outcome for a, b in zip(hers, his, strict=True)]
        accepted = np.array(True)
        for factor in factors:
            accepted = accepted & factor
        return accepted

    def output(self, pairs: Pairs, nodes: Nodes) -> np.ndarray | None:
        """The accepted output in each case, or `None` if no history is accepted."""
        total = None
        for count, (weight, steps) in enumerate(self._terms(nodes)):
            if count == _MOST_TERMS:
                raise LimitError(f"The circuits branch in more than {_MOST_TERMS:,} ways.")
            circuit = building.as_circuit([*steps, Check(((), ()), np.zeros((1, 2), int))], 0)
            protocol = CircuitProtocol(self.copies, ((circuit,),), reloads=True)
            term = weight * simulation.output(protocol, pairs, nodes)
            total = term if total is None else total + term
        return total

    def _terms(self, nodes: Nodes) -> Iterator[tuple[float, list[Any]]]:
        events = self.histories.events
        loads = [
            event.instruction.qubits[0] for event in events[0] if event.instruction.name == "load"
        ]
        first = [] if loads else [Load(copy) for copy in range(self.copies)]
        kinds = np.zeros(len(self.weights), np.int64)
        for when in {id(e.when): e.when for e in itertools.chain(*events) if e.when.ndim}.values():
            kinds = np.unique(2 * kinds + self._where_kept(when), return_inverse=True)[1]
        for kind in np.unique(kinds):
            rows = np.flatnonzero(kinds == kind)
            place = tuple(axis[rows[0]] for axis in self.kept)
            running = [
                [e for e in side if np.broadcast_to(e.when, self.shape)[place]] for side in events
            ]
            sides = [self._stretches(side, running[side], nodes) for side in (0, 1)]
            stretches = list(zip(*sides, strict=True))
            bits = [bit for both in stretches for stretch in both for bit in stretch.outcomes]
            index = sum(
                (
                    self._where_kept(bit)[rows].astype(np.int64) << k
                    for k, bit in enumerate(bits[::-1])
                ),
                0 * rows,
            )
            table = np.bincount(index, self.weights[rows], 2 ** len(bits))
            for weight, checks in _products(table, stretches):
                steps: list[Any] = list(first)
                for (hers, his), check, load in itertools.zip_longest(stretches, checks, loads):
                    steps += [
                        *hers.steps,
                        *his.steps,
                        check,
                        *([] if load is None else [Load(load)]),
                    ]
                yield weight, steps

    def _stretches(self, side: int, events: Sequence[Event], nodes: Nodes) -> list[_Stretch]:
        """A reset puts its qubit aside. A measurement copies it, to be read at the next load."""
        party, found, spare = PARTIES[side], [_Stretch([], [], [])], itertools.count(self.width)
        collapsed = set[int]()
        _require_fit(party, events, len(self.histories.holders), nodes, side)
        for (name, qubits, unitary, *_), _, outcome in events:
            steps, measured, outcomes = found[-1]
            if name == "swap":
                steps.append(Swap(side, *qubits))
                collapsed = {sum(qubits) - q if q in qubits else q for q in collapsed}
            elif name == "load":
                found.append(_Stretch([], [], []))
                collapsed -= set(qubits)
            elif name == "reset":
                steps.append(Swap(side, qubits[0], next(spare)))
                collapsed -= set(qubits)
            elif outcome is not None:
                measured.append(next(spare))
                outcomes.append(outcome)
                steps.append(Copy(side, qubits[0], measured[-1]))
                collapsed |= set(qubits)
            elif unitary is not None:
                steps.append(Turn(side, qubits[0], unitary))
            else:
                steps.append((Cnot if name == "cx" else Cz)(side, *qubits))
                collapsed -= set(qubits)
        if 0 in collapsed:
            raise InputError(f"The output must be on the first qubit, but {party} measures that.")
        return found


def _require_fit(party: str, events: Sequence[Event], pairs: int, nodes: Nodes, side: int) -> None:
    node, links = nodes[side], [e[0].qubits for e in events if e[0].name in ("cx", "cz")]
    far = [link for link in links if abs(link[0] - link[1]) > 1 and node.coupling == "line"]
    if node.registers is not None and pairs > node.registers:
        reason = f"it holds {pairs} pairs at once, and has registers={node.registers}"
    elif node.max_gates is not None and len(links) > node.max_gates:
        reason = f"it takes {len(links)} CNOTs, and has max_gates={node.max_gates}"
    elif far:
        reason = f"it joins the qubits {far[0][0]} and {far[0][1]}, which are not neighbours"
    else:
        return
    raise InputError(f"{party}'s circuit does not fit the hardware: {reason}.")


def _listed(accept: Any, reads: Sequence[Sequence[Event]]) -> np.ndarray:
    """Whether each history has one of some outcomes, given as two strings of bits."""
    sizes = [len(side) for side in reads]
    rows = list(accept) if isinstance(accept, list | tuple | set) else []
    for row in rows or [accept]:
        is_text = isinstance(row, list | tuple) and all(isinstance(part, str) for part in row)
        if not (is_text and list(map(len, row)) == sizes and set("".join(row)) <= {"0", "1"}):
            example = tuple("0" * size for size in sizes)
            raise InputError(f"accept must list outcomes such as {example}, got {row!r:.60}.")
    read = np.array(0)
    for event in itertools.chain(*reads):
        read = 2 * read + event.outcome
    return np.isin(read, [int("0" + "".join(row), 2) for row in rows])


def _products(
    table: np.ndarray, stretches: Sequence[tuple[_Stretch, ...]]
) -> Iterator[tuple[float, list[Check]]]:
    """The weights of all outcomes as a sum of terms, each a number and a check for each stretch."""
    if not stretches:
        yield float(table[0]), []
        return
    hers, his = (tuple(stretch.measured) for stretch in stretches[0])
    rows, alike = table.reshape(2 ** (len(hers) + len(his)), -1), dict[bytes, list[int]]()
    for outcome in np.flatnonzero(rows.any(axis=1)).tolist():
        alike.setdefault(rows[outcome].tobytes(), []).append(outcome)
    for outcomes in alike.values():
        check = Check((hers, his), np.stack(np.divmod(outcomes, 2 ** len(his)), axis=1))
        for weight, later in _products(rows[outcomes[0]], stretches[1:]):
            yield weight, [check, *later]
