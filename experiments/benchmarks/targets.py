"""The speed targets, and whether the measurements meet them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from experiments.benchmarks.model import Case, Measurement, Results

_PAPER = "Clebsch-Gordan, Clarabel"
_DENSE = "dense, SCS", "dense, Clarabel"
_LOOPS = "loop, SCS", "loop, Clarabel"
_SMALL = "ppt-ns-2", "distil-4", "bell-pauli", "bell-basis"
_DEFAULTS = "dense, SCS defaults"


class Figure(NamedTuple):
    value: float
    is_lower_bound: bool = False

    def __str__(self) -> str:
        rounded = f"{self.value:,.0f}" if self.value >= 100 else f"{self.value:.3g}"
        return "> " * self.is_lower_bound + rounded


@dataclass(frozen=True)
class Target:
    """A figure of the named cases, which must lie between `least` and `most`.

    `figure` gives `None` where a baseline gave no time to compare with.
    """

    claim: str
    cases: tuple[str, ...]
    figure: Callable[[dict[str, Case], Results], Figure | None]
    least: float = 0.0
    most: float = math.inf

    @property
    def needed(self) -> str:
        return f"≥ {self.least:g}" if math.isinf(self.most) else f"≤ {self.most:g}"

    def judge(self, cases: dict[str, Case], results: Results) -> tuple[Figure | None, str]:
        ours = [(name, c.name) for name in self.cases for c in cases[name].contenders if c.is_ours]
        if any(results[case][name].status != "ok" for case, name in ours):
            return None, "missed"
        figure = self.figure(cases, results)
        if figure is not None and self.least <= figure.value <= self.most:
            return figure, "met"
        return figure, "undecided" if figure is None or figure.is_lower_bound else "missed"


def seconds(found: Measurement, scale: float = 1, column: str = "warm") -> Figure | None:
    """A time, scaled from a sample. The start of a process is not scaled."""
    if found.status != "ok":
        return Figure(found.at_least * scale, True) if found.at_least else None
    return Figure(getattr(found, column) + (scale - 1) * (found.warm or 0))


def speedup(
    case: Case, results: Results, rival: str, ours: Measurement, column: str = "warm"
) -> Figure | None:
    contender = next(contender for contender in case.contenders if contender.name == rival)
    theirs = seconds(results[case.name][rival], case.scale(contender), column)
    if theirs is None or ours.status != "ok":
        return None
    return theirs._replace(value=theirs.value / getattr(ours, column))


def _faster(
    claim: str,
    case: str,
    rivals: tuple[str, ...],
    least: float,
    ours: tuple[str, str] | None = None,
    column: str = "warm",
) -> Target:
    """Against the best of the rivals. `ours` names another case or contender than the usual."""
    own_case, own = ours or (case, "fapure")

    def figure(cases: dict[str, Case], results: Results) -> Figure | None:
        found = results[own_case][own]
        ratios = [speedup(cases[case], results, rival, found, column) for rival in rivals]
        return min((ratio for ratio in ratios if ratio is not None), default=None)

    return Target(f"{claim}, {column} speed-up", (case, own_case), figure, least=least)


def _cold(case: str) -> Target:
    """Against whichever peer is done soonest in a new process."""

    def figure(cases: dict[str, Case], results: Results) -> Figure | None:
        found = results[case]
        peers = [found[c.name].cold for c in cases[case].contenders if not c.is_ours]
        best = min(filter(None, peers), default=None)
        return None if best is None else Figure((found["fapure"].cold or 0) / best)

    return Target(f"{case}, cold time over the best peer's", (case,), figure, most=1.5)


def _memory(claim: str, case: str, gigabytes: float) -> Target:
    def figure(_: dict[str, Case], results: Results) -> Figure:
        return Figure((results[case]["fapure"].memory or 0) / 1e9)

    return Target(f"{claim}, GB", (case,), figure, most=gigabytes)


def _growth(claim: str, small: str, large: str, column: str, most: float) -> Target:
    def figure(_: dict[str, Case], results: Results) -> Figure:
        before, after = (getattr(results[case]["fapure"], column) for case in (small, large))
        return Figure(after / before)

    return Target(claim, (small, large), figure, most=most)


def _scaling(_: dict[str, Case], results: Results) -> Figure | None:
    """Two workers against one, less the time of a study that only starts and compiles."""
    one, two = (
        (results["workers"][name].first or 0) - (results["workers-start"][name].first or 0)
        for name in ("one worker", "two workers")
    )
    return Figure(one / two) if min(one, two) > 0 else None


TARGETS = [
    _faster("30 copies against the paper's method", "postp-30", (_PAPER,), 50),
    _faster("30 copies against the paper's method", "postp-30", (_PAPER,), 1, column="cold"),
    _memory("30 copies", "postp-30", 1),
    _faster(
        "10,000 copies against the paper's method at 30",
        "postp-30",
        (_PAPER,),
        1,
        ours=("ten-states-10000", "fapure"),
    ),
    _memory("10,000 copies", "ten-states-10000", 2),
    _growth(
        "1,000 to 10,000 copies, time ratio", "ten-states-1000", "ten-states-10000", "warm", 10
    ),
    _faster("10,000 gradients against a cvxpy loop", "gradients", _LOOPS, 20),
    _faster('Two-copy "ppt-ns" against dense', "ppt-ns-2", _DENSE, 10),
    _memory('Two-copy "ppt-ns"', "ppt-ns-2", 2),
    *(_memory(f'Three-copy "{name}" at 1e-4', f"{name}-3", 8) for name in ("ppt", "ns", "ppt-ns")),
    _memory("8 qutrits at 1e-6", "qutrits-8", 8),
    _memory("5 ququarts at 1e-6", "ququarts-5", 8),
    _faster("4 damped pairs against dense SCS", "distil-4", ("dense, SCS",), 100),
    _faster("12 damped pairs against reduced Clarabel", "distil-12", ("reduced, Clarabel",), 5),
    _memory("12 damped pairs", "distil-12", 2),
    _memory("5 pairs under generic noise at 1e-5", "generic-5", 8),
    Target(
        "100 Bell-diagonal pairs, certified gap",
        ("bell-diagonal-100",),
        lambda _, results: Figure(results["bell-diagonal-100"]["fapure"].error or 0),
        most=1e-8,
    ),
    _faster('"bell-pauli" against dense', "bell-pauli", _DENSE, 30),
    _faster('"bell-basis" against dense', "bell-basis", _DENSE, 3),
    _faster("100 × 100 grid against a cvxpy loop", "grid", _LOOPS, 20),
    _faster(
        "Monte Carlo signs against SCS defaults",
        "monte-carlo",
        (_DEFAULTS,),
        10,
        ours=("monte-carlo", "fapure, signs"),
    ),
    _faster("Monte Carlo values against SCS defaults", "monte-carlo", (_DEFAULTS,), 2),
    *(
        _faster(f"{case} against reduced Clarabel", case, ("reduced, Clarabel",), 2)
        for case in _SMALL
    ),
    *map(_cold, ("postp-6", "postp-8", *_SMALL, "crossover")),
    # "Linear" and "flat" are each allowed a fifth for noise.
    _growth("Ten times the points, time ratio", "grid", "grid-tenfold", "warm", 12),
    _growth("Ten times the points, memory ratio", "grid", "grid-tenfold", "memory", 1.2),
    _faster(
        "Two workers against one",
        "workers",
        ("one worker",),
        1.6,
        ours=("workers", "two workers"),
        column="first",
    ),
    Target("Two workers against one, start-up apart", ("workers", "workers-start"), _scaling, 1.6),
]
