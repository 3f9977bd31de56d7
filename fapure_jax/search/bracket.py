"""The search for the fewest copies that reach a given fidelity, and its outcome."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fapure_jax.protocols.evaluate import as_result, is_certified
from fapure_jax.protocols.problem import Problem
from fapure_jax.protocols.result import Result
from fapure_jax.search.solve import evaluate
from fapure_jax.text import html_table
from fapure_sdp.errors import LimitError, SolveError
from fapure_sdp.limits import count_copies
from fapure_sdp.tolerances import BOUND_RESOLUTION

_UNAIDED = ("none", "postp")
# A solve of more seconds than this stops once it is on one side of an exact assisted value.
_SLOW = 120.0


@dataclass(frozen=True, eq=False, repr=False)
class Crossover:
    """Where post-processing alone catches up with the best assisted protocol that was found.

    Attributes:
        copies: The fewest copies that reach the assisted fidelity, or `None` if none was found to.
        copies_range: The fewest copies that may reach it, and the fewest proven to (or `None`).
        status: "certified" if those two agree. "matched within tolerance" if the interval of
            `copies` overlaps the assisted one. "not reached" if every number up to the limit
            falls short. "undecided" if a solver or the memory gave out first, or if a proof over
            the family is too wide to tell; see `note`. Against "locc" it is "best found", or "not
            reached" if no protocol that was found reaches it.
        assisted: The protocol with pre-processing. If it has a `family_upper`, only a fidelity
            above that counts as reaching it, so the crossover holds for the whole family.
        below: The most copies proven to fall short, if any.
        above: The result for `copies`, if any.
        curve: Every post-processing result that the search computed, by copies.

    Examples:
        >>> import fapure_jax as fp
        >>> task = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.5))
        >>> found = fp.crossover(task, pre=fp.RotationY())
        >>> found.below.upper < found.assisted.fidelity < found.above.fidelity
        True
    """

    copies: int | None
    copies_range: tuple[int, int | None]
    status: str
    assisted: Result
    below: Result | None
    above: Result | None
    curve: tuple[Result, ...]
    note: str = ""

    def summary(self) -> dict[str, Any]:
        """The numbers, as JSON values."""
        fields = {name: getattr(self, name) for name in ("copies", "status", "note")}
        fields["copies_range"] = list(self.copies_range)
        for name in ("assisted", "below", "above"):
            result = getattr(self, name)
            fields[name] = None if result is None else result.summary()
        names = ("copies", "fidelity", "upper")
        return fields | {"curve": [{n: getattr(r, n) for n in names} for r in self.curve]}

    def __repr__(self) -> str:
        fewest, proven = self.copies_range
        if fewest == proven:
            headline = count_copies(fewest)
        elif proven is None:
            headline = f"at least {count_copies(fewest)}"
        else:
            headline = f"from {fewest:,} to {count_copies(proven)}"
        rows = [("assisted", self.assisted), ("below", self.below), ("above", self.above)]
        lines = [
            f"  {name:<9}[{r.fidelity:.10f}, {r.upper:.10f}]  {count_copies(r.copies)}"
            for name, r in rows
            if r is not None
        ]
        lines[0] += f" by {self.assisted.protocol!r}" * (self.assisted.protocol not in _UNAIDED)
        lines[0] += f" after {self.assisted.pre}" * (self.assisted.pre is not None)
        lines[0] += " (best found)" if self.assisted.status == "best found" else ""
        if self.assisted.proof is not None:
            lines.insert(
                1, f"  {'family':<9}{self.assisted.proof.describe(self.assisted.fidelity)}"
            )
        note = [f"  {self.note}"] if self.note else []
        return "\n".join([f"Crossover: {headline} ({self.status})", *lines, *note])

    def _repr_html_(self) -> str:
        sides = {name: getattr(self, name) for name in ("assisted", "below", "above")}
        rows = [
            (name, r.copies, f"{r.fidelity:.10f}", f"{r.upper:.10f}", r.pre or "", r.status)
            for name, r in sides.items()
            if r is not None
        ]
        header = "", "copies", "fidelity", "upper", "pre", "status"
        return html_table(rows, header, f"{repr(self).splitlines()[0]} {self.note}".strip())


class Bracket:
    """The search over copies. It rests on the fidelity never falling as copies are added."""

    def __init__(self, problem: Problem, assisted: Result, announce: Callable[[int], None]) -> None:
        self.problem, self.assisted, self.announce = problem, assisted, announce
        self.results: dict[int, Result] = {}
        self.note = ""
        self.ceiling = assisted.upper if assisted.family_upper is None else assisted.family_upper

    def falls_short(self, result: Result) -> bool:
        return result.upper < self.assisted.fidelity - BOUND_RESOLUTION

    def reaches(self, result: Result) -> bool:
        return result.fidelity > self.ceiling + BOUND_RESOLUTION

    def close(self, limit: int) -> Crossover:
        short = self.last(self.falls_short, limit)
        first = self.results.get(short + 1)
        # It beats the best member found, but not the bound on the family.
        is_open = first and self.assisted.upper + BOUND_RESOLUTION < first.fidelity <= self.ceiling
        if first is not None and not self.reaches(first) and self.ceiling < 1:
            # A tie may last for ever, so its end is looked for only nearby.
            far = limit if is_open and not self.problem.task.distributed else 2 * short + 4
            self.last(lambda result: not self.reaches(result), min(limit, far))
        proven = min(
            (n for n, result in self.results.items() if self.reaches(result)), default=None
        )
        if first is None:
            status, copies = "undecided" if short < limit else "not reached", proven
        elif is_open:
            status, copies = "undecided", proven
            self.note = (
                f"The best member found is beaten at {count_copies(short + 1)}, but the bound on "
                "the family is not."
            )
        else:
            status = "certified" if proven == short + 1 else "matched within tolerance"
            copies = short + 1
        notes = {
            "certified": "",
            "undecided": self.note,
            "not reached": f"Post-processing alone still falls short at {count_copies(limit)}.",
            "matched within tolerance": f"The certified interval at {count_copies(short + 1)} "
            "overlaps the assisted one, so the bounds cannot tell which is higher.",
        }
        return Crossover(
            copies=copies,
            copies_range=(short + 1, proven),
            status=status,
            assisted=self.assisted,
            below=self.results.get(short),
            above=self.results.get(copies or 0),
            curve=tuple(self.results[n] for n in sorted(self.results)),
            note=notes[status],
        )

    def last(self, holds: Callable[[Result], bool], limit: int) -> int:
        """The most copies, up to `limit`, that are shown to satisfy a monotone condition."""
        widths = []
        while True:
            low = max((n for n, result in self.results.items() if holds(result)), default=0)
            high = min((n for n in self.results if n > low), default=None)
            if low >= limit or high == low + 1:
                return low
            if high is None:
                guess = self.extrapolate(low, limit)
            else:
                widths.append(high - low)
                stalled = low == 0 or (len(widths) > 3 and 2 * widths[-1] > widths[-4])
                guess = (low + high) // 2 if stalled else self.secant(low, high)
                guess = min(max(guess, low + 1), high - 1, limit)
            try:
                self.results[guess] = self.solve(guess)
            except (LimitError, SolveError) as error:
                self.note, limit = str(error), guess - 1

    def extrapolate(self, low: int, limit: int) -> int:
        """The next number to try beyond `low`, held back where a solve's cost climbs steeply."""
        earlier = max((n for n in self.results if n < low), default=0)
        if not earlier:
            return low + 1
        guess = min(max(self.secant(earlier, low), low + 1), 8 * low, limit)
        affordable = max(3 * self.seconds(low), 10.0)
        while guess > low + 1 and self.seconds(guess) > affordable:
            guess = low + max(1, (guess - low) * 2 // 3)
        return guess

    def seconds(self, copies: int) -> float:
        try:
            return self.problem.with_settings(copies=copies).seconds()
        except LimitError:
            return math.inf

    def secant(self, first: int, second: int) -> int:
        """Where the line through two results meets the target. Infidelity falls about
        exponentially, so the line is drawn through its logarithm."""
        start, end, target = (
            math.log(max(1 - (result.fidelity + result.upper) / 2, 1e-16))
            for result in (self.results[first], self.results[second], self.assisted)
        )
        if start - end < 1e-12:
            return 8 * second
        return math.ceil(first + (second - first) * (start - target) / (start - end))

    def solve(self, copies: int) -> Result:
        self.announce(copies)
        problem = self.problem.with_settings(copies=copies)
        if self.seconds(copies) > _SLOW and self.assisted.gap == 0:
            problem = dataclasses.replace(problem, threshold=np.float64(self.assisted.fidelity))
        found = evaluate(problem)
        decisive = found.upper < self.assisted.fidelity or found.value > self.ceiling
        if decisive and found.value < found.upper and not is_certified(problem, found):
            # Bounds wider than tol may still decide. The result's own tol then says how wide.
            problem = problem.with_settings(tol=float(found.upper - found.value))
        return as_result(problem, found)
