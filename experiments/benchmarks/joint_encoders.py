"""Joint encoders of BB84 states, and codes: long ones, and those that must beat a published one."""

from typing import Any

from experiments.benchmarks.judging import cold_time, faster, memory
from experiments.benchmarks.model import RELEASE, Case, Contender

_TOL = 1e-8
# The published figures have seven digits.
_ROUNDED = 5e-8
_PAPER = ("Clebsch-Gordan, Clarabel",)
# A search that ends below its figure has failed, however soon. For BB84 these are the best known
# fidelities. The long codes must reach the entanglement fidelities that ef72533 found.
_BB84 = {1: 0.853553, 3: 0.944722, 5: 0.979720}
_CODES = {12: 0.997747, 30: 0.999695}


def _average(entanglement_fidelity: float) -> float:
    return (2 * entanglement_fidelity + 1) / 3


# For each, the average fidelity of a published code with its best recovery, and the task.
_KNOWN: dict[str, tuple[float, dict[str, Any]]] = {
    "shor": (_average(0.9974696), {"error": 0.1, "copies": 9}),
    "shor-weak": (_average(0.9999975), {"error": 0.01, "copies": 9}),
    "eleven": (_average(0.9671946), {"noise": "depolarizing", "error": 0.1, "copies": 11}),
    "eleven-weak": (_average(0.999951), {"noise": "depolarizing", "error": 0.01, "copies": 11}),
    "two-in-four": (0.914752, {"states": "haar:4", "error": 0.1, "copies": 4}),
    "discarding": (0.9966996, {"error": 0.1, "copies": 3, "success": 0.8}),
    "four-weak": (_average(1 - 1.01e-6) + _ROUNDED, {"error": 0.001, "copies": 4}),
}


def joint_encoders(smoke: bool) -> list[Case]:
    """The cases; on one copy for a smoke test."""
    return [
        _against_release(_bb84(3, smoke)),
        _bb84(5, smoke),
        *(_against_release(_code(uses, smoke)) for uses in _CODES),
        *(_known(name, smoke) for name in _KNOWN),
    ]


def _bb84(named: int, smoke: bool) -> Case:
    copies = 1 if smoke else named
    arguments = {"states": "bb84", "error": 0.5, "copies": copies, "least": _BB84[copies]}
    ours = Contender("fapure", "fapure_encoders:joint", arguments, (_TOL,))
    return Case(f"ua-{named}", f'bb84, "ua", copies = {copies}', _TOL, [ours], seconds=120)


def _code(named: int, smoke: bool) -> Case:
    uses, least = (1, 0.9) if smoke else (named, _average(_CODES[named]))
    arguments = {"states": "haar", "error": 0.1, "copies": uses, "least": least, "inputs": 1}
    ours = Contender("fapure", "fapure_encoders:joint", arguments, (_TOL,), repeat=uses < 30)
    title = f"a code for one qubit in {uses} uses of damping 0.1"
    return Case(f"code-{named}", title, _TOL, [ours], seconds=300)


def _known(name: str, smoke: bool) -> Case:
    """With the published starts, and without. Each must reach the published figure."""
    least, task = _KNOWN[name]
    arguments = {"states": "haar", "inputs": 1, "least": least - _ROUNDED} | task
    if smoke:
        arguments |= {"copies": 1, "least": 0.0, "starts": 1}
    contenders = [
        Contender(label, "fapure_encoders:joint", arguments | more, (_TOL,), repeat=False)
        for label, more in [("fapure", {}), ("fapure, no published starts", {"published": False})]
    ]
    title = ", ".join(f"{key} = {value}" for key, value in task.items())
    return Case(f"code-{name}", f"a code with {title}", _TOL, contenders, seconds=120)


def _against_release(case: Case) -> Case:
    """Whatever fidelity the release finds is taken."""
    return case.with_release(arguments=case.contenders[0].arguments | {"least": 0.0})


ENCODER_TARGETS = [
    faster('Three-copy "ua" against the release', "ua-3", (RELEASE,), 1),
    cold_time('Five-copy "ua"', "ua-5", 60),
    faster(
        "A code of 12 uses against the paper's method at 30 copies",
        "postp-30",
        _PAPER,
        4,
        ours=("code-12", "fapure"),
    ),
    *(
        faster(f"A code of {n} uses against the release", f"code-{n}", (RELEASE,), 1)
        for n in _CODES
    ),
    *(
        faster(
            f"code-{name} against the paper's method at 30 copies",
            "postp-30",
            _PAPER,
            1 / 4,
            ours=(f"code-{name}", "fapure"),
        )
        for name in _KNOWN
    ),
    memory("A code of 30 uses", "code-30", 4),
    memory("A stabiliser code of 11 uses", "code-eleven", 4),
]
