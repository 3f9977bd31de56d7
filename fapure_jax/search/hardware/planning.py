"""Combine circuits into the best protocol: spare pairs to fall back on, and a shared coin.

Plans are built and ranked by the figures of their circuits. The simulation then judges the best.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fapure_jax.search.hardware.aims import Aim
from fapure_jax.search.hardware.link import Link, Option
from fapure_sdp.circuits import building, fitting
from fapure_sdp.circuits.fitting import Placed
from fapure_sdp.circuits.steps import CircuitProtocol
from fapure_sdp.families.hardware.figures import Figures
from fapure_sdp.watch import current_watch

# The most circuits in a plan, plans in one trade-off, and protocols that are simulated.
_DEEPEST, _FRONT, _SIMULATED = 6, 24, 6
# A coin aims this far inside a limit, so that rounding leaves it met.
_MARGIN = 1e-13


class Plan(NamedTuple):
    """Circuits of which the first that succeeds gives the output.

    Attributes:
        recovered: The probability of success with the target.
        spent: The mean number of raw pairs in one pass.
        gates: The CNOTs of Alice, and those of Bob.
    """

    circuits: tuple[Placed, ...]
    success: float
    recovered: float
    spent: float
    takes: tuple[int, ...]
    gates: tuple[int, int]
    registers: int

    @staticmethod
    def of(option: Option) -> "Plan":
        (circuit, takes), (fidelity, success, _), _ = option
        gates, registers = (circuit.cnots(0), circuit.cnots(1)), 1 + max(building.loads(circuit))
        recovered = fidelity * success
        return Plan((option.placed,), success, recovered, len(takes), takes, gates, registers)


class Choice(NamedTuple):
    """A protocol that fits the hardware, as it was simulated.

    Attributes:
        circuits: Those that it is made of.
        price: Where it is held at a floor, the fidelity that a unit of success costs there.
    """

    protocol: CircuitProtocol
    figures: Figures
    circuits: tuple[Placed, ...]
    price: float = 0.0


def rank(figures: Figures, aim: Aim) -> tuple[int, float]:
    """Lower is better: first those that meet the aim, then those that meet only its floor."""
    if not figures.success >= aim.least:
        return 2, -figures.success
    if aim.target is None:
        return 0, -figures.fidelity
    return (
        (0, figures.pairs_per_output) if figures.fidelity >= aim.target else (1, -figures.fidelity)
    )


def best_protocol(link: Link, options: Sequence[Option], aim: Aim, tol: float) -> Choice:
    """The best protocol that can be made of these circuits."""
    singles = sorted(options, key=lambda option: rank(option.figures, aim))
    plans = _plans(link, [Plan.of(option) for option in options])
    longer = sorted((p for p in plans if len(p.circuits) > 1), key=lambda p: rank(_figures(p), aim))
    choices = [choice for plan in longer[:_SIMULATED] for choice in _simulated(link, [plan])]
    for option in _varied(singles, aim, tol):
        choices += [
            each._replace(price=option.price) for each in _simulated(link, [Plan.of(option)])
        ]
    choices += [] if link.reloads else _with_coin(link, plans, aim)
    return shortest_of_best(choices, aim, tol)


def shortest_of_best(choices: Sequence[Choice], aim: Aim, tol: float) -> Choice:
    """Of those within `tol` of the best, the one with the fewest gates, and then the cheapest."""
    missed, best = min(rank(choice.figures, aim) for choice in choices)
    near = [choice for choice in choices if rank(choice.figures, aim) <= (missed, best + tol)]
    return min(near, key=_effort)


def _simulated(
    link: Link, plans: Sequence[Plan], weights: Sequence[float] = (1.0,)
) -> list[Choice]:
    """The protocol of these plans, if it fits."""
    protocol = link.protocol([plan.circuits for plan in plans], weights)
    if fitting.misfit(protocol, link.nodes):
        return []
    return [Choice(protocol, link.figures(protocol), sum((plan.circuits for plan in plans), ()))]


def _effort(choice: Choice) -> tuple[float, ...]:
    protocol, (fidelity, _, pairs) = choice[:2]
    gates = protocol.cnots(0) + protocol.cnots(1)
    return gates, sum(map(len, protocol.plans)), round(pairs, 9), -fidelity


def _varied(ranked: Sequence[Option], aim: Aim, tol: float) -> list[Option]:
    """The best few options, and the simplest of those that tie with the best."""
    missed, best = rank(ranked[0].figures, aim)
    tied = [option for option in ranked if rank(option.figures, aim) <= (missed, best + tol)]
    tied.sort(key=lambda each: (sum(Plan.of(each).gates), round(each.figures.pairs_per_output, 9)))
    return [*tied[:2], *ranked[:_SIMULATED]]


def _figures(plan: Plan) -> Figures:
    return Figures(plan.recovered / plan.success, plan.success, plan.spent / plan.success)


def _plans(link: Link, singles: Sequence[Plan]) -> list[Plan]:
    """The plans that no other beats at their size. A failure changes the odds among several
    cases or for correlated pairs, which these figures would miss, so those get one circuit."""
    firsts = plans = newest = _fronts(link, singles)
    deepest = 2 if fitting.is_line(link.nodes) else _DEEPEST
    retries = len(link.instance.weights) == 1 and link.instance.joint is None
    for depth in range(2, deepest + 1 if retries else 0):
        plans = _fronts(link, [*plans, *_joined(link, firsts, newest)])
        newest = [plan for plan in plans if len(plan.circuits) == depth]
        if not current_watch().seconds_left():
            break
    return plans


def _joined(link: Link, firsts: Sequence[Plan], rests: Sequence[Plan]) -> Iterator[Plan]:
    """Each first try before each plan that can follow it."""
    alice, bob = link.nodes
    kept = float(np.mean((alice.waiting * bob.waiting).diagonal()[1:]))
    registers = fitting.most_registers(link.nodes)
    caps = [np.inf if node.max_gates is None else node.max_gates for node in link.nodes]
    for first, rest in itertools.product(firsts, rests):
        takes, failure = first.takes + rest.takes, 1 - first.success
        if len(takes) > link.copies or rest.registers >= registers or failure < 1e-12:
            continue
        gates = first.gates[0] + rest.gates[0], first.gates[1] + rest.gates[1]
        if gates[0] > caps[0] or gates[1] > caps[1] or not _can_follow(link, first, rest):
            continue
        mixed = first.success / 4
        recovered = mixed + (first.recovered - mixed) * kept ** len(rest.takes)
        yield Plan(
            first.circuits + rest.circuits,
            first.success + failure * rest.success,
            recovered + failure * rest.recovered,
            first.spent + failure * rest.spent,
            takes,
            gates,
            max(first.registers, 1 + rest.registers),
        )


def _can_follow(link: Link, first: Plan, rest: Plan) -> bool:
    if link.in_order:
        return max(first.takes) < min(rest.takes)
    return link.alike or set(first.takes).isdisjoint(rest.takes)


def _fronts(link: Link, plans: Iterable[Plan]) -> list[Plan]:
    """The plans whose fidelity no other reaches that succeeds as often, with no more pairs and the
    same use of whatever else is scarce. Where there are many of one size, some are left out."""
    is_capped = fitting.most_gates(link.nodes) < np.inf
    is_small = fitting.most_registers(link.nodes) < link.copies
    records: dict[object, np.ndarray] = {}
    fronts: dict[object, list[Plan]] = {}
    for plan in sorted(plans, key=_by_success):
        kind = (
            link.alike or frozenset(plan.takes),
            is_capped and plan.gates,
            is_small and plan.registers,
        )
        if kind not in records:
            records[kind] = np.full(link.copies + 1, -1.0)
        fidelity, pairs = plan.recovered / plan.success, len(plan.takes)
        if fidelity > records[kind][pairs] + 1e-12:
            records[kind][pairs:] = np.maximum(records[kind][pairs:], fidelity)
            fronts.setdefault((kind, pairs), []).append(plan)
    return [
        front[place]
        for front in fronts.values()
        for place in np.unique(np.linspace(0, len(front) - 1, _FRONT).round().astype(int))
    ]


def _by_success(plan: Plan) -> tuple[float, ...]:
    return -round(plan.success, 12), -round(plan.recovered, 12), len(plan.takes), sum(plan.gates)


def _with_coin(link: Link, plans: Sequence[Plan], aim: Aim) -> list[Choice]:
    """The best mixture of a plan that is inside the aim's limit with one that is past it."""
    values = np.array([(plan.success, plan.recovered, plan.spent) for plan in plans]).T
    if aim.target is None:
        room = values[0] - aim.floor * (1 + _MARGIN)
    else:
        room = values[1] - values[0] * (aim.target + _MARGIN)
    inside, past = np.flatnonzero(room > 0), np.flatnonzero(room < 0)
    if not len(inside) or not len(past):
        return []
    shares = room[inside, None] / (room[inside, None] - room[past])
    mixed = (1 - shares) * values[:, inside, None] + shares * values[:, None, past]
    losses = (-mixed[1] if aim.target is None else mixed[2]) / mixed[0]
    best = np.unravel_index(np.where(mixed[0] >= aim.least, losses, np.inf).argmin(), shares.shape)
    first, second, share = plans[inside[best[0]]], plans[past[best[1]]], float(shares[best])
    found = _simulated(link, [first, second], (1 - share, share)) if 1e-9 < share < 1 - 1e-9 else []
    if not found or aim.target is not None:
        return found
    marginal = (first.recovered - second.recovered) / (first.success - second.success)
    return [found[0]._replace(price=(found[0].figures.fidelity - marginal) / aim.floor)]
