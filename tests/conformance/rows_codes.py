"""Rows for codes: in other dimensions, with syndromes, from a start, and with a chance to fail."""

import numpy as np

import fapure_jax as fp
from experiments.baselines import postp
from tests.conformance import tasks
from tests.conformance.table import BOTH, rows
from tests.search.codes import known
from tests.simulation import on_every_copy
from tests.support import apply_kraus, gaussian

_RNG = np.random.default_rng(2)
QUTRIT_CODE = np.linalg.qr(gaussian(_RNG, 4, 3))[0]
# Two codewords on a few of the 529 levels of two long ladders.
LADDER_CODE = np.zeros((529, 2), complex)
LADDER_CODE[[0, 2, 46, 48]] = np.linalg.qr(gaussian(_RNG, 4, 2))[0]


def qutrit_in_qubits(x):
    return fp.GlobalTask("haar:3", tasks.generic(x)[0].noise), None


def oscillator(x):
    return fp.GlobalTask("haar:2", fp.photon_loss(error=0.2 + x, dim=5)), None


def long_ladder(x):
    """Every level but the lowest decays by one step."""
    excited, lowering = np.arange(23) > 0, np.eye(23, k=1)
    first, second = np.eye(2)[:, :, None, None]
    stays = np.diag(~excited) + (0.8 - x) ** 0.5 * np.diag(excited)
    kraus = stays * first + (0.2 + x) ** 0.5 * lowering * second
    return fp.GlobalTask("haar:2", fp.Channel(kraus)), None


def two_qubits_under_flips(x):
    return fp.GlobalTask("haar:4", fp.pauli_channel(x=0.05 + x, z=0.002)), None


def recovery_of(codewords):
    """The best recovery of a code, by the dense program on the levels that the code reaches."""

    def best(result, accuracy):
        targets, weights = result.task.setup(None).ensemble(1)
        kraus = on_every_copy(result) @ codewords
        kraus = kraus[:, abs(kraus).max(axis=(0, 2)) > 1e-12]
        noisy = np.array([apply_kraus(kraus, np.outer(ket, ket.conj())) for ket in targets])
        options = {"success": result.success, "solver": "scs", "accuracy": accuracy}
        return postp.dense_postp(noisy, targets, weights, 1, **options)

    return best


def no_bound(result, accuracy):
    return 1.0


def shortened_hamming_code(result, accuracy):
    """The [5, 2, 3] code against bit flips, by a count of all errors."""
    fidelity = known.by_cosets(["ZIZII", "IZIZI", "ZZIIZ"], [0.948, 0.05, 0, 0.002])
    return (4 * fidelity + 1) / 5


def given(setting, code, **fields):
    row = rows("postp", recovery_of(code), independent=BOTH, accuracy=1e-7, encoder=code)
    return row(setting, **fields)


search = rows("ua", no_bound, traces=False, independent=BOTH, accuracy=1e-7, starts=1, quick="")
DUAL_RAIL = np.eye(4)[:, 1:3]

GLOBAL = [
    given(qutrit_in_qubits, QUTRIT_CODE),
    given(oscillator, known.BINOMIAL.T, success=0.9, quick=""),
    given(
        long_ladder,
        LADDER_CODE,
        layout={"program": "after-long-code"},
        independent=(),
        traces=False,
        quick="",
    ),
    search(oscillator, start=known.BINOMIAL.T, floor=recovery_of(known.BINOMIAL.T)),
    search(tasks.bb84, copies=2, inputs=1, success=0.7, floor=recovery_of(DUAL_RAIL)),
    search(
        two_qubits_under_flips,
        copies=5,
        floor=shortened_hamming_code,
        layout={"program": "syndromes"},
    ),
]
