"""Rows for the second level of the extension hierarchy."""

import fapure_jax as fp
from tests.conformance.table import BOTH, rows


def werner_pair(x):
    return fp.DistributedTask(fp.depolarizing(error=0.3 + x), fp.depolarizing(error=0)), None


def depolarised_qubit(x):
    return fp.GlobalTask("haar", fp.depolarizing(error=0.1 + x)), None


def best_of_two_werner_pairs(result, accuracy):
    """One round of comparing parities, on pairs of fidelity 0.775."""
    return (0.775**2 + 0.075**2) / (0.85**2 + 0.15**2)


def three_uses(result, accuracy):
    """From an independent prototype of the program. The unreduced one has 4,096 rows."""
    return (2 * 0.930741 + 1) / 3


def one_use(result, accuracy):
    return 1 - 0.1 / 2


SHARED = {"level": 2, "traces": False, "starts": 2, "quick": ""}
DISTRIBUTED = [
    rows("locc", best_of_two_werner_pairs, independent=BOTH, **SHARED)(
        werner_pair, copies=2, success=0.3
    ),
]
GLOBAL = [
    rows("ua", three_uses, floor=one_use, accuracy=1e-6, **SHARED)(
        depolarised_qubit, copies=3, inputs=1
    ),
]
