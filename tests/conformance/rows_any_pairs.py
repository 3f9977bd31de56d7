"""Rows of a distributed task with unlike, correlated or qudit pairs, a worst case, or floors."""

import numpy as np

import fapure_jax as fp
from tests.conformance import tasks
from tests.conformance.table import BOTH, rows
from tests.families.distillation import dense
from tests.families.distillation.pairs import TURNED, erasure, weak_noise
from tests.support import random_kets, random_kraus

_RANDOM = np.random.default_rng(3)
_JOINT, _QUTRIT, _KETS = (
    random_kraus(_RANDOM, 4),
    random_kraus(_RANDOM, 3),
    random_kets(_RANDOM, 2, 6),
)


def _mixed(kraus, error):
    return fp.Channel([(1 - error) ** 0.5 * np.eye(kraus.shape[-1]), *(error**0.5 * kraus)])


def unlike_pairs(x):
    alice = fp.per_copy([TURNED, tasks.damping(0.8 + x)])
    return fp.DistributedTask(alice, tasks.damping(0.9)), None


def unlike_generic_pairs(x):
    alice = fp.per_copy([weak_noise(0), tasks.damping(0.7 + x)])
    return fp.DistributedTask(alice, weak_noise(1)), None


def werner_and_damped(x):
    alice = fp.per_copy([fp.depolarizing(error=0.2 + x), tasks.damping(0.6 - x)])
    return fp.DistributedTask(alice, fp.depolarizing(error=0.05)), None


def correlated_pairs(x):
    return fp.DistributedTask(fp.jointly(_mixed(_JOINT, 0.3 + x)), tasks.damping(0.9)), None


def uncertain_pairs(x):
    alice = fp.any_of([TURNED, tasks.damping(0.7 + x)], [1 + x, 2.0])
    return fp.DistributedTask(alice, tasks.damping(0.8 + x)), None


def generic_qutrit_pair(x):
    return fp.DistributedTask(_mixed(_QUTRIT, 0.3 + x), fp.depolarizing(error=0.1, dim=3)), None


def qubit_and_qutrit(x):
    return fp.DistributedTask(tasks.damping(0.7 + x), _mixed(_QUTRIT, 0.3), targets=_KETS), None


def lossy_photon(x):
    return fp.DistributedTask(erasure(0.8 + x), tasks.damping(0.9)), None


def _of(*algebras, output="twirl"):
    return {"program": "algebras", "algebras": algebras, "output_algebra": output}


pairs = rows("postp", dense.best_fidelity, independent=BOTH, accuracy=1e-7, quick="")

DISTRIBUTED = [
    pairs(unlike_pairs, layout=_of("matrices", "matrices"), quick="value gradient"),
    pairs(unlike_generic_pairs, accuracy=1e-6),
    pairs(werner_and_damped, success=0.4, ppt_failure=True, layout=_of("isotropic", "matrices")),
    pairs(correlated_pairs, accuracy=1e-6),
    pairs(uncertain_pairs, copies=2, objective="worst", success=0.6),
    pairs(generic_qutrit_pair, accuracy=1e-6),
    pairs(qubit_and_qutrit, layout=_of("matrices", output="matrices"), accuracy=1e-6),
    pairs(lossy_photon),
    pairs(
        tasks.damped_bell_basis, no_harm=True, interior=False, layout=_of("matrices", output="bell")
    ),
]
