"""Measure fapure against its speed targets and its peers. The same command resumes."""

import argparse
import fnmatch
import math
import sys
from pathlib import Path

from experiments.benchmarks.cases import all_cases
from experiments.benchmarks.peers import ROOT, add_peers_option
from experiments.benchmarks.report import write_report
from experiments.benchmarks.run import Runner
from experiments.benchmarks.spread import over_runs
from fapure_jax.text import write_any_text


def main(arguments: list[str] | None = None) -> int:
    write_any_text()
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.time_limit is not None and not 0 < options.time_limit < math.inf:
        parser.error("--time-limit must be a positive number of seconds.")
    if options.runs < 1:
        parser.error("--runs must be at least 1.")
    cases = {case.name: case for case in all_cases(options.smoke)}
    for pattern in options.only:
        if not fnmatch.filter(cases, pattern):
            parser.error(f"No case matches {pattern!r}. The cases are {', '.join(cases)}.")
    chosen = [name for name in cases if any(fnmatch.fnmatch(name, p) for p in options.only)]
    if options.list:
        for case in (cases[name] for name in chosen):
            print(f"{case.name}: {case.title}, to {case.tol:g}")
            print("    " + "; ".join(contender.name for contender in case.contenders))
        return 0
    out = options.out or ROOT / "results" / ("benchmarks-smoke" if options.smoke else "benchmarks")
    runner = Runner(out, options.peers, options.time_limit, options.redo)
    runs, report = [], ""
    try:
        for number in range(options.runs):
            runner.number = number
            runs.append(results := {})
            for name in chosen:
                results[name] = runner.run(cases[name])
                if number:
                    report = over_runs(cases, runs)
                    (out / "medians.md").write_text(report, encoding="utf-8")
                else:
                    report = write_report(cases, results, out, options.peers, options.smoke)
    except KeyboardInterrupt:
        print("\nInterrupted. The same command resumes.", file=sys.stderr)
        return 130
    print(report)
    files = "medians.md, " * (options.runs > 1) + "report.md and report.json"
    print(f"Saved as {files} in {out}.", file=sys.stderr)
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m experiments.benchmarks", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", default=["*"], metavar="CASE", help="names, or patterns like 'bell*'")
    add("--list", action="store_true", help="show the cases and their contenders, and run nothing")
    add("--smoke", action="store_true", help="tiny sizes, which only show that everything runs")
    add(
        "--time-limit",
        type=float,
        metavar="SECONDS",
        help="for each call of a baseline (default: just enough to settle its row)",
    )
    add(
        "--redo",
        choices=("none", "fapure", "all"),
        default="none",
        help="which finished measurements to take again (default: none)",
    )
    add("--runs", type=int, default=1, metavar="N", help="run it N times, for medians and ranges")
    add("--out", type=Path, metavar="DIR", help="where results go (default: results/benchmarks)")
    add_peers_option(parser)
    return parser


if __name__ == "__main__":
    sys.exit(main())
