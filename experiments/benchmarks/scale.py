"""Haar states, heavy noise and qudits: against the release, and at ten times the copies."""

from typing import Any, NamedTuple

from experiments.benchmarks.judging import Figure, Target, faster, growth, memory
from experiments.benchmarks.model import RELEASE, Case, Contender, Results

_TOL = 1e-8


class _Row(NamedTuple):
    """A task's copies, and the time that the release gets for them, if any."""

    task: str
    copies: int
    release: float = 0
    seconds: float = 60
    function: str = "fapure:single"

    @property
    def name(self) -> str:
        return f"scale-{self.task}-{self.copies}"


_DAMPED = _Row("haar-damping", 100, release=200)
_MANY_DAMPED = _Row("haar-damping", 2000, seconds=120)
_DEPOLARISED = _Row("haar-depolarizing-2", 100, release=15)
_MANY_DEPOLARISED = [
    _Row(f"haar-depolarizing-{dim}", copies) for dim, copies in [(2, 100_000), (3, 300), (4, 40)]
]
_DIMENSIONS = _Row("haar-dimensions", 4, function="fapure:every_dimension")
_GENERIC = _Row("haar-generic", 100, release=40)
_HEAVY = _Row("bb84-heavy", 1000, release=200)
_QUTRITS = _Row("random-qutrits", 12, release=120)
_MANY_QUTRITS = _Row("random-qutrits", 20, seconds=1800)
_SEARCH = _Row("bb84-damped", 20, release=120, function="fapure:best_unitary")

# Pairs a factor of ten apart, and the power of the copies that bounds the work: the number of
# diagrams or levels for the closed forms, and otherwise the blocks times the cube of their size.
_TENFOLD = [
    (_DAMPED._replace(copies=200, release=0), _MANY_DAMPED, 3),
    *((row, row._replace(copies=10 * row.copies), d) for d, row in enumerate(_MANY_DEPOLARISED, 1)),
    (_GENERIC._replace(copies=10, release=0), _GENERIC, 4),
    (_HEAVY._replace(copies=100, release=0), _HEAVY, 3),
    (_MANY_QUTRITS._replace(copies=2, seconds=60), _MANY_QUTRITS, 11),
    (_SEARCH._replace(copies=2, release=0), _SEARCH, 4),
]
_ASKED = [
    _DAMPED,
    _MANY_DAMPED,
    *_MANY_DEPOLARISED,
    _DIMENSIONS,
    _GENERIC,
    _HEAVY,
    _QUTRITS,
    _SEARCH,
]


def scale_cases(smoke: bool) -> list[Case]:
    """The cases; with two or three copies for a smoke test."""
    rows = [*_ASKED, _DEPOLARISED, *(row for pair in _TENFOLD for row in pair[:2])]
    return [_case(row, min(row.copies, 3) if smoke else row.copies) for row in dict.fromkeys(rows)]


def _case(row: _Row, copies: int) -> Case:
    arguments: dict[str, Any] = {"copies": copies}
    if row is not _DIMENSIONS:
        arguments |= {"task": row.task, "protocol": "postp"}
    ours = Contender("fapure", row.function, arguments, (_TOL,), repeat=row.seconds <= 60)
    case = Case(row.name, f'{row.task}, "postp", copies = {copies:,}', _TOL, [ours], row.seconds)
    if not row.release:
        return case
    # Only one row asks for the release's warm time. The others compare first calls.
    return case.with_release(row.release, repeat=row is _DAMPED)


def _against(row: _Row) -> Target:
    """No slower than the release: warm where that is repeated, and else on the first call."""
    column = "warm" if row is _DAMPED else "first"
    return faster(f"{row.name} against the release", row.name, (RELEASE,), 1, column=column)


def _gap(row: _Row) -> Target:
    def figure(_: dict[str, Case], results: Results) -> Figure:
        return Figure(results[row.name]["fapure"].error or 0)

    return Target(f"{row.name}, widest certified gap", (row.name,), figure, most=_TOL)


SCALE_TARGETS = [
    *(_against(row) for row in [*_ASKED, _DEPOLARISED] if row.release),
    _gap(_DIMENSIONS),
    *(memory(row.name, row.name, 4) for row in _ASKED),
    memory("ququarts-5", "ququarts-5", 4),
    memory(_MANY_QUTRITS.name, _MANY_QUTRITS.name, 8),
    *(
        growth(
            f"{large.name} over {small.copies} copies, {what}",
            small.name,
            large.name,
            column,
            10**power,
        )
        for small, large, power in _TENFOLD
        for what, column in (("time", "warm"), ("memory", "memory"))
    ),
]
