"""`verify` at 200 copies, with the second implementation, against the paper's method at 30."""

from experiments.benchmarks.judging import faster, memory
from experiments.benchmarks.model import Case, Contender

_TOL, _COPIES = 1e-8, 200
_PAPER = "Clebsch-Gordan, Clarabel"
_TASKS = "ten-states", "bb84-heavy", "haar-damping"


def verify_cases(smoke: bool) -> list[Case]:
    """The cases; just past the full matrices for a smoke test."""
    copies, cases = 12 if smoke else _COPIES, []
    for task in _TASKS:
        arguments = {"task": task, "copies": copies}
        ours = Contender("fapure", "fapure_verify:independently", arguments, (_TOL,))
        cases.append(Case(f"verify-{task}", f"verify {task}, copies = {copies}", _TOL, [ours]))
    return cases


VERIFY_TARGETS = [
    target
    for task in _TASKS
    for target in (
        faster(
            f"Verifying {_COPIES} copies of {task} against the paper's method at 30",
            "postp-30",
            (_PAPER,),
            1 / 4,
            ours=(f"verify-{task}", "fapure"),
        ),
        memory(f"Verifying {_COPIES} copies of {task}", f"verify-{task}", 4),
    )
]
