"""Rows of the local protocols with a floor on their success, or with several outputs."""

import fapure_jax as fp
from tests.conformance import dense, tasks
from tests.conformance.table import BOTH, dejmps, epl, rows


def ppt_bound(result, accuracy):
    """That of "postp", whose own rows compare it with the dense program."""
    options = {"copies": result.copies, "outputs": result.settings.outputs, "ppt_failure": True}
    return fp.solve(result.task, "postp", success=result.least_success, **options).upper


def recurrence_beside_a_pair(result, accuracy):
    """Two pairs are compared, and the third is kept as it is."""
    compared = fp.solve(result.task, "recurrence")
    assert compared.success >= result.least_success
    return compared.fidelity * dense.one_copy(fp.solve(result.task, "none"), accuracy)


locc = rows("locc", ppt_bound, accuracy=1e-6, traces=False, independent=BOTH, quick="")

DISTRIBUTED = [
    dejmps(tasks.generic_pair, success=0.05, quick=""),
    epl(tasks.turned_target, success=0.05, quick=""),
    locc(tasks.two_weights, copies=3, outputs=2, success=0.3, floor=recurrence_beside_a_pair),
]
