"""Protocols that are simulated gate by gate: the named circuits, and the search under faults."""

import numpy as np

import fapure_jax as fp
from tests.circuits.dense import result_outputs
from tests.conformance import dense, tasks
from tests.conformance.table import rows
from tests.families.hardware.links import UNLIKE, faulty


def dense_circuit(result, accuracy):
    instance, outputs = result.task.instance(result.pre, 1), result_outputs(result)
    recovered = np.einsum("si,sij,sj->s", instance.targets.conj(), outputs, instance.targets).real
    return instance.weights @ recovered / (instance.weights @ np.einsum("sii->s", outputs).real)


def one_round(result, accuracy):
    """DEJMPS on two of the pairs, which succeeds often enough in these rows."""
    hardware = result.settings.hardware
    return dense_circuit(fp.solve(result.task, "recurrence", pre=result.pre, hardware=hardware), 0)


def filtered(result, accuracy):
    """A filter gains more than this over the pair as it comes, in spite of its faults."""
    return dense.one_copy(result, accuracy) + 0.005


def target(result, accuracy):
    return result.settings.target_fidelity


dejmps, recurrence, pumping, double_selection, expedient = (
    rows(name, dense_circuit, independent=(), traces=True)
    for name in (
        "dejmps",
        "recurrence",
        "pumping",
        "double-selection",
        "expedient",
    )
)
locc = rows(
    "locc", dense.local_bound, accuracy=1e-6, traces=False, independent=("upper",), copies=2
)

DISTRIBUTED = [
    dejmps(tasks.generic_pair, hardware=UNLIKE, quick=""),
    recurrence(tasks.turned_target, copies=4, hardware=UNLIKE, quick=""),
    pumping(tasks.generic_pair, copies=3, hardware=UNLIKE, success=0.1),
    double_selection(tasks.turned_target, independent=("fidelity",)),
    expedient(tasks.generic_pair, hardware=UNLIKE),
    locc(tasks.four_weights, success=0.5, hardware=faulty(0.01, registers=2), floor=one_round),
    locc(tasks.damped_pair, copies=1, success=0.4, hardware=faulty(0.01), floor=filtered, quick=""),
    locc(
        tasks.isotropic,
        target_fidelity=0.75,
        hardware=faulty(0.001, registers=2),
        floor=target,
        quick="",
    ),
]
