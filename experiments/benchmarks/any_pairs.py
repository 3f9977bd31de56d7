"""PPT distillation of qutrit pairs and of unlike pairs, against the paper's method at 30 copies."""

from experiments.benchmarks.judging import faster, memory
from experiments.benchmarks.model import Case, Contender

_TOL = 1e-8
_PAPER = "Clebsch-Gordan, Clarabel"
# The title, the kind of pairs, their number, and the time limit.
_CASES = {
    "isotropic-qutrits-20": ("isotropic qutrit pairs", "qutrits", 20, 60),
    "unlike-werner-8": ("Werner pairs that all differ", "werner", 8, 60),
    "unlike-bell-8": ("Bell-diagonal pairs whose weights all differ", "bell", 8, 600),
}


def any_pairs_cases(smoke: bool) -> list[Case]:
    """The cases; on two pairs for a smoke test."""
    cases = []
    for name, (pairs, kind, copies, seconds) in _CASES.items():
        arguments = {"kind": kind, "copies": 2 if smoke else copies}
        ours = Contender("fapure", "fapure_pairs:distil", arguments, (_TOL,), repeat=kind != "bell")
        cases.append(Case(name, f"PPT on {arguments['copies']} {pairs}", _TOL, [ours], seconds))
    return cases


ANY_PAIRS_TARGETS = [
    target
    for name, (pairs, _, copies, _) in _CASES.items()
    for target in (
        faster(
            f"{copies} {pairs} against the paper's method at 30 copies",
            "postp-30",
            (_PAPER,),
            1,
            ours=(name, "fapure"),
        ),
        memory(f"{copies} {pairs}", name, 4),
    )
]
