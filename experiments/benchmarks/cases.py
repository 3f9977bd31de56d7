"""Every case, at full size or tiny."""

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

from experiments.benchmarks.any_pairs import any_pairs_cases
from experiments.benchmarks.independent_check import verify_cases
from experiments.benchmarks.joint_encoders import joint_encoders
from experiments.benchmarks.local_search import local_cases
from experiments.benchmarks.model import Case, Contender
from experiments.benchmarks.noisy_circuits import noisy_circuit_cases
from experiments.benchmarks.own_problems import own_problem_cases
from experiments.benchmarks.proofs import proof_cases
from experiments.benchmarks.rigorous_check import rigorous_cases
from experiments.benchmarks.scale import scale_cases
from experiments.benchmarks.second_level import second_level_cases
from experiments.benchmarks.small_questions import small_questions

SOLVERS = {"scs": "SCS", "clarabel": "Clarabel", "sdpa": "SDPA", "qics": "QICS"}
COST_COPIES = (6, 8, 20, 25, 30)
# The cases that fapure compiles once it has solved them often, and the contender that has.
TINY, REPEATED = ("distil-4", "bell-pauli", "bell-basis"), "fapure, repeated"
_OWN_SOLVERS = ("scs", "clarabel")


def all_cases(smoke: bool = False) -> list[Case]:
    """The smoke preset keeps every name, and shrinks the sizes."""
    cases = [
        *released_cases(smoke),
        _grid("grid-tenfold", [3, 3] if smoke else [100, 1000]),
        _workers("workers", 1 if smoke else 2, 2 if smoke else 1000),
        # One batch for each worker: the time to start them and to compile.
        _workers("workers-start", 1 if smoke else 2, 2 if smoke else 8),
        *joint_encoders(smoke),
        *small_questions(smoke),
        *scale_cases(smoke),
        *local_cases(smoke),
        *proof_cases(smoke),
        *own_problem_cases(smoke, _against_dense),
        *second_level_cases(smoke),
        *noisy_circuit_cases(smoke),
        *any_pairs_cases(smoke),
        *verify_cases(smoke),
        *rigorous_cases(smoke),
    ]
    return [_without_repeats(case) for case in cases] if smoke else cases


def released_cases(smoke: bool = False) -> list[Case]:
    """The cases that the release solves too, and in which it must not be the faster."""

    def size(full: int, tiny: int) -> int:
        return tiny if smoke else full

    cases = [
        *(_cost(copies, size(copies, 2)) for copies in COST_COPIES),
        _single("ten-states-1000", "ten-states", "postp", size(1000, 3), 1e-8),
        _single("ten-states-10000", "ten-states", "postp", size(10_000, 3), 1e-8),
        _gradients(size(10_000, 8), sample=size(200, 4)),
        _against("ppt-ns-2", "bb84", "ppt-ns", size(2, 1), 1e-7, "dense_superchannel", margin=10),
        *(
            _single(f"{protocol}-3", "bb84", protocol, size(3, 1), 1e-4, seconds=240)
            for protocol in ("ppt", "ns", "ppt-ns")
        ),
        _single("qutrits-8", "qutrits", "postp", size(8, 2), 1e-6, seconds=120),
        _single("ququarts-5", "ququarts", "postp", size(5, 2), 1e-6, seconds=120),
        _against("distil-4", "damped-pair", "postp", size(4, 2), 1e-7, "dense_distillation", 100),
        _against("distil-12", "damped-pair", "postp", size(12, 2), 1e-7, None, margin=5),
        _single("generic-5", "generic-pair", "postp", size(5, 2), 1e-5, seconds=300),
        _single("bell-diagonal-100", "depolarized-pair", "postp", size(100, 3), 1e-8),
        _against("bell-pauli", "bell-pauli", "postp", size(2, 1), 1e-7, "dense_bell", margin=30),
        _against("bell-basis", "bell-basis", "postp", size(2, 1), 1e-7, "dense_bell", margin=3),
        _grid("grid", [size(100, 3), size(100, 3)], sample=size(200, 4)),
        _monte_carlo(size(2, 1), size(48, 2), sample=size(4, 1)),
    ]
    return [case.with_release() for case in cases]


def _single(
    name: str, task: str, protocol: str, copies: int, tol: float, seconds: float = 60
) -> Case:
    """fapure alone. A case that may take minutes is a question of reach, and is not repeated."""
    arguments = {"task": task, "protocol": protocol, "copies": copies}
    ours = Contender("fapure", "fapure:single", arguments, (tol,), repeat=seconds <= 60)
    return Case(name, f'{task}, "{protocol}", copies = {copies:,}', tol, [ours], seconds)


def _against(
    name: str, task: str, protocol: str, copies: int, tol: float, dense: str | None, margin: float
) -> Case:
    """Every solver on the dense program and on the reduced one. The first has a target."""
    case = _single(name, task, protocol, copies, tol)
    rivals = _solvers("reduced", "reduced", {}, tol)
    if dense:
        rivals = _solvers("dense", dense, {"copies": copies}, tol) + rivals
    for index in (0, 1) if dense else (1,):
        rivals[index] = dataclasses.replace(rivals[index], margin=margin)
    if not dense:
        # Its target lies so near its time that a limit would leave it undecided.
        rivals[1] = dataclasses.replace(rivals[1], seconds=20)
    if name in TINY:
        ours = dataclasses.replace(case.contenders[0], name=REPEATED, function="fapure:repeated")
        rivals.append(ours)
    return _with_rivals(case, "single", rivals)


def _against_dense(case: Case) -> Case:
    """A case of unlike copies, whose joint state the rivals get as one large copy."""
    rivals = _solvers("dense", "brute_force", {"copies": 1}, case.tol, _OWN_SOLVERS)
    rivals = [dataclasses.replace(rival, margin=10) for rival in rivals]
    return _with_rivals(case, "single", rivals)


def _cost(row: int, copies: int) -> Case:
    """A row of the paper's cost table. The first and the last also meet the other solvers."""
    case = _single(f"postp-{row}", "two-states", "postp", copies, 1e-8)
    sized, tol = {"copies": copies}, case.tol
    dense = {6: SOLVERS, 8: ["scs"]}.get(row, ["clarabel"])
    blocks = SOLVERS if row in (6, 30) else ["clarabel"]
    rivals = [
        *_solvers("brute force", "brute_force", sized, tol, dense),
        *_solvers("characters", "characters", sized, tol, ["clarabel"]),
        *_solvers("Clebsch-Gordan", "clebsch_gordan", sized, tol, blocks),
    ]
    # The paper's method is the yardstick of several targets, so it is given the time to finish.
    rivals = [
        dataclasses.replace(rival, seconds=60)
        if rival.name == "Clebsch-Gordan, Clarabel"
        else rival
        for rival in rivals
    ]
    return _with_rivals(case, "single", rivals)


def _gradients(count: int, sample: int) -> Case:
    arguments, tol = {"task": "two-states", "count": count}, 1e-8
    ours = Contender("fapure", "fapure:gradients", arguments, (tol,))
    title = f"{count:,} one-copy values with their gradients"
    case = Case("gradients", title, tol, [ours], instances=count, sample=sample)
    ladder = _ladder("scs", tol)
    layers = Contender("cvxpylayers", "layers:gradients", {}, ladder, "cvxpylayers", seconds=20)
    rivals = [*_solvers("loop", "loop", {}, tol, _OWN_SOLVERS), layers]
    return _with_rivals(case, "gradients", rivals, arguments | {"sample": sample})


def _grid(name: str, shape: list[int], sample: int = 0) -> Case:
    arguments, tol = {"task": "two-states", "shape": shape}, 1e-8
    ours = Contender("fapure", "fapure:grid", arguments, (tol,))
    title = f"a sweep of {shape[0]} × {shape[1]} one-copy optima, on one worker"
    if not sample:
        return Case(name, title, tol, [ours])
    case = Case(name, title, tol, [ours], instances=math.prod(shape), sample=sample)
    rivals = _solvers("loop", "loop", {}, tol, _OWN_SOLVERS)
    return _with_rivals(case, "grid", rivals, arguments | {"sample": sample})


def _monte_carlo(copies: int, count: int, sample: int) -> Case:
    physics, tol = {"task": "bell-basis", "copies": copies}, 1e-6
    ours = [
        Contender(name, "fapure:samples", physics | {"count": count, "sign_only": sign}, (tol,))
        for name, sign in (("fapure", False), ("fapure, signs", True))
    ]
    title = f'{count} Wishart-random "bell-basis" samples, on one worker'
    case = Case("monte-carlo", title, tol, ours, 120, instances=count, sample=sample)
    dense = {"solver": "scs", "copies": copies}
    rival = Contender("dense, SCS defaults", "programs:dense_bell", dense, (None,), seconds=60)
    return _with_rivals(case, "samples", [rival], physics | {"sample": sample})


def _workers(case: str, copies: int, count: int) -> Case:
    arguments, tol = {"task": "bell-basis", "copies": copies, "count": count}, 1e-6
    contenders = [
        Contender(name, "fapure:samples", arguments | {"workers": n}, (tol,), cores=n, repeat=False)
        for name, n in (("one worker", 1), ("two workers", 2))
    ]
    title = f'{count} Wishart-random "bell-basis" samples, with one core for each worker'
    return Case(case, title, tol, contenders, seconds=240)


def _solvers(
    label: str,
    program: str,
    arguments: dict[str, Any],
    tol: float,
    solvers: Iterable[str] = SOLVERS,
) -> list[Contender]:
    return [
        Contender(
            f"{label}, {SOLVERS[solver]}",
            f"programs:{program}",
            arguments | {"solver": solver},
            _ladder(solver, tol),
            peer=None if solver in _OWN_SOLVERS else solver,
        )
        for solver in solvers
    ]


def _ladder(solver: str, tol: float) -> tuple[float, ...]:
    """Powers of ten. SCS's values are often far better than its residuals, so it starts looser."""
    digits = round(-math.log10(tol))
    return tuple(float(f"1e-{n}") for n in range(3 if solver == "scs" else digits - 2, digits + 3))


def _with_rivals(
    case: Case, export: str, rivals: list[Contender], arguments: dict[str, Any] | None = None
) -> Case:
    arguments, settings = arguments or case.contenders[0].arguments, (case.tol / 10, case.tol)
    reference = Contender("reference", f"export:{export}", arguments, settings, repeat=False)
    return dataclasses.replace(case, contenders=case.contenders + rivals, reference=reference)


def _without_repeats(case: Case) -> Case:
    """Only fapure is called twice, and a baseline tries only its tightest settings."""
    contenders = [
        c if c.is_ours else dataclasses.replace(c, settings=c.settings[-3:], repeat=False)
        for c in case.contenders
    ]
    return dataclasses.replace(case, contenders=contenders)
