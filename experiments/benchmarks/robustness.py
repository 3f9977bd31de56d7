"""Solve seeded everyday tasks at the default `tol`, and report the failures and the slowest solve.

python -m experiments.benchmarks.robustness [--count 5000] [--first SEED] [--solver auto]
"""

import argparse
import sys
import time
from collections.abc import Iterable
from typing import NamedTuple

import fapure_jax as fp
from experiments.benchmarks.everyday import question
from fapure_jax.progress import progress_bar


class Outcome(NamedTuple):
    """One solve: its seconds on the processor, the solvers that ran, and its error if it failed."""

    seed: int
    kind: str
    seconds: float
    solver: str
    failure: str


def attempt(seed: int, solver: str = "auto") -> Outcome:
    """Solve the task of a seed."""
    asked, failure = question(seed), ""
    began = time.process_time()
    try:
        solver = fp.solve(asked.task, asked.protocol, solver=solver, **asked.options).solver
    except fp.FapureError as error:
        failure = str(error)
    return Outcome(seed, asked.kind, time.process_time() - began, solver, failure)


def report(outcomes: list[Outcome]) -> str:
    """A Markdown table by kind of task, then the slowest solve and every failure."""

    def row(name: str, some: list[Outcome]) -> str:
        seconds = sorted(outcome.seconds for outcome in some)
        failed, helped = sum(bool(o.failure) for o in some), sum("+" in o.solver for o in some)
        times = f"{seconds[len(some) // 2]:.3f} | {seconds[-1]:.2f} | {sum(seconds):.0f}"
        return f"| {name} | {len(some)} | {failed} | {helped} | {times} |"

    kinds = sorted({outcome.kind for outcome in outcomes})
    slowest = max(outcomes, key=lambda outcome: outcome.seconds)
    lines = [
        "| Kind | Tasks | Failed | Fell back | Median, s | Slowest, s | In all, s |",
        "|---|---|---|---|---|---|---|",
        *(row(kind, [o for o in outcomes if o.kind == kind]) for kind in kinds),
        row("all", outcomes),
        f"\nSlowest: seed {slowest.seed}, {question(slowest.seed)}",
        *(f"Failed: seed {o.seed}, {question(o.seed)}. {o.failure}" for o in outcomes if o.failure),
    ]
    return "\n".join(lines)


def main(arguments: Iterable[str] | None = None) -> int:
    """Print the report. The exit status is 1 if any task failed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=5000, help="the number of tasks")
    parser.add_argument("--first", type=int, default=7_000_000, help="the first seed")
    parser.add_argument("--solver", default="auto")
    given = parser.parse_args(None if arguments is None else list(arguments))
    if given.count < 1 or given.first < 0:
        parser.error("--count must be at least 1, and --first at least 0")
    outcomes = []
    with progress_bar("solving", given.count, True) as bar:
        for seed in range(given.first, given.first + given.count):
            outcomes.append(attempt(seed, given.solver))
            bar.update()
    print(report(outcomes))
    return int(any(outcome.failure for outcome in outcomes))


if __name__ == "__main__":
    sys.exit(main())
