"""Hold the second level of the extension hierarchy against the protocols that the searches find.

`soundness` draws seeded tasks, and fails if any bound lies below a protocol. `table` prints the
manual's table of what is settled.
"""

import argparse
import dataclasses
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import unitary_group

import fapure_jax as fp
from fapure_jax.protocols.evaluate import evaluate
from fapure_jax.protocols.problem import Problem, pose
from fapure_jax.protocols.task import Task
from fapure_sdp.families.extension import CODE_LEVEL_2, LOCAL_LEVEL_2
from fapure_sdp.tolerances import BOUND_RESOLUTION

# The singlet first.
BELL = np.array([[0, 1, -1, 0], [0, 1, 1, 0], [1, 0, 0, 1], [1, 0, 0, -1]]) / np.sqrt(2)
# The kinds of task, taken in turn: whether it is of pairs, its symmetry, and its copies.
_KINDS = [
    *((True, name, 2) for name in ("werner", "dephased", "bell-diagonal", "damped", "x-shaped")),
    *((False, "werner", 3), (False, "damped", 2), (False, "general", 1), (True, "general", 1)),
    *((True, "damped", 2), (True, "x-shaped", 2), (True, "werner", 3), (True, "dephased", 3)),
    *((False, "werner", 5), (False, "bell-diagonal", 2), (False, "dephased", 3)),
    *((True, "werner", 4), (True, "bell-diagonal", 3), (False, "damped", 3)),
]
# One task in this many has two pairs with no symmetry, which take the longest. Most are real.
_GENERAL_EVERY = 20


def hierarchy(task: Task, success: float = 1, **settings: Any) -> Problem:
    """The problem of the bound alone, with no search. `settings` are fields of `Settings`."""
    if task.distributed:
        problem, enclosure = pose(task, "postp", success=success), LOCAL_LEVEL_2
    else:
        problem, enclosure = pose(task, "ua", inputs=1), CODE_LEVEL_2
    problem = problem.with_settings(**{"level": 2} | settings)
    return dataclasses.replace(problem, stated_by=enclosure.family(problem.question()))


def measured(pair: np.ndarray, target: np.ndarray = BELL[0]) -> Task:
    """The task of distilling one target from copies of a pair."""
    return fp.DistributedTask.from_measured([target], [pair])


def bell_diagonal(*weights: float) -> np.ndarray:
    """The mixture of the rows of `BELL`."""
    return (BELL.T * weights) @ BELL


def werner(fidelity: float) -> np.ndarray:
    """The Werner pair with this weight on the singlet."""
    return bell_diagonal(fidelity, *[(1 - fidelity) / 3] * 3)


def two_labs() -> np.ndarray:
    """The pair of the guide for two laboratories."""
    pair = np.diag([0.12, 0.44, 0.41, 0.03]).astype(complex)
    pair[1, 2], pair[2, 1] = 0.375 + 0.04j, 0.375 - 0.04j
    return pair


class Trial(NamedTuple):
    """A seeded task, the best protocol found, and the bounds of both levels."""

    label: str
    fidelity: float
    level_1: float
    level_2: float

    @property
    def is_sound(self) -> bool:
        return self.fidelity <= self.level_2 + BOUND_RESOLUTION


def trial(seed: int) -> Trial:
    """Search one random task, and solve its level 2 whether or not level 1 settles it."""
    rng = np.random.default_rng(seed)
    turn, place = divmod(seed, _GENERAL_EVERY)
    of_pairs, symmetry, copies = [*_KINDS, (True, "real" if turn % 3 else "general", 2)][place]
    error = 10 ** rng.uniform(-2.5, -0.3)
    before, after, last = unitary_group.rvs(2, size=3, random_state=rng)
    options: dict[str, Any] = {"copies": copies}
    if of_pairs:
        local = np.kron(before, after)
        pair = local @ _random_pair(rng, symmetry, error) @ local.conj().T
        task = measured(pair, np.kron(last, np.eye(2)) @ BELL[0])
        options["success"] = (1, rng.uniform(0.2, 0.95), 10 ** rng.uniform(-3, -0.3))[turn % 3]
        found = fp.solve(task, "locc", seed=seed, **options)
    else:
        task = fp.GlobalTask(
            "haar", fp.Channel(after @ _random_kraus(rng, symmetry, error) @ before)
        )
        found = fp.solve(task, "ua", inputs=1, seed=seed, **options)
    label = f"{seed}: {'pairs' if of_pairs else 'code'}, {symmetry}, error {error:.2g}, {options}"
    upper = evaluate(hierarchy(task, tol=1e-7, **options)).upper
    return Trial(label, found.fidelity, found.upper, float(upper))


def _random_weights(rng: np.random.Generator, symmetry: str, error: float) -> np.ndarray:
    first, second, third = rng.random(3)
    rest = {"werner": [1, 1, 1], "dephased": [first, second, second]}
    rest = np.array(rest.get(symmetry, [first, second, third]))
    return np.append(1 - error, error * rest / rest.sum())


def _random_pair(rng: np.random.Generator, symmetry: str, error: float) -> np.ndarray:
    charges = {"damped": [0, 1, 1, 2], "x-shaped": [0, 1, 1, 0], "general": [0] * 4}
    charges["real"] = charges["general"]
    if symmetry not in charges:
        return bell_diagonal(*_random_weights(rng, symmetry, error))
    root = rng.normal(size=(4, 4)) + (0 if symmetry == "real" else 1j) * rng.normal(size=(4, 4))
    mixed = root @ root.conj().T * np.equal.outer(charges[symmetry], charges[symmetry])
    return (1 - error) * werner(1) + error * mixed / mixed.trace()


def _random_kraus(rng: np.random.Generator, symmetry: str, error: float) -> np.ndarray:
    if symmetry == "damped":
        return np.asarray(fp.amplitude_damping(error=error).kraus())
    if symmetry == "general":
        others = unitary_group.rvs(6, random_state=rng)[:, :2].reshape(3, 2, 2)
        return np.concatenate([[(1 - error) ** 0.5 * np.eye(2)], error**0.5 * others])
    paulis = np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
    return np.sqrt(_random_weights(rng, symmetry, error))[:, None, None] * paulis


def soundness(count: int) -> bool:
    """Print each trial and a summary, and say whether every bound held."""
    trials = []
    for seed in range(count):
        trials.append(last := trial(seed))
        numbers = " ".join(f"{number:.10f}" for number in last[1:])
        print(numbers, last.label, "" if last.is_sound else "UNSOUND", flush=True)
    found, first, second = np.array([each[1:] for each in trials]).T
    print(f"The least margin of level 2 over a protocol is {(second - found).min():.2g}.")
    print(f"Level 2 exceeds level 1 by at most {max((second - first).max(), 0):.2g}.")
    for level, upper in enumerate((first, np.minimum(first, second)), 1):
        print(f"Level {level} settles {np.sum(upper - found <= 1e-6)} of {count} to 1e-6.")
    return all(each.is_sound for each in trials)


def _table_rows() -> Iterator[tuple[str, Task, int, float]]:
    damping = fp.amplitude_damping(survival=0.5)
    werner_rows = {2: (0.3, 0.9, 1), 3: (0.3, 1), 4: (0.38, 1), 5: (0.25, 1), 6: (0.15,), 7: (0.1,)}
    tasks = [
        ("Werner, 0.775", measured(werner(0.775)), werner_rows),
        ("Bell weights 0.7, 0.2, 0.1", measured(bell_diagonal(0.7, 0.2, 0.1, 0)), {2: (0.5,)}),
        (
            "Bell weights 0.7, 0.15, 0.1, 0.05",
            measured(bell_diagonal(0.7, 0.15, 0.1, 0.05)),
            {2: (0.5, 1), 3: (0.3,)},
        ),
        ("Two labs", measured(two_labs(), BELL[1]), {2: (0.2, 0.5, 0.75, 1), 3: (0.35,)}),
        ("Both damped by 0.5", fp.DistributedTask(damping, damping), {2: (0.1, 0.6, 0.85)}),
    ]
    for name, task, rows in tasks:
        yield from ((name, task, n, success) for n, each in rows.items() for success in each)


def table() -> None:
    """Print the rows of the manual's table of pairs, and then of its table of codes."""
    for name, task, copies, success in _table_rows():
        result = fp.solve(task, "locc", copies=copies, success=success, level=2)
        verdict = f"open by {result.gap:.4f}"
        if result.status == "optimal":
            by_level_2 = 2 in result.upper_by_level
            verdict = "**optimal**, by level 2" if by_level_2 else "optimal, by level 1"
        numbers = result.fidelity, result.upper_by_level[1], result.upper
        cells = name, copies, success, *(f"{number:.6f}" for number in numbers), verdict
        print("|", " | ".join(map(str, cells)), "|", flush=True)
    for name, noise, counts in [
        ("Depolarising 0.1", fp.depolarizing(error=0.1), (3, 4, 5, 6)),
        ("Damping 0.1", fp.amplitude_damping(error=0.1), (2, 3)),
    ]:
        for copies in counts:
            code = fp.solve(fp.GlobalTask("haar", noise), "ua", copies=copies, inputs=1, level=2)
            numbers = code.fidelity, code.upper_by_level[1], code.upper
            cells = name, copies, *(f"{(3 * number - 1) / 2:.6f}" for number in numbers)
            print("|", " | ".join(map(str, cells)), "|", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m experiments.benchmarks.hierarchy", description=__doc__
    )
    parser.add_argument("what", choices=["soundness", "table"])
    parser.add_argument("--tasks", type=int, default=200, help="how many soundness draws (200)")
    options = parser.parse_args()
    if options.tasks < 1:
        parser.error("--tasks must be at least 1.")
    if options.what == "table":
        table()
        return 0
    return 0 if soundness(options.tasks) else 1


if __name__ == "__main__":
    sys.exit(main())
