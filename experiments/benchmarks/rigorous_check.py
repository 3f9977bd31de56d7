"""The rigorous check at 30 copies, against the paper's method at as many."""

from experiments.benchmarks.judging import faster, memory
from experiments.benchmarks.model import Case, Contender

_TOL, _COPIES = 1e-8, 30
_PAPER = "Clebsch-Gordan, Clarabel"
_TASKS = "ten-states", "haar-damping"


def rigorous_cases(smoke: bool) -> list[Case]:
    """The cases; with three copies for a smoke test."""
    copies, cases = 3 if smoke else _COPIES, []
    for task in _TASKS:
        arguments = {"task": task, "copies": copies}
        ours = Contender("fapure", "fapure_rigorous:enclosed", arguments, (_TOL,), repeat=False)
        title = f"verify {task} rigorously, copies = {copies}"
        cases.append(Case(f"rigorous-{task}", title, _TOL, [ours], seconds=120))
    return cases


RIGOROUS_TARGETS = [
    target
    for task in _TASKS
    for target in (
        faster(
            f"Proving {_COPIES} copies of {task} against the paper's method at 30",
            "postp-30",
            (_PAPER,),
            1 / 4,
            ours=(f"rigorous-{task}", "fapure"),
        ),
        memory(f"Proving {_COPIES} copies of {task}", f"rigorous-{task}", 4),
    )
]
