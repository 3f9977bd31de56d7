"""Proofs over a family: one angle against the search alone, and Bell states against a grid."""

import itertools
from dataclasses import replace

from experiments.benchmarks.judging import Figure, Target
from experiments.benchmarks.model import RELEASE, Case, Contender, Results

_ANGLE_GAP, _BELL_GAP = 1e-8, 1e-4
_ONE_ANGLE = {"prove-angle": 1, "prove-angle-3": 3}
_BELL = {
    f"prove-{targets}{suffix}": (targets, success)
    for targets, (suffix, success) in itertools.product(
        ("bell-pauli", "bell-basis"), (("", 1.0), ("-0.1", 0.1))
    )
}
_SURVIVALS = [0.1, 0.3, 0.5, 0.7]


def proof_cases(smoke: bool) -> list[Case]:
    """The cases; with one copy, and one survival probability, for a smoke test."""
    return [
        *(_one_angle(name, 1 if smoke else copies) for name, copies in _ONE_ANGLE.items()),
        *(_bell(name, *task, smoke) for name, task in _BELL.items()),
    ]


def _one_angle(name: str, copies: int) -> Case:
    ours = Contender("fapure", "fapure_proofs:proven_angle", {"copies": copies}, (_ANGLE_GAP,))
    search = replace(ours, name="search", function="fapure_proofs:found_angle")
    title = f"the best rotation of four damped states, copies = {copies}, proven or only found"
    return Case(name, title, _ANGLE_GAP, [ours, search]).with_release(60, function=search.function)


def _bell(name: str, targets: str, success: float, smoke: bool) -> Case:
    arguments = {"targets": targets, "success": success, "copies": 1 if smoke else 2}
    arguments["survivals"] = _SURVIVALS[-1:] if smoke else _SURVIVALS
    ours = Contender("fapure", "fapure_proofs:bell", arguments, (_BELL_GAP,), repeat=False)
    title = f'the best rotations of "{targets}" at a success of {success:g}, at each survival'
    return Case(name, title, _BELL_GAP, [ours], seconds=240)


def _cost(case: str, search: str, column: str) -> Target:
    def figure(_: dict[str, Case], results: Results) -> Figure | None:
        proven, found = (getattr(results[case][name], column) for name in ("fapure", search))
        return Figure(proven / found) if found else None

    whose = "the release's search" if search == RELEASE else "the search alone"
    return Target(f"{case}, {column} time over that of {whose}", (case,), figure, most=2)


def _saving(case: str, grid: str, claim: str, least: float) -> Target:
    """The least ratio over the survival probabilities."""

    def figure(_: dict[str, Case], results: Results) -> Figure:
        counts = results[case]["fapure"].counts
        return Figure(min(a / b for a, b in zip(counts[grid], counts["solves"], strict=True)))

    return Target(f"{case}, solves of {claim} over ours", (case,), figure, least=least)


PROOF_TARGETS = [
    *itertools.starmap(_cost, itertools.product(_ONE_ANGLE, ("search", RELEASE), ("warm", "cold"))),
    *(_saving(case, "grid", "a uniform grid", 20) for case in _BELL),
    *(_saving(case, "sharp grid", "a uniform grid with our curvature bounds", 1) for case in _BELL),
]
