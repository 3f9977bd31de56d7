"""The search for local protocols: its reach, and its speed against layered circuits."""

from experiments.benchmarks.judging import cold_time, faster, memory
from experiments.benchmarks.model import RELEASE, Case, Contender

_TOL, _SEEDS = 1e-6, 8
# By the number of Werner pairs of fidelity 0.775, the best bilocal Clifford protocol: from the
# polynomials of Jansen, Goodenough, de Bone, Gijswijt and Elkouss, arXiv:2103.03669.
_BEST = {
    2: {"success": 0.745, "fidelity": 0.813758},
    4: {"success": 0.3865375, "fidelity": 0.936916},
    8: {"success": 0.131796576, "fidelity": 0.988607},
}
# What a separate search over one-way protocols with 8 outcomes attains on two damped pairs.
_ONE_WAY = 0.670708
# Deeper circuits train worse.
_LAYERS = {f"{depth} layers, Adam": depth for depth in (2, 3)}


def local_cases(smoke: bool) -> list[Case]:
    """The cases; on two pairs for a smoke test."""
    four, eight = (2, 2) if smoke else (4, 8)
    general = {"task": "generic-pair", "copies": four, "success": 0.3}
    return [
        _alone("local-general-4", f"{four} pairs with no symmetry", general, seconds=120),
        _alone("local-werner-8", f"{eight} Werner pairs", _werner(eight), seconds=600),
        _adaptive(),
        _against_layers(four, 1 if smoke else _SEEDS),
    ]


def _werner(copies: int) -> dict:
    return {"task": "werner-pair", "copies": copies} | _BEST[copies]


def _alone(name: str, pairs: str, arguments: dict, seconds: float) -> Case:
    ours = Contender("fapure", "fapure_local:search", arguments, (_TOL,), repeat=False)
    return Case(name, f'"locc" and its bound on {pairs}', _TOL, [ours], seconds)


def _adaptive() -> Case:
    """The release, whose parties both act at once, is timed at whatever fidelity it finds."""
    arguments = {"task": "damped-pair", "copies": 2, "success": 0.6}
    ours = Contender("fapure", "fapure_local:search", arguments | {"fidelity": _ONE_WAY}, (_TOL,))
    case = Case("local-adaptive-2", '"locc" and its bound on 2 damped pairs', _TOL, [ours])
    return case.with_release(arguments=arguments)


def _against_layers(copies: int, seeds: int) -> Case:
    arguments = _werner(copies) | {"seeds": seeds}
    ours = Contender("fapure", "fapure_local:search", arguments, (_TOL,))
    rivals = [
        Contender(name, "layered:train", arguments | {"layers": depth}, (_TOL,), seconds=60)
        for name, depth in _LAYERS.items()
    ]
    reference = Contender("reference", "layered:published", arguments, (_TOL,), repeat=False)
    title = f"the best Clifford fidelity and success on {copies} Werner pairs, from {seeds} seeds"
    return Case("local-werner-4", title, _TOL, [ours, *rivals], reference=reference)


LOCAL_TARGETS = [
    cold_time('"locc" on 4 general pairs', "local-general-4", 60),
    memory('"locc" on 4 general pairs', "local-general-4", 4),
    cold_time('"locc" on 8 Werner pairs', "local-werner-8", 300),
    memory('"locc" on 8 Werner pairs', "local-werner-8", 4),
    *(
        faster(
            "The adaptive search against the release",
            "local-adaptive-2",
            (RELEASE,),
            1 / 3,
            column=column,
        )
        for column in ("warm", "cold")
    ),
    faster("4 Werner pairs against layered circuits", "local-werner-4", tuple(_LAYERS), 10),
]
