"""Joint encoders of BB84 states, and codes for a damped qubit."""

from experiments.benchmarks.judging import cold_time, faster, memory
from experiments.benchmarks.model import RELEASE, Case, Contender

_TOL = 1e-8
# A search that ends below its figure has failed, however soon. For BB84 these are the best known
# fidelities. The codes must reach the entanglement fidelity of permqit's code on 12 qubits.
_BB84 = {1: 0.853553, 3: 0.944722, 5: 0.979720}
_CODE = (2 * 0.997023 + 1) / 3


def joint_encoders(smoke: bool) -> list[Case]:
    """The cases; on one copy for a smoke test."""
    return [
        _against_release(_bb84(3, smoke)),
        _bb84(5, smoke),
        _code(12, smoke),
        _code(30, smoke),
    ]


def _bb84(named: int, smoke: bool) -> Case:
    copies = 1 if smoke else named
    arguments = {"states": "bb84", "error": 0.5, "copies": copies, "least": _BB84[copies]}
    ours = Contender("fapure", "fapure_encoders:joint", arguments, (_TOL,))
    return Case(f"ua-{named}", f'bb84, "ua", copies = {copies}', _TOL, [ours], seconds=120)


def _code(named: int, smoke: bool) -> Case:
    uses, least = (1, 0.9) if smoke else (named, _CODE)
    arguments = {"states": "haar", "error": 0.1, "copies": uses, "least": least, "inputs": 1}
    ours = Contender("fapure", "fapure_encoders:joint", arguments, (_TOL,), repeat=uses < 30)
    title = f"a code for one qubit in {uses} uses of damping 0.1"
    return Case(f"code-{named}", title, _TOL, [ours], seconds=300)


def _against_release(case: Case) -> Case:
    """Whatever fidelity the release finds is taken."""
    return case.with_release(arguments=case.contenders[0].arguments | {"least": 0.0})


ENCODER_TARGETS = [
    faster('Three-copy "ua" against the release', "ua-3", (RELEASE,), 10),
    cold_time('Five-copy "ua"', "ua-5", 60),
    faster(
        "A code of 12 uses against the paper's method at 30 copies",
        "postp-30",
        ("Clebsch-Gordan, Clarabel",),
        4,
        ours=("code-12", "fapure"),
    ),
    memory("A code of 30 uses", "code-30", 4),
]
