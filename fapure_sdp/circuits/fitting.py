"""Lay circuits out on two nodes, and say why a protocol does not fit them."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

from fapure_sdp.circuits import building
from fapure_sdp.circuits.hardware import Nodes
from fapure_sdp.circuits.steps import WORK, Circuit, CircuitProtocol, Cnot, Load, Step

PARTIES = "Alice", "Bob"


class Placed(NamedTuple):
    """A circuit that refills its registers, and the copy that each of its loads takes."""

    circuit: Circuit
    takes: tuple[int, ...]


def most_registers(nodes: Nodes) -> float:
    """How many pairs both nodes can hold."""
    return min(node.registers or math.inf for node in nodes)


def most_gates(nodes: Nodes) -> float:
    """How many CNOTs both nodes allow."""
    return min(math.inf if node.max_gates is None else node.max_gates for node in nodes)


def is_line(nodes: Nodes) -> bool:
    return any(node.coupling == "line" for node in nodes)


def must_reload(nodes: Nodes) -> bool:
    """Whether it matters when each pair is made, or where it is put."""
    return is_line(nodes) or any(node.registers or node.idle for node in nodes)


def placed(circuit: Circuit, in_order: bool) -> Placed:
    """A circuit with copy k in register k, on the fewest registers and with the shortest waits.

    Args:
        in_order: Whether the copies must be made in their order.
    """
    late = building.with_late_loads(building.with_turns_merged(circuit), in_order)
    return Placed(building.packed(late), tuple(building.loads(late)))


def as_protocol(
    plans: Sequence[Sequence[Placed]], weights: Sequence[float], copies: int, reloads: bool
) -> CircuitProtocol:
    """The protocol that runs each plan's circuits in turn.

    With `reloads` there is one plan, whose copies must ascend. One that it skips is made and then
    overwritten. Each circuit leaves the outputs of those before it alone.
    """
    if not reloads:
        spread = (tuple(building.unrolled(*each) for each in plan) for plan in plans)
        return CircuitProtocol(copies, tuple(spread), tuple(weights))
    [plan], circuits, made, held = plans, [], 0, 0
    for circuit, takes in plan:
        steps: list[Step] = []
        coming = iter(takes)
        for step in circuit.steps:
            count = next(coming) + 1 - made if isinstance(step, Load) else 1
            made += count if isinstance(step, Load) else 0
            steps += [step] * count
        circuits.append(
            building.renamed(dataclasses.replace(circuit, steps=tuple(steps)), held.__add__)
        )
        held += len(circuit.outputs)
    return CircuitProtocol(copies, (tuple(circuits),), reloads=True)


def fitted(protocol: CircuitProtocol, nodes: Nodes, alike: bool) -> CircuitProtocol:
    """A protocol as these nodes would run it: each pair is made as late as it can be, in the
    first free register. One that has been laid out already, tosses a coin or forks stays as it is.

    Args:
        alike: Whether the copies are all the same, so that they may be taken in any order.
    """
    plan = protocol.plans[0]
    forks = any(circuit.paths() != [circuit] for circuit in plan)
    if not must_reload(nodes) or protocol.reloads or len(protocol.plans) > 1 or forks:
        return protocol
    laid = [placed(circuit, in_order=not alike) for circuit in plan]
    if alike:
        laid = in_turn(laid)
    order = [copy for each in laid for copy in each.takes]
    return as_protocol([laid], [1.0], protocol.copies, True) if order == sorted(order) else protocol


def in_turn(plan: Sequence[Placed], outputs_first: bool = False) -> list[Placed]:
    """The circuits of a plan on copies that are alike, which they take as they come.

    Args:
        outputs_first: Whether each circuit's outputs are to be its first copies instead.
    """
    laid, first = [], 0
    for circuit, takes in plan:
        outputs = building.unrolled(circuit, range(len(takes))).outputs if outputs_first else ()
        order = list(dict.fromkeys([*outputs, *range(len(takes))]))
        laid.append(Placed(circuit, tuple(first + order.index(k) for k in range(len(takes)))))
        first += len(takes)
    return laid


def misfit(protocol: CircuitProtocol, nodes: Nodes) -> str | None:
    """Why the nodes cannot run a protocol, or `None` if they can."""
    paths = [path for plan in protocol.plans for circuit in plan for path in circuit.paths()]
    registers = protocol.registers
    for side, (party, node) in enumerate(zip(PARTIES, nodes, strict=True)):
        if node.registers is not None and registers > node.registers:
            return f"it holds {registers} pairs at once, and {party} has registers={node.registers}"
        if node.max_gates is not None and protocol.cnots(side) > node.max_gates:
            count = protocol.cnots(side)
            return f"it takes {count} CNOTs, and {party} has max_gates={node.max_gates}"
        if node.coupling != "line":
            continue
        links = [s[1:] for p in paths for s in p.steps if isinstance(s, Cnot) and s.side == side]
        links += [(k, q) for path in paths for k, q in enumerate(path.outputs) if k != q]
        for link in links:
            first, second = sorted(registers if qubit == WORK else qubit for qubit in link)
            if second != first + 1:
                return f"it joins the qubits {first} and {second}, and those of {party} form a line"
    return None
