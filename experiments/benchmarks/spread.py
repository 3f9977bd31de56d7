"""Several runs of the benchmark, as medians with their ranges."""

import statistics
from collections.abc import Iterable, Iterator, Sequence

from experiments.benchmarks.judging import Figure, seconds, speedup
from experiments.benchmarks.model import Case, Contender, Results
from experiments.benchmarks.report import markdown_table
from experiments.benchmarks.targets import TARGETS


def spread(figures: Iterable[Figure | None]) -> str:
    """The median, and the range. Where any is only a lower bound, so are these."""
    known = [figure for figure in figures if figure is not None]
    if not known:
        return ""
    values = [figure.value for figure in known]
    median = Figure(statistics.median(values), any(figure.is_lower_bound for figure in known))
    least, most = (str(Figure(value)) for value in (min(values), max(values)))
    return str(median) if least == most else f"{median} ({least} to {most})"


def over_runs(cases: dict[str, Case], runs: Sequence[Results]) -> str:
    """The Markdown of every target and every contender. A ratio is taken within each run."""
    sections = [
        f"# Medians of {len(runs)} runs, with their ranges",
        "## Targets",
        markdown_table(_targets(cases, runs)),
    ]
    for name in runs[0]:
        own = [run for run in runs if name in run]
        rows = (_row(cases[name], contender, own) for contender in cases[name].contenders)
        sections += [f"## {name}", markdown_table(rows)]
    return "\n\n".join(sections) + "\n"


def _targets(cases: dict[str, Case], runs: Sequence[Results]) -> Iterator[dict[str, str]]:
    for target in TARGETS:
        judged = [target.judge(cases, run) for run in runs if set(target.cases) <= run.keys()]
        if judged:
            figures, verdicts = zip(*judged, strict=True)
            yield {
                "target": target.claim,
                "needed": target.needed,
                "measured": spread(figures),
                "verdicts": ", ".join(verdicts),
            }


def _row(case: Case, contender: Contender, runs: Sequence[Results]) -> dict[str, str]:
    found, scale = [run[case.name][contender.name] for run in runs], case.scale(contender)
    done = [one for one in found if one.status == "ok"]
    row = {"contender": contender.name}
    row |= {name: spread(seconds(one, scale, name) for one in done) for name in ("cold", "first")}
    row["warm"] = spread(seconds(one, scale) for one in found)
    for column in "warm", "cold":
        row[f"{column} ratio"] = spread(
            speedup(case, run, contender.name, run[case.name][case.contenders[0].name], column)
            for run in runs
        )
    row["GB"] = spread(Figure(one.memory / 1e9) for one in found if one.memory)
    return row | {"status": ", ".join(dict.fromkeys(one.status for one in found))}
