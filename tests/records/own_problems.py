"""A small result of each form of problem that the stored files lack, solved on request."""

import functools

import numpy as np
import pytest

import fapure_jax as fp
from tests.support import noisy_states, random_kets, random_kraus

_RNG = np.random.default_rng(3)
KETS = random_kets(_RNG, 3)


def mild(dim=2, error=0.3):
    """A complex channel that is not unital."""
    kraus = random_kraus(_RNG, dim, rank=2)
    return fp.Channel([(1 - error) ** 0.5 * np.eye(dim), *(error**0.5 * kraus)])


A, B, C, BOTH = mild(), mild(error=0.1), mild(), mild(4)
TURN = fp.Unitary([0.1, 0.2, 0.1])
ENCODER = random_kets(_RNG, 1, 4).repeat(2, axis=0) * [[1, 0, 0, 1], [0, 1, 1, 0]]
ENCODER /= np.linalg.norm(ENCODER, axis=1, keepdims=True)
MEASURED = [noisy_states(fp.GlobalTask(KETS, noise)) for noise in (A, B)]
FLIPS, WHITE = (fp.bit_flip(error=0.2), fp.phase_flip(error=0.2)), fp.depolarizing(error=0.1)
JOINT = fp.jointly(BOTH)
TASKS = {
    "plain": fp.GlobalTask(KETS, A),
    "unlike": fp.GlobalTask(KETS, fp.per_copy([A, B, A])),
    "unlike haar": fp.GlobalTask("haar", fp.per_copy([A, B])),
    "joint": fp.GlobalTask(KETS, JOINT),
    "joint haar": fp.GlobalTask("haar", JOINT),
    "uncertain": fp.GlobalTask(KETS, fp.any_of([A, B], weights=[1, 2])),
    "mixed": fp.GlobalTask(KETS, fp.any_of([JOINT, fp.per_copy([A, B]), C])),
    "measured": fp.GlobalTask.from_measured(KETS, fp.per_copy(MEASURED)),
    "tied": fp.GlobalTask(fp.bb84(), fp.per_copy([fp.compose(flip, WHITE) for flip in FLIPS])),
    "perfect": fp.GlobalTask(fp.bb84(), fp.amplitude_damping(error=0.2)),
    "unlike pairs": fp.DistributedTask(fp.per_copy([A, B]), C),
    "joint pairs": fp.DistributedTask(JOINT, fp.per_copy([A, B])),
    "uncertain pairs": fp.DistributedTask(fp.any_of([A, B]), fp.any_of([B, C])),
    "qutrits": fp.DistributedTask(mild(3), mild(3)),
    "lossy": fp.DistributedTask(
        fp.Channel(np.linalg.qr(random_kets(_RNG, 6, 2))[0].reshape(2, 3, 2)), B
    ),
}
WORST, NO_HARM = {"objective": "worst"}, {"no_harm": True}
CALLS = [
    ("plain", "postp", WORST | {"copies": 2}),
    ("plain", "postp", WORST | {"copies": 2, "success": 0.4}),
    ("plain", "postp", NO_HARM | {"copies": 2, "success": 0.4}),
    ("plain", "postp", NO_HARM | {"pre": TURN, "copies": 2}),
    ("plain", "prep", WORST | {"copies": 2}),
    ("plain", "ppt-ns", WORST),
    ("unlike", "none", {}),
    ("unlike", "postp", {"success": 0.5}),
    ("unlike", "prep", NO_HARM),
    ("unlike haar", "postp", {"outputs": 2}),
    ("unlike haar", "prep", {}),
    ("joint", "postp", {"pre": fp.per_copy([TURN, B])}),
    ("joint", "postp", WORST | {"encoder": ENCODER}),
    ("joint", "prep", {}),
    ("joint haar", "postp", {}),
    ("uncertain", "postp", {"copies": 2}),
    ("uncertain", "none", WORST),
    ("uncertain", "ns", NO_HARM),
    ("unlike haar", "ns", {"inputs": 1, "tol": 1e-3}),
    ("joint", "ppt", {"inputs": 1, "tol": 1e-3}),
    ("mixed", "postp", WORST),
    ("mixed", "prep", {}),
    ("measured", "postp", NO_HARM),
    ("tied", "prep", {}),
    ("perfect", "postp", NO_HARM | {"copies": 2}),
    ("unlike pairs", "none", {}),
    ("unlike pairs", "postp", {"success": 0.5, "ppt_failure": True}),
    ("joint pairs", "postp", {"pre": (TURN, None)}),
    ("uncertain pairs", "postp", WORST | {"success": 0.5}),
    ("uncertain pairs", "postp", NO_HARM),
    ("unlike pairs", "dejmps", {}),
    ("joint pairs", "recurrence", {}),
    ("uncertain pairs", "epl", WORST),
    ("unlike pairs", "locc", {"success": 0.5, "starts": 1}),
    ("qutrits", "postp", {"success": 0.5}),
    ("lossy", "postp", {}),
]
NAMED = {
    "-".join([task, protocol, *options]): (task, protocol, options)
    for task, protocol, options in CALLS
}

_QUICK = "mixed", "tied", "joint pairs", "lossy", "plain-postp-objective"
MARKED = [
    pytest.param(name, marks=[] if name.startswith(_QUICK) else pytest.mark.slow) for name in NAMED
]


@functools.cache
def solved(name):
    task, protocol, options = NAMED[name]
    return fp.solve(TASKS[task], protocol, **options)
