"""Write the files `saved/ef72533-*.npz`: `python -m tests.records.stored_kinds FOLDER`.

Release ef72533 ran this. The files stand for those that users hold, and are never written again.
"""

import sys
from pathlib import Path

import numpy as np

import fapure_jax as fp
from tests.conformance import tasks
from tests.support import random_task

DAMPING = fp.amplitude_damping(survival=0.5)
TWO_STATES = fp.GlobalTask(fp.x_states([0.3, 0.9]), DAMPING)


def solved(setting, protocol, **options):
    task, pre = setting(0.0)
    return fp.solve(task, protocol, pre=pre, **options)


def programs():
    """Each program and class that `stored.py` lacks, or stored in an earlier form."""
    flips = fp.DistributedTask(*[fp.bit_flip(error=0.1)] * 2)
    return {
        "spin, may fail": fp.solve(TWO_STATES, "postp", copies=12, success=0.3),
        "spin, few used": fp.solve(TWO_STATES, "postp", copies=10**4, tol=1e-2),
        "phase": solved(tasks.haar, "postp", copies=3),
        "phase, may fail": solved(tasks.haar_turned_relaxation, "postp", copies=3, success=0.05),
        "unitary": solved(tasks.haar_depolarised, "postp", copies=3),
        "unitary, may fail": solved(tasks.haar_qutrits, "postp", copies=2, success=0.7),
        "diagrams": solved(tasks.low_rank_qutrits, "postp", copies=2),
        "sectors": solved(tasks.haar_nearly_clean, "postp", copies=4, tol=2e-4),
        "cyclic": solved(tasks.square, "postp", copies=3),
        "cyclic, may fail": solved(tasks.two_triangles, "postp", copies=3, success=0.3),
        "outputs": solved(tasks.generic, "postp", copies=2, outputs=2),
        "after-encoder": solved(tasks.generic, "postp", encoder=tasks.ENCODER),
        "after-encoder, may fail": solved(
            tasks.generic, "postp", encoder=tasks.ENCODER, success=0.01
        ),
        "prep, inputs": solved(tasks.generic, "prep", copies=2, inputs=3),
        "ppt, inputs": solved(tasks.generic, "ppt", inputs=2),
        "ua, symmetric": solved(tasks.generic, "ua", starts=2),
        "ea": solved(tasks.generic, "ea", starts=2),
        "fca": solved(tasks.generic, "fca", starts=2),
        "fha": solved(tasks.generic, "fha", starts=2),
        "bbpssw": solved(tasks.generic_pair, "bbpssw"),
        "recurrence": solved(tasks.turned_target, "recurrence", copies=4),
        "epl": solved(tasks.turned_target, "epl"),
        "locc": solved(tasks.unequally_damped_pair, "locc", copies=2, success=0.5, starts=2),
        "locc, clifford": solved(
            tasks.four_weights, "locc", copies=3, success=0.6, clifford_only=True, starts=2
        ),
        "locc, filter": solved(tasks.any_kets, "locc", copies=1, success=0.6, starts=2),
        "repetition, may fail": fp.solve(flips, "postp", copies=5, success=0.5),
        "isotropic, rebased": solved(tasks.isotropic, "postp", copies=24),
        "isotropic, may fail": solved(tasks.isotropic, "postp", copies=2, success=0.01),
        "bell-diagonal": solved(tasks.three_weights, "postp", copies=3),
        "rains, exchange": solved(tasks.damped_pair, "postp", copies=3),
        "rains, outputs": solved(tasks.unequally_damped_pair, "postp", outputs=2),
        "channels, may fail": solved(tasks.any_kets, "postp", success=0.6, ppt_failure=True),
        "superchannels": solved(tasks.unequally_damped_pair, "ns", as_written=True),
    }


def proofs():
    pair, turn = fp.DistributedTask(DAMPING, DAMPING), fp.RotationY()
    few = {"starts": 2, "prove": 1e-3}
    return {
        "boxes": fp.optimize(TWO_STATES, "postp", pre=turn, starts=2, prove=1e-6),
        "may fail": fp.optimize(TWO_STATES, "postp", pre=turn, success=0.5, **few),
        "unitary": fp.optimize(TWO_STATES, "none", pre=fp.Unitary.random(0, 2), **few),
        "circuit": fp.optimize(pair, "dejmps", pre=(turn, None), **few),
        "conic": fp.optimize(pair, "postp", pre=(turn, None), success=0.5, starts=2, prove=1e-2),
        "enclosed": fp.optimize(TWO_STATES, "none", pre=fp.ChoiChannel.random(0), **few),
    }


def nearly_alike(targets, difference):
    """Measured states that are all |0⟩, but for a tiny population of |1⟩ in the first."""
    states = [np.diag([1.0, 0.0])] * len(targets)
    states[0] = np.diag([1 - difference, difference])
    return fp.GlobalTask.from_measured(targets, states)


def nearly_two_bell_states(third):
    """A pair that is a mixture of two Bell states, but for a weight of next to nothing."""
    kets = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0]]) / 2**0.5
    state = (kets.T * [0.501, 0.499 - third, third]) @ kets
    return fp.DistributedTask.from_measured(kets[:1], [state])


def edges():
    """Tiny successes and nearly symmetric states, where rounding weighs most."""
    flips = fp.DistributedTask(*[fp.bit_flip(error=0.1)] * 2)
    white = fp.GlobalTask("haar", fp.depolarizing(error=0.3))
    apart = fp.GlobalTask(fp.x_states([0.0, 1.0]), fp.amplitude_damping(survival=0.99))
    calls = {
        "two alike": (nearly_alike(np.eye(2), 1e-14), 10**6, 1e-4),
        "four alike": (nearly_alike(fp.bb84(), 1e-14), 10**6, 1e-4),
        "two Bell states": (nearly_two_bell_states(5e-15), 10**4, 1e-4),
        "spin": (TWO_STATES, 12, 1e-6),
        "rains": (fp.DistributedTask(DAMPING, DAMPING), 2, 1e-6),
        "told apart": (apart, 100, 1e-14),
        "unitary": (white, 20, 1e-14),
        "phase": (fp.GlobalTask("haar", DAMPING), 4, 1e-14),
        "repetition": (flips, 5, 1e-14),
    }
    results = {
        name: fp.solve(task, "postp", copies=copies, success=success)
        for name, (task, copies, success) in calls.items()
    }
    loose = fp.solve(random_task(1, states=2), "postp", copies=2, success=1e-10, tol=1e-3)
    return results | {"spin, loose": loose}


FILES = {
    "programs": programs,
    "proofs": proofs,
    "comparison": lambda: fp.compare(TWO_STATES, copies=2, protocols=["prep", "postp"]),
    "crossover": lambda: fp.crossover(TWO_STATES, pre=fp.RotationY(), starts=2, prove=1e-4),
    "edges": edges,
}

if __name__ == "__main__":
    for kind in sys.argv[2:] or FILES:
        fp.save_result(FILES[kind](), Path(sys.argv[1]) / f"ef72533-{kind}.npz")
