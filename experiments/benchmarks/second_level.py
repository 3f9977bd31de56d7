"""The second-level bound on local protocols, against the same reduced program in other solvers."""

from experiments.benchmarks.judging import faster, memory
from experiments.benchmarks.model import Case, Contender

_TOL, _MARGIN = 1e-6, 3
# SCS's values are often far better than its residuals, so it starts looser.
_RIVALS = {
    "reduced, SCS": ("scs", (1e-4, 1e-5, 1e-6, 1e-7, 1e-8)),
    "reduced, Clarabel": ("clarabel", (1e-5, 1e-6, 1e-7, 1e-8)),
}
_CASES = {
    "level-2-general-2": ("real pairs with no symmetry", "measured-pair", 2, 0.6),
    # First-order methods converge quickly on this one, SCS among them.
    "level-2-complex-2": ("complex pairs with no symmetry", "generic-pair", 2, 0.6),
    "level-2-werner-5": ("Werner pairs", "werner-pair", 5, 0.25),
}


def second_level_cases(smoke: bool) -> list[Case]:
    """The cases; on one pair for a smoke test."""
    cases = []
    for name, (pairs, task, copies, success) in _CASES.items():
        arguments = {"task": task, "copies": 1 if smoke else copies, "success": success}
        ours = Contender("fapure", "fapure_levels:bound", arguments, (_TOL,))
        rivals = [
            Contender(rival, "programs:reduced", {"solver": solver}, ladder, margin=_MARGIN)
            for rival, (solver, ladder) in _RIVALS.items()
        ]
        reference = Contender(
            "reference", "export:second_level", arguments, (_TOL / 10,), repeat=False
        )
        title = f"level 2 on {arguments['copies']} {pairs}, at a success of {success}"
        cases.append(Case(name, title, _TOL, [ours, *rivals], 120, reference))
    return cases


LEVEL_TARGETS = [
    target
    for name, (pairs, _, copies, _) in _CASES.items()
    for target in (
        faster(f"Level 2 on {copies} {pairs}", name, tuple(_RIVALS), _MARGIN),
        memory(f"Level 2 on {copies} {pairs}", name, 8),
    )
]
