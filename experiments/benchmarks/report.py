"""The measurements as JSON and as Markdown tables."""

import dataclasses
import json
import math
import platform
from collections.abc import Iterable, Iterator
from importlib import metadata
from pathlib import Path
from typing import Any

import psutil

from experiments.benchmarks.cases import COST_COPIES
from experiments.benchmarks.judging import seconds, speedup
from experiments.benchmarks.model import Case, Contender, Measurement, Results
from experiments.benchmarks.peers import REQUIREMENTS
from experiments.benchmarks.targets import TARGETS

_FORMAT_VERSION = 1
_PACKAGES = {"fapure", "jax", "cvxpy", "scs", "clarabel", "sdpa-python", "qics", "cvxpylayers"}
_COST_METHODS = ("brute force", "characters", "Clebsch-Gordan", "fapure")
_LEGEND = (
    "Times are in seconds. A ratio is the contender's time over that of the first row, so fapure "
    "is faster where it exceeds 1. `>` marks a lower bound, and `*` a call that was not repeated."
)


def write_report(
    cases: dict[str, Case], results: Results, out: Path, peers: Path, smoke: bool = False
) -> str:
    """Write report.json and report.md, and return the Markdown."""
    machine, targets = _machine(peers), list(_targets(cases, results))
    losses = list(_losses(cases, results))
    measured = {
        name: {
            "title": cases[name].title,
            "tol": cases[name].tol,
            "instances": cases[name].instances,
            "sample": cases[name].sample,
            "measurements": {who: dataclasses.asdict(one) for who, one in found.items()},
        }
        for name, found in results.items()
    }
    document = {
        "format_version": _FORMAT_VERSION,
        "smoke": smoke,
        "machine": machine,
        "targets": targets,
        "losses": losses,
        "cases": measured,
    }
    (out / "report.json").write_text(json.dumps(document, indent=1), encoding="utf-8")
    sections = [
        "# Smoke test: tiny sizes, so no verdict counts" if smoke else "# Benchmarks",
        "; ".join(f"{name} {value}" for name, value in machine.items()) + ".",
        _LEGEND,
        "## Targets",
        markdown_table(targets),
        "## Where fapure loses",
        markdown_table(losses),
        "## The paper's cost table",
        "Each method's best solver: seconds for the set-up and one solve, and peak memory.",
        markdown_table(_costs(cases, results)),
        *(part for name in results for part in _case(cases[name], results)),
    ]
    text = "\n\n".join(sections) + "\n"
    (out / "report.md").write_text(text, encoding="utf-8")
    return text


def _targets(cases: dict[str, Case], results: Results) -> Iterator[dict[str, str]]:
    for target in TARGETS:
        if all(name in results for name in target.cases):
            figure, verdict = target.judge(cases, results)
            cells = target.claim, target.needed, _text(figure), verdict
            yield dict(zip(("target", "needed", "measured", "verdict"), cells, strict=True))


def _losses(cases: dict[str, Case], results: Results) -> Iterator[dict[str, str]]:
    """The baselines that finished where fapure did not, or sooner."""
    for name, found in results.items():
        case = cases[name]
        ours = found[case.contenders[0].name]
        for rival in case.contenders:
            theirs = found[rival.name]
            if rival.is_ours or theirs.status != "ok":
                continue
            ratios = {
                "warm": speedup(case, results, rival.name, ours),
                "cold": speedup(case, results, rival.name, ours, "cold"),
            }
            lost = {key: r for key, r in ratios.items() if r is None or r.value < 1}
            if lost:
                shown = {f"{key} ratio": _text(ratio) for key, ratio in ratios.items()}
                yield {"case": name, "to": rival.name, "loses": " and ".join(lost), **shown}


def _costs(cases: dict[str, Case], results: Results) -> Iterator[dict[str, str]]:
    for name in (f"postp-{copies}" for copies in COST_COPIES):
        if found := results.get(name):
            row = {"copies": str(cases[name].contenders[0].arguments["copies"])}
            for method in _COST_METHODS:
                tried = [(who, one) for who, one in found.items() if who.startswith(method)]
                who, best = min(tried, key=lambda pair: pair[1].first or math.inf)
                row[method] = _status(best)
                if (time := seconds(best, column="first")) is not None:
                    solver = who.removeprefix(method)
                    row[method] = f"{time} s, {_gigabytes(best)} GB{solver}"
            yield row


def _case(case: Case, results: Results) -> list[str]:
    about = f"{case.title}, to {case.tol:g}."
    if case.sample < case.instances:
        about += f" The baselines solve {case.sample} of the {case.instances:,}, and are scaled."
    rows = [_row(case, contender, results) for contender in case.contenders]
    return [f"## {case.name}", about, markdown_table(rows)]


def _row(case: Case, contender: Contender, results: Results) -> dict[str, str]:
    found = results[case.name][contender.name]
    ours, scale = results[case.name][case.contenders[0].name], case.scale(contender)
    is_ok = found.status == "ok"
    slopes = "" if found.slope_error is None else f" (slopes {found.slope_error:.0e})"
    return {
        "contender": contender.name,
        "setting": "" if found.setting is None else f"{found.setting:.0e}",
        "cold": _text(seconds(found, scale, "cold") if is_ok else None),
        "first": _text(seconds(found, scale, "first") if is_ok else None),
        "warm": _text(seconds(found, scale)) + "*" * (is_ok and not found.repeats),
        "warm ratio": _text(speedup(case, results, contender.name, ours)),
        "GB": _gigabytes(found),
        "gap or error": "" if found.error is None else f"{found.error:.1e}{slopes}",
        "status": _status(found),
    }


def _status(found: Measurement) -> str:
    status = found.status + (f" ({found.limit:.3g} s)" if found.status == "time limit" else "")
    return f"{status}: {found.note}" if found.note else status


def _text(value: Any) -> str:
    return "" if value is None else str(value)


def _gigabytes(found: Measurement) -> str:
    return f"{found.memory / 1e9:.2f}" if found.memory else ""


def markdown_table(rows: Iterable[dict[str, str]]) -> str:
    rows = list(rows)
    if not rows:
        return "None."
    lines = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
    cells = [[" ".join(cell.replace("|", "\\|").split()) for cell in line] for line in lines]
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)


def _machine(peers: Path) -> dict[str, str]:
    folders = [str(path) for peer in REQUIREMENTS for path in peers.glob(f"{peer}/lib/*/site-*")]
    installed = [*metadata.distributions(path=folders), *metadata.distributions()]
    versions = {one.name.lower(): one.version for one in installed if one.name}
    return {
        "platform": platform.platform(terse=True),
        "cores": str(psutil.cpu_count()),
        "memory": f"{psutil.virtual_memory().total / 1e9:.0f} GB",
        "Python": platform.python_version(),
    } | {name: versions[name] for name in sorted(_PACKAGES & versions.keys())}
