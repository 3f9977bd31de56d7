"""The cost of brute force, characters and Clebsch-Gordan, as the benchmark command measures it."""

import json
import math
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

import fapure_jax as fp
from experiments.drawing import legend, panels
from experiments.run import Row, Run

METHODS = {"brute force": "o-", "characters": "s-", "Clebsch-Gordan": "^-", "fapure": "*-"}


def main(run: Run) -> None:
    cases = run.choose(quick=["--smoke", "--only", "postp-20"], full=["--only", "postp-*"])
    command = [sys.executable, "-m", "experiments.benchmarks", *cases]
    command += ["--out", str(run.directory.resolve())]
    checkout = Path(__file__).parents[2]
    if status := subprocess.run(command, cwd=checkout, stdout=subprocess.DEVNULL).returncode:
        raise fp.FapureError(f"The benchmark command ended with status {status}.")
    report = json.loads((run.directory / "report.json").read_bytes())
    rows = [fastest(case, method) for case in report["cases"].values() for method in METHODS]
    run.table("costs", rows)

    note = run.choose(quick="a trial at the smallest size", full="a missing point did not finish")
    title = f"Post-processing of x = 0.3, 0.9 at p = 0.5; {note}"
    figure, [[time, memory]] = panels(
        title, 1, 2, x="copies n", y="seconds to build, compile and solve", size=(4.2, 3.4)
    )
    for method, style in METHODS.items():
        solved = [row for row in rows if row["method"] == method and row["status"] == "ok"]
        copies = [row["copies"] for row in solved]
        time.plot(copies, [row["seconds"] for row in solved], style, label=method)
        memory.plot(copies, [row["gigabytes"] for row in solved], style)
    time.set_yscale("log")
    memory.set_ylabel("peak memory in GB")
    for axes in time, memory:
        axes.set_xticks(sorted({row["copies"] for row in rows}))
    legend(figure, time)
    run.plot("costs", figure)


def fastest(case: dict[str, Any], method: str) -> Row:
    """A method's best solver in one case of the benchmark report."""
    tried = {who: one for who, one in case["measurements"].items() if who.startswith(method)}
    who = min(
        tried, key=lambda who: (tried[who]["status"] != "ok", tried[who]["first"] or math.inf)
    )
    best, [copies] = tried[who], re.findall(r"copies = (\d+)", case["title"])
    return {
        "copies": int(copies),
        "method": method,
        "contender": who,
        "status": best["status"],
        "seconds": best["first"],
        "gigabytes": best["memory"] and best["memory"] / 1e9,
        "gap_or_error": best["error"],
    }
