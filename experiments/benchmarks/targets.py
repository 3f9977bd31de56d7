"""The speed targets."""

from experiments.benchmarks.any_pairs import ANY_PAIRS_TARGETS
from experiments.benchmarks.cases import REPEATED, TINY, released_cases
from experiments.benchmarks.independent_check import VERIFY_TARGETS
from experiments.benchmarks.joint_encoders import ENCODER_TARGETS
from experiments.benchmarks.judging import Figure, Target, faster, growth, memory
from experiments.benchmarks.local_search import LOCAL_TARGETS
from experiments.benchmarks.model import RELEASE, Case, Results
from experiments.benchmarks.noisy_circuits import CIRCUIT_TARGETS
from experiments.benchmarks.own_problems import OWN_PROBLEM_TARGETS
from experiments.benchmarks.proofs import PROOF_TARGETS
from experiments.benchmarks.rigorous_check import RIGOROUS_TARGETS
from experiments.benchmarks.scale import SCALE_TARGETS
from experiments.benchmarks.second_level import LEVEL_TARGETS

_PAPER = "Clebsch-Gordan, Clarabel"
_DENSE = "dense, SCS", "dense, Clarabel"
_LOOPS = "loop, SCS", "loop, Clarabel"
_SMALL = "ppt-ns-2", *TINY
_DEFAULTS = "dense, SCS defaults"
_STALLED = "device", "weak-complex"


def _cold(case: str) -> Target:
    """Against whichever peer is done soonest in a new process."""

    def figure(cases: dict[str, Case], results: Results) -> Figure | None:
        found = results[case]
        peers = [found[c.name].cold for c in cases[case].contenders if not c.is_fapure]
        best = min(filter(None, peers), default=None)
        return None if best is None else Figure((found["fapure"].cold or 0) / best)

    return Target(f"{case}, cold time over the best peer's", (case,), figure, most=1.5)


def _scaling(_: dict[str, Case], results: Results) -> Figure | None:
    """Two workers against one, less the time of a study that only starts and compiles."""
    one, two = (
        (results["workers"][name].first or 0) - (results["workers-start"][name].first or 0)
        for name in ("one worker", "two workers")
    )
    return Figure(one / two) if min(one, two) > 0 else None


TARGETS = [
    faster("30 copies against the paper's method", "postp-30", (_PAPER,), 50),
    faster("30 copies against the paper's method", "postp-30", (_PAPER,), 1, column="cold"),
    memory("30 copies", "postp-30", 1),
    faster(
        "10,000 copies against the paper's method at 30",
        "postp-30",
        (_PAPER,),
        1,
        ours=("ten-states-10000", "fapure"),
    ),
    memory("10,000 copies", "ten-states-10000", 2),
    growth("1,000 to 10,000 copies, time ratio", "ten-states-1000", "ten-states-10000", "warm", 10),
    faster("10,000 gradients against a cvxpy loop", "gradients", _LOOPS, 20),
    faster('Two-copy "ppt-ns" against dense', "ppt-ns-2", _DENSE, 10),
    memory('Two-copy "ppt-ns"', "ppt-ns-2", 2),
    *(memory(f'Three-copy "{name}" at 1e-4', f"{name}-3", 8) for name in ("ppt", "ns", "ppt-ns")),
    memory("8 qutrits at 1e-6", "qutrits-8", 8),
    faster("4 damped pairs against dense SCS", "distil-4", ("dense, SCS",), 100),
    faster("12 damped pairs against reduced Clarabel", "distil-12", ("reduced, Clarabel",), 5),
    memory("12 damped pairs", "distil-12", 2),
    memory("5 pairs under generic noise at 1e-5", "generic-5", 8),
    Target(
        "100 Bell-diagonal pairs, certified gap",
        ("bell-diagonal-100",),
        lambda _, results: Figure(results["bell-diagonal-100"]["fapure"].error or 0),
        most=1e-8,
    ),
    faster('"bell-pauli" against dense', "bell-pauli", _DENSE, 30),
    faster('"bell-basis" against dense', "bell-basis", _DENSE, 3),
    faster("100 × 100 grid against a cvxpy loop", "grid", _LOOPS, 20),
    faster(
        "Monte Carlo signs against SCS defaults",
        "monte-carlo",
        (_DEFAULTS,),
        10,
        ours=("monte-carlo", "fapure, signs"),
    ),
    faster("Monte Carlo values against SCS defaults", "monte-carlo", (_DEFAULTS,), 2),
    *(
        faster(f"{case} against reduced Clarabel", case, ("reduced, Clarabel",), 2)
        for case in _SMALL
    ),
    *(
        faster(f"{case}, repeated, against {rival}", case, (rival,), least, ours=(case, REPEATED))
        for case in TINY
        for rival, least in (("reduced, Clarabel", 2), (RELEASE, 1))
    ),
    *map(_cold, ("postp-6", "postp-8", *_SMALL, "crossover")),
    *(
        faster(f"{case.name} against the release", case.name, (RELEASE,), 1)
        for case in released_cases()
    ),
    *(faster(f"{case} against the release", case, (RELEASE,), 1) for case in _STALLED),
    *LOCAL_TARGETS,
    *ENCODER_TARGETS,
    *PROOF_TARGETS,
    *LEVEL_TARGETS,
    *VERIFY_TARGETS,
    *RIGOROUS_TARGETS,
    *CIRCUIT_TARGETS,
    *ANY_PAIRS_TARGETS,
    *SCALE_TARGETS,
    *OWN_PROBLEM_TARGETS,
    # "Linear" and "flat" are each allowed a fifth for noise.
    growth("Ten times the points, time ratio", "grid", "grid-tenfold", "warm", 12),
    growth("Ten times the points, memory ratio", "grid", "grid-tenfold", "memory", 1.2),
    faster(
        "Two workers against one",
        "workers",
        ("one worker",),
        1.6,
        ours=("workers", "two workers"),
        column="first",
    ),
    Target("Two workers against one, start-up apart", ("workers", "workers-start"), _scaling, 1.6),
]
