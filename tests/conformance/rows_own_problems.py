"""Rows of a global task with unlike, correlated or uncertain noise, a worst case, or floors."""

import numpy as np

import fapure_jax as fp
from tests.conformance import dense, tasks
from tests.conformance.table import BOTH, EVERY, rows
from tests.conformance.tasks import DRIFT, KETS, NOISE, damping
from tests.support import random_kraus

JOINT = random_kraus(np.random.default_rng(2), 4, rank=2)
GROUPS = {"program": "groups"}


def states_under(noise, x):
    return fp.GlobalTask(KETS[2] + x * DRIFT[2], noise, weights=[1 + x, 1.0, 2.0])


def two_unlike(x):
    return states_under(fp.per_copy([NOISE[2], damping(0.6 + x)]), x), None


def two_groups(x):
    """The first and the last copy are alike at every x, and the middle one has a `pre`."""
    noise = fp.per_copy([outer := damping(0.6 + x), NOISE[2], outer])
    return states_under(noise, x), fp.per_copy([None, fp.RotationY(0.4 + x), None])


def _correlated(x):
    return fp.jointly(fp.Channel([(0.6 + x) ** 0.5 * np.eye(4), *((0.4 - x) ** 0.5 * JOINT)]))


def correlated(x):
    return states_under(_correlated(x), x), fp.RotationY(0.3 + x)


def uncertain(x):
    noise = fp.any_of([NOISE[2], damping(0.6 + x)], [1 + x, 2.0])
    return states_under(noise, x), fp.RotationY(0.3)


def any_arrangement(x):
    noise = fp.any_of([_correlated(x), fp.per_copy([damping(0.8), damping(0.5 + x)]), NOISE[2]])
    return states_under(noise, x), None


def haar_unlike(x):
    return fp.GlobalTask("haar", fp.per_copy([NOISE[2], damping(0.6 + x)])), None


def measured_unlike(x):
    task = tasks.measured(x)[0]
    other = np.array([damping(0.5)(np.outer(ket, ket.conj())) for ket in KETS[2]])
    return fp.GlobalTask.from_measured(KETS[2], fp.per_copy([task.measured, other])), None


def complex_damped(x):
    return states_under(damping(0.5 + x), x), None


none = rows("none", dense.best_copy)
postp = rows("postp", dense.unreduced, independent=BOTH, accuracy=1e-7)
prep = rows("prep", dense.unreduced, independent=BOTH, accuracy=1e-7)
ppt_ns, ppt, ns = (
    rows(name, dense.unreduced, independent=BOTH, accuracy=1e-7) for name in ("ppt-ns", "ppt", "ns")
)

GLOBAL = [
    none(two_groups),
    none(any_arrangement, objective="worst", quick=""),
    postp(two_groups, layout=GROUPS | {"groups": ((0, 2), (1,))}, quick=EVERY),
    postp(two_unlike, success=1e-3, quick=""),
    postp(two_unlike, outputs=2, objective="worst", quick=""),
    postp(two_unlike, encoder=tasks.ENCODER, layout=GROUPS | {"groups": ()}),
    postp(correlated, layout=GROUPS | {"groups": ()}),
    postp(haar_unlike, success=0.5, quick=""),
    postp(measured_unlike, quick=""),
    postp(uncertain, copies=2),
    postp(uncertain, copies=2, objective="worst", success=0.4),
    postp(any_arrangement, objective="worst", quick=""),
    postp(complex_damped, copies=2, no_harm=True),
    postp(complex_damped, copies=2, no_harm=True, objective="worst", success=0.3, quick=""),
    postp(complex_damped, copies=2, objective="worst", solver="clarabel", quick=""),
    prep(two_unlike, objective="worst"),
    prep(correlated, inputs=1, quick=""),
    ppt_ns(uncertain),
    ppt_ns(complex_damped, no_harm=True, quick=""),
    ppt(uncertain, objective="worst", quick=""),
    ns(two_unlike, inputs=1, tol=1e-7, accuracy=1e-6, quick=""),
]
