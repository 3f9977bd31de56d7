"""Gather circuits that fit a link, from the cheapest to find to the dearest, and keep the best."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from fapure_jax.search.hardware import layouts
from fapure_jax.search.hardware.aims import Aim
from fapure_jax.search.hardware.cliffords import CliffordSearch
from fapure_jax.search.hardware.layouts import MOST_QUBITS, Layout
from fapure_jax.search.hardware.link import Link, Option
from fapure_jax.search.hardware.planning import Choice, best_protocol, rank
from fapure_jax.search.hardware.several_outputs import best_with_outputs
from fapure_jax.search.hardware.tuning import Tuned, Tuner
from fapure_jax.search.local.search import LocalSearch
from fapure_sdp.circuits import building, fitting
from fapure_sdp.circuits.fitting import Placed
from fapure_sdp.circuits.steps import Check, Circuit
from fapure_sdp.families.hardware import named
from fapure_sdp.families.local.lowering import as_circuits
from fapure_sdp.families.local.stored import CLIFFORD_PAIRS
from fapure_sdp.families.options import OPTIONS, Settings
from fapure_sdp.watch import current_watch

# The most qubits of a party whose outcomes go into one table.
_TABLE_QUBITS = 4
# Below this floor, spare pairs to fall back on are not searched for.
_OFTEN = 0.4
# The successes at which layouts are tried: for a target until one reaches it, or above a low floor.
_LEVELS = 0.8, 0.5, 0.2, 0.05, 0.003
# The random starts on each number of pairs. Four pairs start from Clifford circuits alone.
_STARTS = {1: 1, 2: 12, 3: 36, 4: 0}
# A named protocol is tried at its first so many sizes, and at the largest that fits the pairs.
_EVERY_SIZE = 16


class CircuitSearch:
    """The search for one aim on one link.

    Attributes:
        options: The circuits so far, each with a rule.
    """

    def __init__(self, link: Link, settings: Settings, aim: Aim) -> None:
        self.link, self.settings, self.aim = link, settings, aim
        self.effort = settings.starts / OPTIONS["starts"].default
        self.rng = np.random.default_rng(settings.seed)
        self.options: list[Option] = []

    @property
    def has_time(self) -> bool:
        return current_watch().seconds_left() > 0

    @property
    def trains(self) -> bool:
        """Whether to look beyond Clifford circuits. On Bell-diagonal pairs under Pauli faults that
        has never been seen to gain, so it takes more `starts`."""
        return not self.settings.clifford_only and (self.effort > 1 or not self.link.is_pauli)

    def run(self, hints: Sequence[Placed] = ()) -> Choice:
        """Search. `hints` are circuits that are known to be good."""
        if self.settings.outputs > 1:
            return best_with_outputs(self.link, self.settings, self.aim)
        self.begin(hints)
        if self.link.turn is not None:
            self.try_cliffords()
        if self.trains:
            for pairs in range(1, min(self.link.copies, MOST_QUBITS) + 1):
                if self.has_time:
                    self.try_layouts(pairs)
        if self.has_time:
            self.try_perfect_gates()
        return self.best()

    def best(self) -> Choice:
        return best_protocol(self.link, self.options, self.aim, self.settings.tol)

    def leaders(self, count: int, pairs: int | None = None) -> list[Placed]:
        """The best circuits so far, of those on so many pairs."""
        ranked = sorted(self.options, key=lambda option: rank(option.figures, self.aim))
        sized = (each for each in ranked if pairs in (None, len(each.placed.takes)))
        distinct = {round(option.figures.fidelity, 9): option.placed for option in sized}
        return list(distinct.values())[:count]

    def begin(self, hints: Sequence[Placed] = ()) -> None:
        """Doing nothing, the named protocols and the hints. These are tried whatever the time."""
        link = self.link
        for copy in range(1 if link.alike else link.copies):
            self.add_named(named.kept(copy))
        if link.copies > 1:
            self.add_named(named.both_zero(link.instance))
        for name, sizes in named.SIZES.items() if link.turn is not None else ():
            sizes = [size for size in sizes if size <= link.copies]
            for size in dict.fromkeys(sizes[:_EVERY_SIZE] + sizes[-1:]):
                assert link.turn is not None
                self.add_named(named.named_circuit(name, size, link.turn))
        self.add(hints)

    def add_named(self, circuit: Circuit) -> None:
        placed = fitting.placed(circuit, self.link.in_order)
        self.options += self.link.as_given(placed)
        if circuit.pairs <= MOST_QUBITS:
            self.add([placed])

    def add(self, found: Iterable[Placed], price: float = 0.0) -> None:
        """Take circuits under their best rules, with their last checks apart and joined.

        Args:
            price: That of `Option`, under a rule that just meets the floor.
        """
        for placed in found:
            joined = building.with_one_last_check(placed.circuit, _TABLE_QUBITS)
            forms = [placed.circuit, joined][: 1 + (len(joined.steps) < len(placed.circuit.steps))]
            for circuit in forms:
                ruled = self.link.with_best_rules(Placed(circuit, placed.takes), self.aim.least)
                for option in ruled:
                    is_held = abs(option.figures.success / self.aim.least - 1) < 1e-6
                    self.options.append(option._replace(price=price * is_held))
        self.report()

    def report(self) -> None:
        """Show how far the best circuit that meets the floor is from a fidelity of 1."""
        if display := current_watch().display:
            met = [o.figures for o in self.options if o.figures.success >= self.aim.least]
            display(1 - max((each.fidelity for each in met), default=0.0))

    def aims(self, pairs: int) -> list[Aim]:
        """What a circuit on so many pairs is searched for: the aim, and being a first try."""
        has_spares = pairs < self.link.copies and fitting.most_registers(self.link.nodes) > 1
        if not (has_spares and self.aim.target is None and self.aim.floor >= _OFTEN):
            return [self.aim]
        return [self.aim, Aim(fall_back=float(self.link.raw_fidelities.max()))]

    def try_cliffords(self) -> None:
        search = CliffordSearch(self.link, self.effort, self.rng)
        found = [search.first_tries(aim) for aim in self.aims(1)[1:]]
        for placed in itertools.chain(*found, search.circuits(self.aim)):
            self.add([placed])
            if not self.has_time:
                return
        for placed in [] if self.link.is_pauli else self.leaders(3):
            self.try_stricter_checks(placed)

    def try_stricter_checks(self, placed: Placed) -> None:
        """Let each early check accept one of its outcomes alone, where that is better."""
        best = rank(self.link.figures(self.link.protocol([[placed]])), self.aim)
        for index, step in reversed(list(enumerate(placed.circuit.steps[:-1]))):
            steps = placed.circuit.steps
            for outcome in step.outcomes if isinstance(step, Check) and self.has_time else ():
                changed = *steps[:index], step._replace(outcomes=outcome[None]), *steps[index + 1 :]
                stricter = Placed(dataclasses.replace(placed.circuit, steps=changed), placed.takes)
                for option in self.link.as_given(stricter):
                    if rank(option.figures, self.aim) < best:
                        placed, best = stricter, rank(option.figures, self.aim)
        self.add([placed])

    def try_perfect_gates(self) -> None:
        """Circuits from the search for perfect gates: stabiliser codes, which can correct errors,
        and any instruments if the nodes have no faults. A target is approached by Newton's method.
        """
        link, aim, hints = self.link, self.aim, None
        copies = int(min(link.copies, fitting.most_registers(link.nodes), CLIFFORD_PAIRS))
        is_general = self.trains and link.is_faultless and fitting.most_gates(link.nodes) > 20
        if (copies < link.copies and not link.alike) or (copies < 3 and not is_general):
            return
        settings = Settings("locc", copies, clifford_only=not is_general, seed=self.settings.seed)
        level = aim.floor
        if aim.target is not None:
            best = self.best().figures
            level = best.success if best.fidelity >= aim.target else max(aim.floor, _LEVELS[-1])
        for _ in range(4 if aim.target is not None and is_general else 1):
            search = LocalSearch(link.instance, settings, level)
            search.run(adapts=False) if hints is None else search.revisit(*hints)
            found, hints = search.best, search.in_use()
            circuits = itertools.chain(*as_circuits(found.protocol(copies)).plans)
            self.add(fitting.placed(circuit, link.in_order) for circuit in circuits)
            room = found.fidelity - (aim.target or 0.0) - 1e-7
            level *= np.exp(np.clip(room / max(found.fidelity - found.price, 1e-9), -3, 3))
            level = float(np.clip(level, aim.least, 1))

    def starts(self, pairs: int, count: int) -> Iterator[Layout]:
        """Layouts near the best circuits on so many pairs, and then bare ones at random."""
        for placed in self.leaders(3, pairs):
            layout = Layout.of(placed)
            if self.link.fits(layout.placed(self.link)):
                if any(node.one_qubit_error for node in self.link.nodes):
                    yield layout
                yield layouts.shaken(layout, 0.15, self.rng)
        bare = layouts.bare_layouts(self.link, pairs)
        order = np.resize(self.rng.permutation(len(bare)), count) if bare else []
        for turn, index in enumerate(order):
            layout = bare[index]._replace(is_strict=turn // len(bare) % 2 == 1)
            yield layouts.shaken(layout, 2.0, self.rng)

    def try_layouts(self, pairs: int) -> None:
        """Train layouts on so many pairs, and the best of them again with a filter."""
        if self.aim.target is not None and rank(self.best().figures, self.aim) <= (0, pairs):
            return
        count = round(self.effort * _STARTS[pairs])
        for aim in self.aims(pairs):
            if aim.fall_back is not None:
                self.train(self.starts(pairs, count // 2), aim, aim)
                continue
            levels = [level for level in _LEVELS if level >= aim.floor] or [aim.floor]
            if aim.target is None:
                # Faults drown the rarest outcomes, so the best success may lie far above a floor.
                levels = [level for level in _LEVELS[2:] if level > 2 * aim.floor]
                levels += [aim.floor] if aim.floor > _LEVELS[-1] / 2 else []
            for level in levels:
                loss = self.train(self.starts(pairs, count // min(len(levels), 3)), Aim(level), aim)
                if aim.target is not None and 1 - loss >= aim.target:
                    break

    def train(self, starts: Iterable[Layout], explored: Aim, polished: Aim) -> float:
        """Explore from each start, grow the best, and polish. It gives the least loss explored."""

        def ends(some: Iterable[Layout]) -> list[Tuned]:
            timely = itertools.takewhile(lambda _: self.has_time, some)
            found = [Tuner(layout, self.link).explore(explored) for layout in timely]
            return sorted(found, key=lambda end: end.loss)

        plain = ends(starts)
        grown = (each for end in plain[:2] for each in self.with_filters(end.layout))
        filtered = ends(grown)
        for end in [*plain[:3], *filtered[:2]]:
            tuned = [end]
            if polished.fall_back is None and self.has_time:
                tuned += Tuner(end.layout, self.link).polish(polished, explored.floor)
            for each in tuned:
                self.add([each.layout.placed(self.link)], each.price)
        return min((end.loss for end in plain + filtered), default=1.0)

    def with_filters(self, layout: Layout) -> Iterator[Layout]:
        """Some of the layouts with a filter more that fit. Small ones are cheap, and get more."""
        pairs = len(layout.qubits)
        rounds = itertools.chain(*(layouts.grown(layout, self.rng) for _ in range(3)))
        fitting_ones = (
            x for x in rounds if pairs < MOST_QUBITS and self.link.fits(x.placed(self.link))
        )
        return itertools.islice(fitting_ones, round(self.effort * (9 if pairs < 3 else 4)))
