"""The search for circuits under faults, on the cases of published circuits."""

from experiments.benchmarks.judging import faster, memory
from experiments.benchmarks.model import Case, Contender

_TOL = 1e-6
_KEYS = "pairs", "copies", "registers", "error", "success", "fidelity"
# The circuits published with Krastanov, Albert and Jiang, arXiv:1712.09762, on Werner pairs of
# fidelity 0.9, with `error` for both gates and readout. The first two are EXPEDIENT.
PUBLISHED = [
    (5, 3, 0.01, 0.524991, 0.980499),
    (5, 3, 0.03, 0.408557, 0.955366),
    (5, 3, 0.01, 0.51036, 0.984539),
    (5, 3, 0.03, 0.379616, 0.962239),
    (5, 4, 0.01, 0.509223, 0.985333),
    (5, 4, 0.03, 0.377269, 0.964668),
    (6, 3, 0.01, 0.44188, 0.988276),
    (6, 3, 0.03, 0.304763, 0.969082),
    (6, 4, 0.01, 0.424666, 0.990904),
    (6, 4, 0.03, 0.272804, 0.969185),
    (7, 3, 0.01, 0.382879, 0.990564),
    (7, 3, 0.03, 0.245456, 0.970754),
]
# By name: the arguments of the search, and how many times the paper's method it may take.
_CASES: dict[str, tuple[tuple[object, ...], int]] = {
    f"hardware-{k}": (("werner", *row), 2) for k, row in enumerate(PUBLISHED, 1)
}
# These must reach double selection, and the best published circuit on seven pairs.
_CASES["hardware-measured"] = ("measured", 3, None, 0.01, 0.35, 0.886891), 2
_CASES["hardware-twelve"] = ("werner", 12, 3, 0.01, 0.1, 0.990564), 10


def noisy_circuit_cases(smoke: bool) -> list[Case]:
    """The cases; on one pair for a smoke test."""
    cases = []
    for name, (row, _) in _CASES.items():
        arguments: dict[str, object] = dict(zip(_KEYS, row, strict=True))
        arguments |= {"pairs": "werner", "copies": 1, "fidelity": 0.0} if smoke else {}
        ours = Contender("fapure", "fapure_hardware:search", arguments, (_TOL,), repeat=False)
        title = "{copies} {pairs} pairs in {registers} registers, errors {error}, success {success}"
        named = arguments | {"registers": arguments["registers"] or arguments["copies"]}
        cases.append(Case(name, title.format(**named), _TOL, [ours], seconds=300))
    return cases


CIRCUIT_TARGETS = [
    target
    for name, (_, times) in _CASES.items()
    for target in (
        faster(
            f"{name} against the paper's method at 30 copies",
            "postp-30",
            ("Clebsch-Gordan, Clarabel",),
            1 / times,
            ours=(name, "fapure"),
        ),
        memory(name, name, 4),
    )
]
