"""What a speed target is, and whether the measurements meet it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from experiments.benchmarks.model import Case, Measurement, Results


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


def faster(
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


def cold_time(claim: str, case: str, most: float) -> Target:
    def figure(_: dict[str, Case], results: Results) -> Figure:
        return Figure(results[case]["fapure"].cold or 0)

    return Target(f"{claim}, cold seconds", (case,), figure, most=most)


def memory(claim: str, case: str, gigabytes: float) -> Target:
    def figure(_: dict[str, Case], results: Results) -> Figure:
        return Figure((results[case]["fapure"].memory or 0) / 1e9)

    return Target(f"{claim}, GB", (case,), figure, most=gigabytes)


def growth(claim: str, small: str, large: str, column: str, most: float) -> Target:
    def figure(_: dict[str, Case], results: Results) -> Figure:
        before, after = (getattr(results[case]["fapure"], column) for case in (small, large))
        return Figure(after / before)

    return Target(claim, (small, large), figure, most=most)
