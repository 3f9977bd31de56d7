"""Small questions: probabilistic distillation under weak noise, and the README's crossover."""

from experiments.benchmarks.model import Case, Contender

_TOL = 1e-8
# Each task's copies and success probability.
_WEAK = {
    "weak-depolarizing": (2, 0.1),
    "relaxation": (3, 0.1),
    "device": (8, 0.5),
    "weak-complex": (3, 0.1),
}


def small_questions(smoke: bool) -> list[Case]:
    """The cases; with fewer copies for a smoke test."""
    return [*(_weak(task, smoke) for task in _WEAK), _crossover(0.5 if smoke else 0.05)]


def _weak(task: str, smoke: bool) -> Case:
    copies, success = _WEAK[task]
    copies = 2 if smoke else copies
    arguments = {"task": task, "protocol": "postp", "copies": copies, "success": success}
    ours = Contender("fapure", "fapure:single", arguments, (_TOL,))
    title = f"{task}, {copies} pairs at a success of {success}"
    return Case(task, title, _TOL, [ours]).with_release()


def _crossover(survival: float) -> Case:
    arguments, ladder = {"survival": survival}, (1e-6, 1e-7, 1e-8, 1e-9, 1e-10)
    contenders = [
        Contender("fapure", "fapure:crossover", arguments, (_TOL,)),
        Contender(
            "script, Clarabel", "scripted:crossover", {"solver": "clarabel"}, ladder, seconds=30
        ),
    ]
    reference = Contender("reference", "export:crossover", arguments, (_TOL / 10,), repeat=False)
    title = "the copies that match one rotated copy of four damped states"
    return Case("crossover", title, _TOL, contenders, reference=reference)
