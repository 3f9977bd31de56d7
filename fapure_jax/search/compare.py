"""`compare` and `success_curve`: many solves of one task."""

import itertools
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fapure_jax.progress import progress_bar
from fapure_jax.protocols.problem import pose
from fapure_jax.protocols.result import Result
from fapure_jax.protocols.task import Task, as_task
from fapure_jax.runtime import as_numbers, as_real
from fapure_jax.search.solve import solve_problem
from fapure_jax.text import aligned, html_table
from fapure_sdp.arguments import as_count, count_entries
from fapure_sdp.arrays import projector
from fapure_sdp.errors import InputError, SolveError
from fapure_sdp.families.catalogue import find_protocol, protocols_for
from fapure_sdp.families.options import OPTIONS
from fapure_sdp.limits import MAX_COPIES, MAX_CURVE_POINTS, count_copies


class _Table:
    """Shows as a table, in a terminal and in a notebook. The first row is its header."""

    def _rows(self) -> list[list[str]]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return aligned(self._rows())

    def _repr_html_(self) -> str:
        header, *rows = self._rows()
        return html_table(rows, header)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(_Table):
    """Each protocol class on one task.

    Attributes:
        results: By protocol, weakest first. "none" is always tried.
        skipped: The reason for each protocol that has no result.
        baseline: The fidelity with no purification and no pre-processing. Where the noise
            changes the dimension, it is that of the best fixed output, which ignores the input.

    Examples:
        >>> import fapure_jax as fp
        >>> task = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.5))
        >>> round(fp.compare(task, protocols=["postp"]).gain("postp"), 4)
        0.0893
    """

    results: dict[str, Result]
    skipped: dict[str, str]
    baseline: float

    def gain(self, protocol: str) -> float:
        """The fidelity that `protocol` attains, less `baseline`."""
        return self.results[protocol].fidelity - self.baseline

    def summary(self) -> dict[str, Any]:
        """The numbers, as JSON values."""
        results = {
            name: result.summary() | {"gain": self.gain(name)}
            for name, result in self.results.items()
        }
        return {"baseline": self.baseline, "results": results, "skipped": self.skipped}

    def _rows(self) -> list[list[str]]:
        rows = [["protocol", "fidelity", "upper", "gain", "status"]]
        for name, result in self.results.items():
            gain = round(self.gain(name), 9) + 0.0
            status = result.status
            status += f", success {result.success:.4g}" if result.success < 1 else ""
            rows.append([name, *_interval(result), f"{gain:+.9f}", status])
        return rows + [[name, f"skipped: {reason}"] for name, reason in self.skipped.items()]


class SuccessCurve(_Table, list[Result]):
    """A list of results that shows as a table."""

    def _rows(self) -> list[list[str]]:
        rows = [[_success(result), *_interval(result), result.status] for result in self]
        rows = [["success", "fidelity", "upper", "status"], *rows]
        if any(result.settings.level > 1 for result in self):
            column = ["level 1", *(f"{result.upper_by_level[1]:.9f}" for result in self)]
            rows = [[*row[:3], cell, row[3]] for row, cell in zip(rows, column, strict=True)]
        return rows


def _success(result: Result) -> str:
    asked, reached = f"{result.least_success:.6g}", f"{result.success:.6g}"
    return asked if asked == reached else f"{asked} (has {reached})"


def _interval(result: Result) -> list[str]:
    return [f"{result.fidelity:.9f}", f"{result.upper:.9f}"]


def compare(
    task: Task,
    *,
    copies: int = 2,
    protocols: Iterable[str] | str | None = None,
    pre: Any = None,
    seconds: float = 60,
    tol: float = 1e-8,
    solver: str = "auto",
    progress: bool = False,
    **options: Any,
) -> Comparison:
    """Solve one task in several protocol classes.

    Args:
        protocols: Their names, or "all". By default, the classes that are expected to finish
            within `seconds` together, cheapest first.
        **options: As in `solve`; each goes to the classes that it applies to.

    A class that does not fit in memory, does not apply, or is not certified is reported in
    `skipped`, and the rest go on.

    Returns:
        A `Comparison`, which prints as a table.

    Examples:
        >>> import fapure_jax as fp
        >>> task = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.5))
        >>> list(fp.compare(task, copies=2, protocols=["prep", "postp"]).results)
        ['none', 'prep', 'postp']
    """
    if not as_real(seconds, "seconds") > 0:
        raise InputError(f"seconds must be positive, got {seconds}.")
    known = list(protocols_for(as_task(task).distributed))
    names, copies = _named(protocols, known), as_count(copies, "copies", most=MAX_COPIES)
    # A task that sets its own copies overrides the default.
    copies = (task.copies_for(task.check_pre(pre)) or copies) if copies == 2 else copies
    outputs = OPTIONS["outputs"].check("outputs", options.get("outputs", 1))
    problems, results, skipped = {}, {}, {}
    for name in names:
        entry = find_protocol(name, task.distributed)
        if entry.family.copies not in (None, copies):
            skipped[name] = f"it takes exactly {count_copies(entry.family.copies or 0)}"
            continue
        if copies == 1 < entry.family.fewest_copies:
            skipped[name] = f"it takes at least {count_copies(entry.family.fewest_copies)}"
            continue
        if outputs > 1 and not entry.takes("outputs"):
            skipped[name] = "it has only one output"
            continue
        own = entry.applicable(options)
        problems[name] = pose(task, name, copies=copies, pre=pre, tol=tol, solver=solver, **own)
    baseline = _baseline(task, options.get("objective", "average"))

    costs = {}
    for name, problem in problems.items():
        try:
            costs[name] = problem.seconds()
        except InputError as error:
            skipped[name] = str(error)
    deadline = time.monotonic() + seconds
    with progress_bar("comparing", len(costs), progress, "class") as bar:
        for name in sorted(costs, key=costs.__getitem__):
            bar.set_postfix(protocol=name)
            if protocols is None and name != "none" and time.monotonic() + costs[name] > deadline:
                skipped[name] = (
                    f"it would not finish within {seconds:g} s; "
                    'name it in protocols, or ask for "all"'
                )
            else:
                try:
                    results[name] = solve_problem(problems[name])
                except (InputError, SolveError) as error:
                    skipped[name] = str(error)
            bar.update()
    return Comparison(
        {name: results[name] for name in known if name in results},
        {name: skipped[name] for name in known if name in skipped},
        baseline,
    )


def _named(protocols: Any, known: list[str]) -> Iterable[str]:
    """The names to try. They are read one at a time, so that a wrong one ends a long list."""
    if protocols is None or (isinstance(protocols, str) and protocols == "all"):
        return known
    is_one = isinstance(protocols, str) or not isinstance(protocols, Iterable)
    return itertools.chain(["none"], [protocols] if is_one else protocols)


def _baseline(task: Task, objective: str) -> float:
    one = task.instance(None, 1)
    if one.noisy is not None and one.noisy.shape[-1] == one.targets.shape[-1]:
        return solve_problem(pose(task, "none", objective=objective)).fidelity
    average = np.tensordot(one.weights, projector(one.targets), 1)
    return min(float(np.linalg.eigvalsh(average)[-1]), 1.0)


def success_curve(
    task: Task,
    successes: Any,
    *,
    protocol: str = "postp",
    progress: bool = False,
    **arguments: Any,
) -> list[Result]:
    """The best fidelity at each success probability. `arguments` are those of `solve`.

    With `protocol="locc"`, `plot` draws the local protocols found under their PPT bound, and
    with `level=2` under that tighter bound too.

    Returns:
        A list with one `Result` for each of `successes`, which prints as a table.

    Examples:
        >>> import fapure_jax as fp
        >>> task = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.5))
        >>> [round(result.fidelity, 4) for result in fp.success_curve(task, [1, 0.5], copies=2)]
        [0.9514, 0.9696]
    """
    as_count(count_entries(successes), "The number of successes", least=0, most=MAX_CURVE_POINTS)
    successes = np.ravel(as_numbers(successes, "successes"))
    problems = [pose(task, protocol, success=success, **arguments) for success in successes]
    results = SuccessCurve()
    with progress_bar("solving", len(problems), progress, "point") as bar:
        for problem in problems:
            results.append(solve_problem(problem))
            bar.update()
    return results
