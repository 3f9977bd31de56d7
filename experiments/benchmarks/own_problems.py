"""Copies that differ, and the worst state."""

from collections.abc import Callable

from experiments.benchmarks.judging import Figure, Target, faster, memory
from experiments.benchmarks.model import Case, Contender, Results

_TOL = 1e-8
_DENSE = "dense, SCS", "dense, Clarabel"


def own_problem_cases(smoke: bool, against_dense: Callable[[Case], Case]) -> list[Case]:
    """The cases. `against_dense` adds the dense program, in each solver, as rivals."""
    unlike, group, many = (2, 2, 3) if smoke else (6, 20, 100)
    return [
        against_dense(_alone("unlike-6", f"unlike-{unlike}", unlike)),
        _alone("two-groups-20", f"two-groups-{group}", 2 * group),
        _worst("worst-100", "bb84", many),
        _worst("worst-100-heavy", "bb84-damped", many),
    ]


def _alone(name: str, task: str, copies: int) -> Case:
    arguments = {"task": task, "protocol": "postp", "copies": copies}
    ours = Contender("fapure", "fapure:single", arguments, (_TOL,))
    return Case(name, f'{task}, "postp", copies = {copies}', _TOL, [ours], seconds=120)


def _worst(name: str, task: str, copies: int) -> Case:
    arguments = {"task": task, "protocol": "postp", "copies": copies}
    contenders = [
        Contender(label, "fapure:single", arguments | {"objective": objective}, (_TOL,))
        for label, objective in (("fapure", "worst"), ("fapure, average", "average"))
    ]
    return Case(name, f"{task}, the worst state of {copies} copies", _TOL, contenders, seconds=120)


def _over_the_average(case: str) -> Target:
    def figure(_: dict[str, Case], results: Results) -> Figure:
        worst, average = (results[case][name].warm or 0 for name in ("fapure", "fapure, average"))
        return Figure(worst / average)

    return Target(f"{case}, warm time over that of the average", (case,), figure, most=30)


OWN_PROBLEM_TARGETS = [
    faster("Six unlike copies against dense", "unlike-6", _DENSE, 10),
    faster(
        "Two groups of 20 against the paper's method at 30 copies",
        "postp-30",
        ("Clebsch-Gordan, Clarabel",),
        1,
        ours=("two-groups-20", "fapure"),
    ),
    memory("Two groups of 20", "two-groups-20", 4),
    *map(_over_the_average, ("worst-100", "worst-100-heavy")),
]
