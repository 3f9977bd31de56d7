"""The paper's claims about the best rotation, proven for every angle. Each proof is rechecked."""

import itertools
from typing import Any

import numpy as np

import fapure_jax as fp
from experiments.drawing import panels
from experiments.intervals import crossover_row, interval
from experiments.run import Row, Run
from experiments.tasks import (
    BELL_CONSTRUCTIONS,
    BELL_SURVIVALS,
    ENSEMBLES,
    NARROW_ENSEMBLES,
    REGIMES,
    ROTATIONS,
    TABLE_SURVIVALS,
    bell_states,
    damped,
    damped_pair,
)

FEW = {name: ENSEMBLES[name] for name in ("4 states", "5 states")}
# Where rotations gain nothing, the gap is the whole answer, and it closes quickly.
NO_GAIN = {("deterministic", 0.5), ("deterministic", 0.7), ("probabilistic", 0.7)}


def main(run: Run) -> None:
    drawn = {
        "Four states, p = 0.05": crossovers(run)["4 states"],
        "Φ+, one pair, p = 0.3": pair_angles(run)[0.3],
        '"bell-pauli", two pairs, p = 0.5': bell_gains(run)["bell-pauli", "deterministic", 0.5],
    }
    figure, grid = panels(
        "The best fidelity after each rotation", 1, 3, x="", y="", size=(4.4, 3.4)
    )
    for axes, (title, result) in zip(grid[0], drawn.items(), strict=True):
        fp.plot(result, axes, kind="landscape").set_title(title)
    run.plot("landscapes", figure)


def crossovers(run: Run) -> dict[str, fp.Result]:
    results, rows = {}, []
    for name, states in run.choose(quick=FEW, full=FEW | NARROW_ENSEMBLES).items():
        found = fp.crossover(damped(states, 0.05), pre=fp.RotationY(), prove=1e-9)
        results[name] = found.assisted
        rows.append({"states": name} | crossover_row(found) | proof_row(found.assisted))
    keep(run, "crossovers", rows, results)
    return results


def pair_angles(run: Run) -> dict[float, fp.Result]:
    """Protocol d. The paper's best point is α = arctan(1 − p) and β = 0."""
    results, rows = {}, []
    for survival in run.choose(quick=[0.3], full=TABLE_SURVIVALS):
        task = damped_pair(survival)
        best = results[survival] = fp.optimize(task, "none", pre=ROTATIONS, prove=1e-10)
        alpha = np.arctan(1 - survival)
        printed = fp.solve(task, "none", pre=(fp.RotationY(alpha), fp.RotationY(0.0))).fidelity
        case = {"survival": survival, "printed_alpha": alpha, "printed_fidelity": printed}
        rows.append(case | interval("best", best) | proof_row(best))
    keep(run, "angles", rows, results)
    return results


def bell_gains(run: Run) -> dict[tuple[str, str, float], fp.Result]:
    """Two copies after the best rotations, against no purification."""
    results, rows = {}, []
    cases = run.choose(
        quick=[("bell-pauli", "deterministic", survival) for survival in (0.5, 0.7)],
        full=list(itertools.product(BELL_CONSTRUCTIONS, REGIMES, BELL_SURVIVALS)),
    )
    for targets, regime, survival in cases:
        task, gap = bell_states(targets, survival), 1e-8 if (regime, survival) in NO_GAIN else 1e-4
        best = results[targets, regime, survival] = fp.optimize(
            task, "postp", copies=2, pre=ROTATIONS, success=REGIMES[regime], prove=gap, starts=1
        )
        no_go = fp.solve(task, "none").fidelity
        gain = {"gain_lower": best.fidelity - no_go, "gain_upper": proven_bound(best) - no_go}
        case = {"targets": targets, "regime": regime, "survival": survival}
        rows.append(case | gain | proof_row(best))
    keep(run, "bell", rows, results)
    return results


def proven_bound(result: fp.Result) -> float:
    if result.status != "proven" or result.family_upper is None:
        raise fp.SolveError(f"A proof fell short of its gap.\n{result}")
    return result.family_upper


def proof_row(result: fp.Result) -> Row:
    solves = result.summary()["solves"]
    return {"family_upper": proven_bound(result), "solves": solves, "pre": str(result.pre)}


def keep(run: Run, name: str, rows: list[Row], results: dict[Any, fp.Result]) -> None:
    """The table, and beside it the proofs in the same order, which `verify` must accept."""
    run.table(name, rows)
    fp.save_result(list(results.values()), path := run.directory / f"{name}.npz")
    fp.verify(path)
