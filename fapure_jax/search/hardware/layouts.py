"""Short layouts of CNOTs on a few pairs, whose one-qubit gates are left to training."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from fapure_jax.search.hardware.link import Link
from fapure_sdp.arrays import XYZ, dagger
from fapure_sdp.circuits import building
from fapure_sdp.circuits.fitting import Placed
from fapure_sdp.circuits.steps import WORK, Check, Circuit, Cnot, Load, Turn

# The most qubits of one party in a layout, the working one included.
MOST_QUBITS = 4


class Layout(NamedTuple):
    """Gates on copies, each in the register of its number. All but the output are measured.

    Attributes:
        is_strict: Whether a check that must come before the last accepts (0, 0) alone, and not
            (1, 1) too.
    """

    gates: tuple[Turn | Cnot, ...]
    output: int
    is_strict: bool = False

    @staticmethod
    def of(placed: Placed) -> "Layout":
        circuit = building.unrolled(*placed)
        gates = tuple(step for step in circuit.steps if isinstance(step, Turn | Cnot))
        return Layout(gates, circuit.outputs[0])

    @property
    def qubits(self) -> list[int]:
        """Its copies and its working qubit, if it has one. The output is first."""
        used = {qubit for gate in self.gates for _, qubit in building.qubits_of(gate)}
        return [self.output, *sorted(used - {self.output})]

    def circuit(self, link: Link) -> Circuit:
        """Its steps in time. A pair is checked early only if another is made after its gates."""
        copies = [qubit for qubit in self.qubits[1:] if qubit != WORK]
        cnots = [gate for gate in self.gates if isinstance(gate, Cnot)]
        ancillas = [(WORK,) * any(g.side == s and WORK in g[1:] for g in cnots) for s in (0, 1)]
        last = Check(((*copies, *ancillas[0]), (*copies, *ancillas[1])), np.zeros((1, 2), int))
        circuit = building.as_circuit([*self.gates, last], self.output)
        circuit = building.with_late_loads(building.with_turns_merged(circuit), link.in_order)
        steps = list(circuit.steps)
        for copy in list(copies) if link.reloads else ():
            done = max(k for k, s in enumerate(steps) if isinstance(s, Cnot) and copy in s[1:]) + 1
            if any(isinstance(step, Load) for step in steps[done:]):
                turns = [s for s in steps[done:] if isinstance(s, Turn) and s.qubit == copy]
                later = [s for s in steps[done:] if not any(s is turn for turn in turns)]
                outcomes = building.coincidence(copy).outcomes[: 1 if self.is_strict else 2]
                steps[done:] = [*turns, Check(((copy,), (copy,)), outcomes), *later]
                copies.remove(copy)
        steps[-1] = last._replace(qubits=((*copies, *ancillas[0]), (*copies, *ancillas[1])))
        turns = [Turn(side, self.output, circuit.corrections[0, 0, side]) for side in (0, 1)]
        return building.as_circuit([*steps[:-1], *turns, steps[-1]], self.output)

    def placed(self, link: Link) -> Placed:
        circuit = self.circuit(link)
        return Placed(building.packed(circuit), tuple(building.loads(circuit)))


def random_turn(rng: np.random.Generator, size: float = 2.0) -> np.ndarray:
    """A one-qubit unitary whose angles have this standard deviation."""
    return scipy.linalg.expm(0.5j * size * np.tensordot(rng.standard_normal(3), XYZ, 1))


def shaken(layout: Layout, size: float, rng: np.random.Generator) -> Layout:
    """A layout with a random turn of each qubit before each of its CNOTs, and after it."""
    gates: list[Turn | Cnot] = []
    for gate in layout.gates:
        qubits = building.qubits_of(gate) if isinstance(gate, Cnot) else []
        before, after = ([Turn(*q, random_turn(rng, size)) for q in qubits] for _ in range(2))
        gates += [*before, gate, *after]
    return layout._replace(gates=tuple(gates))


def bare_layouts(link: Link, pairs: int) -> list[Layout]:
    """The connected layouts of bilateral CNOTs that fit, with the fewest gates and with one more.

    Of copies that differ, they take the best, and each of those may be the output.
    """
    copies = sorted(np.argsort(-link.raw_fidelities, kind="stable")[:pairs].tolist())
    links, found = list(itertools.combinations(copies, 2)), []
    for count, output in itertools.product((pairs - 1, pairs), copies[: 1 if link.alike else None]):
        for edges in itertools.product(links, repeat=count):
            seen = [copy for copy in dict.fromkeys(itertools.chain(*edges)) if copy != output]
            is_first_of_its_kind = not link.alike or seen == sorted(seen)
            if _connects(edges, copies) and is_first_of_its_kind:
                gates = tuple(Cnot(side, *edge) for edge in edges for side in (0, 1))
                found.append(Layout(gates, output))
    return [layout for layout in found if link.fits(layout.placed(link))]


def _connects(edges: Sequence[tuple[int, int]], copies: Sequence[int]) -> bool:
    reached = {copies[0]}
    for edge in list(edges) * len(copies):
        reached |= set(edge) if reached & set(edge) else set()
    return len(reached) == len(copies)


def grown(layout: Layout, rng: np.random.Generator) -> Iterator[Layout]:
    """Layouts with a filter more, on one side or on both, in random order.

    A filter is a CNOT from the working qubit, which starts near |0⟩ and so does little at first.
    It acts on a pair as it comes, or on the output.
    """
    places = [(0, copy) for copy in layout.qubits if copy != WORK]
    places += [(len(layout.gates), layout.output)] * bool(layout.gates)
    ways = list(itertools.product(places, ((0,), (1,), (0, 1))))
    for way in rng.permutation(len(ways)):
        (end, copy), sides = ways[way]
        added: list[Turn | Cnot] = []
        for side in sides:
            axis = random_turn(rng)
            added += [Turn(side, WORK, random_turn(rng, 0.5)), Turn(side, copy, axis)]
            added += [Cnot(side, WORK, copy), Turn(side, copy, dagger(axis))]
            added.append(Turn(side, WORK, random_turn(rng, 1.0)))
        at = end or _first_use(layout, copy)
        yield layout._replace(gates=(*layout.gates[:at], *added, *layout.gates[at:]))


def _first_use(layout: Layout, copy: int) -> int:
    touched = ([qubit for _, qubit in building.qubits_of(gate)] for gate in layout.gates)
    return next((index for index, qubits in enumerate(touched) if copy in qubits), 0)
