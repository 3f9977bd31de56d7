"""Why the solvers keep two power iterations and two Newton assemblies: each wins somewhere.

    python -m experiments.benchmarks.methods

It prints the CPU seconds of a warm solve, with each of the two methods forced in turn.
"""

import time
from typing import Any, NamedTuple
from unittest import mock

from experiments.benchmarks.contenders import Call, fapure
from fapure_jax.solvers.channel import blockwise
from fapure_jax.solvers.conic import schedule
from fapure_jax.text import aligned

_SECONDS = 1.5


class Rivals(NamedTuple):
    """Two methods, as values of the switch between them, and the cases to solve by each.

    A case is the arguments of `fapure.single` and a `tol`.
    """

    switch: tuple[Any, str]
    methods: dict[str, Any]
    cases: dict[str, tuple[tuple[Any, ...], float]]


RIVALS = [
    Rivals(
        (blockwise, "_LARGEST_PLAIN"),
        {"momentum": 10**9, "mixing": 0},
        {
            "postp-6": (("two-states", "postp", 6), 1e-8),
            "postp-30": (("two-states", "postp", 30), 1e-8),
            "qutrits-8": (("qutrits", "postp", 8), 1e-6),
        },
    ),
    Rivals(
        (schedule, "_repays_compiling"),
        {"slots, compiled": lambda *_: True, "NumPy": lambda *_: False},
        {
            "a solve of prove-bell-basis-0.1": (("bell-basis", "postp", 2, 0.1), 1e-6),
            "distil-12": (("damped-pair", "postp", 12), 1e-7),
        },
    ),
]


def cpu_seconds(call: Call, tol: float) -> float:
    """The least of some calls after the first."""
    call(tol)
    times: list[float] = []
    while sum(times) < _SECONDS:
        began = time.process_time()
        call(tol)
        times.append(time.process_time() - began)
    return min(times)


def main() -> None:
    """Print a table for each pair of methods."""
    for switch, methods, cases in RIVALS:
        table = [["case", *methods]]
        for name, (arguments, tol) in cases.items():
            table.append([name])
            for value in methods.values():
                with mock.patch.object(*switch, value):
                    table[-1].append(f"{cpu_seconds(fapure.single(*arguments), tol):.3g}")
        print(aligned(table), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
