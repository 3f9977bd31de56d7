"""Solve a chunk: points whose problems have one structure."""

import dataclasses
import threading
import time
import warnings
from typing import Any, Self

import jax
import numpy as np

from fapure_jax.compiling import compiled
from fapure_jax.protocols.evaluate import as_result, is_certified
from fapure_jax.protocols.problem import Problem
from fapure_jax.quantum.preprocessing import Packed, Trainable
from fapure_jax.search.multistart import map_trainable, search
from fapure_jax.search.proving.prove import Request, prove_best
from fapure_jax.search.solve import evaluate, evaluate_jointly
from fapure_jax.solvers.threads import interruptible
from fapure_jax.studies.ingredient import take_rows
from fapure_jax.studies.outcomes import Columns, Status, record, unsolved
from fapure_sdp.errors import FapureError, InputError
from fapure_sdp.physics.arrangement import PerCopy
from fapure_sdp.tolerances import FLOOR_TOLERANCE
from fapure_sdp.watch import as_sentences, watching

# cvxpy's cached programs are not thread safe, and a Dask worker may have several threads.
_ONE_AT_A_TIME = threading.Lock()


@dataclasses.dataclass(frozen=True)
class Chunk:
    """Work for one worker, complete in itself.

    Attributes:
        points: The points' numbers in their grid.
        problems: Their problems, along a leading axis.
        width: The points under one vmap; 0 to solve each on its concrete values.
        starts: The starts of a search over pre-processing; 0 for none.
        proof: What such a search must prove, if anything.
    """

    points: np.ndarray
    problems: Problem
    width: int
    starts: int
    proof: Request | None = None

    def __len__(self) -> int:
        return len(self.points)

    def halves(self) -> list[Self]:
        return [
            dataclasses.replace(
                self, points=self.points[rows], problems=take_rows(self.problems, rows)
            )
            for rows in np.array_split(np.arange(len(self)), 2)
        ]

    @interruptible
    def solve(self) -> tuple[Columns, float]:
        """The outcomes, and the seconds that they took. No failure of a point is raised."""
        began = time.perf_counter()
        outcomes, batches = unsolved(len(self), Status.PENDING), []
        for start in range(0, len(self), self.width) if self.width else ():
            rows = np.arange(start, min(start + self.width, len(self)))
            try:
                found = _measure_batch(
                    take_rows(self.problems, np.resize(rows, self.width)), self.starts
                )
                batches.append((rows, take_rows(jax.tree.map(np.asarray, found), slice(len(rows)))))
            except jax.errors.JaxRuntimeError:  # Solved one by one, the point at fault shows why.
                continue
            except FapureError:  # A limit may be lower under jit.
                break
            except Exception as error:
                warnings.warn(
                    "A batch could not be traced, so its points are solved one by one, which is "
                    f"slower. {type(error).__name__}: {error!s:.400}",
                    stacklevel=1,
                )
                break
        if batches:
            rows, found = jax.tree.map(lambda *parts: np.concatenate(parts), *batches)
            record(outcomes, rows, self._judged(found))
        # A point that its batch left open gets all that `solve` would try.
        settled = np.isin(outcomes["status"], (Status.OPTIMAL, Status.BEST_FOUND, Status.SIGN_ONLY))
        for row in np.flatnonzero(~settled).tolist():
            record(outcomes, np.array([row]), self._solve_alone(row))
        return outcomes, time.perf_counter() - began

    def _solve_alone(self, row: int) -> Columns:
        try:
            with _ONE_AT_A_TIME, watching() as watch:
                if self.starts and self.proof:
                    return _proven(take_rows(self.problems, row), self.proof)
                found = _measure(take_rows(self.problems, row), self.starts)
            outcome = self._judged(jax.tree.map(lambda value: np.asarray(value)[None], found))
            if outcome["message"][0]:
                outcome["message"][0] += as_sentences(watch.errors)
            return outcome
        except Exception as error:
            status = Status.INVALID if type(error) is InputError else Status.FAILED
            cause = "" if isinstance(error, FapureError) else f"{type(error).__name__}: "
            return unsolved(1, status, f"{cause}{error!s:.400}")

    def _judged(self, found: dict[str, Any]) -> Columns:
        """Bounds as outcomes. Bounds that contradict each other are not kept."""
        certified, decided = found.pop("certified"), found.pop("decided")
        gap, tol = found["upper"] - found["fidelity"], self.problems.settings.tol
        is_harmful, is_infeasible = (
            found.pop("harm") > FLOOR_TOLERANCE,
            found.pop("proven_harm") > FLOOR_TOLERANCE,
        )
        found |= _parameters(found.pop("searched"), len(gap))
        status = np.select(
            [
                certified & (gap <= tol) & (not self.starts),
                certified,
                ~(gap > 0) | is_harmful,
                decided,
            ],
            [Status.OPTIMAL, Status.BEST_FOUND, Status.FAILED, Status.SIGN_ONLY],
            Status.UNCONVERGED,
        )
        outcomes = unsolved(len(gap), Status.FAILED) | {"status": status.astype(np.int8)}
        failed = status == Status.FAILED
        found["fidelity"] = np.maximum(found["fidelity"], 0)
        found["upper"] = np.maximum(found["upper"], found["fidelity"])
        for name, values in found.items():
            outcomes[name] = np.array(values, float)
            outcomes[name][failed] = np.nan
        outcomes["message"][failed] = "The solver gave no valid bounds."
        outcomes["message"][failed & is_infeasible] = "No protocol leaves every state unharmed."
        for row in np.flatnonzero(status == Status.UNCONVERGED):
            outcomes["message"][row] = f"The gap stayed at {gap[row]:.2g}, above tol = {tol:g}."
        return outcomes


def _proven(problem: Problem, request: Request) -> Columns:
    result, shortfall = prove_best(problem, request)
    numbers = {name: getattr(result, name) for name in ("fidelity", "upper", "family_upper")}
    found = numbers | {"success_probability": result.success}
    stacked, searched = jax.tree.map(lambda x: np.asarray(x)[None], (found, _searched(result.pre)))
    outcome = unsolved(1, Status.BEST_FOUND if shortfall else Status.PROVEN, shortfall)
    return outcome | stacked | _parameters(searched, 1)


def _searched(pre: Any) -> dict[str, Trainable]:
    sides = {"pre_a": pre[0], "pre_b": pre[1]} if isinstance(pre, tuple) else {"pre": pre}
    for name, side in list(sides.items()):
        if isinstance(side, PerCopy):
            sides |= {f"{name}_{place}": part for place, part in enumerate(side.parts, 1)}
    return {name: side for name, side in sides.items() if isinstance(side, Trainable)}


def _measure(problem: Problem, starts: int) -> dict[str, Any]:
    searched, trained = {}, evaluate_jointly(problem) if starts else None
    if starts:
        best = trained[0].pre if trained else search(problem, starts, evaluate)
        problem = dataclasses.replace(problem, pre=best)
        searched = _searched(best)
    found = trained[1] if trained else evaluate(problem)
    success = problem.success if found.success is None else found.success
    threshold = np.nan if problem.threshold is None else problem.threshold
    costs = {}
    if problem.settings.hardware or problem.settings.target_fidelity:
        is_known = is_certified(problem, found)
        costs["pairs_per_output"] = (
            as_result(problem, found).pairs_per_output if is_known else np.nan
        )
    return costs | {
        "searched": searched,
        "fidelity": found.value,
        "upper": found.upper,
        "success_probability": np.ones(()) if success is None else success,
        "harm": np.zeros(()) if found.harm is None else found.harm.missed,
        "proven_harm": np.zeros(()) if found.harm is None else found.harm.proven,
        "certified": is_certified(problem, found),
        "decided": (found.value > threshold) | (found.upper < threshold),
    }


@compiled("starts")
def _measure_batch(problems: Problem, starts: int) -> dict[str, Any]:
    with watching(is_batch=True):
        return jax.vmap(lambda problem: _measure(problem, starts))(problems)


def _parameters(searched: dict[str, Trainable], count: int) -> Columns:
    """The parameters of stacked modules in their usual range, under names like "pre_a_angle"."""
    if not searched:
        return {}
    rows = [map_trainable(lambda m: m.canonical(), take_rows(searched, k)) for k in range(count)]
    rows = [map_trainable(lambda m: m.parameters if isinstance(m, Packed) else m, r) for r in rows]
    columns = jax.tree.map(lambda *leaves: np.stack(leaves), *rows)
    return {
        jax.tree_util.keystr(path, simple=True, separator="_"): column
        for path, column in jax.tree.leaves_with_path(columns)
    }
