"""Write one small result of every form of certificate: `python -m tests.records.stored PATH`.

The files in `saved/` stand for those that users hold, so they are never written again. A new form
of certificate gets a new file.
"""

import sys

import numpy as np

import fapure_jax as fp
from tests.support import noisy_states, random_task


def every_form():
    damping, flip = fp.amplitude_damping(survival=0.6), fp.bit_flip(error=0.1)
    paulis = fp.pauli_channel(x=0.05, y=0.1, z=0.15)
    thermal = fp.thermal_relaxation(t1=5, t2=6, duration=1, excited=0.1)
    real, generic = fp.GlobalTask(fp.x_states([0.3, 0.9]), damping), random_task(1, states=2)
    qutrit = fp.GlobalTask([[1, 0, 0], [0.6, 0.8j, 0]], fp.depolarizing(survival=0.6, dim=3))
    measured = fp.GlobalTask.from_measured(generic.states, noisy_states(generic))
    damped = fp.DistributedTask(damping, damping)
    mixed = fp.DistributedTask(thermal, fp.phase_flip(error=0.1), placement="after-gate")
    bell = fp.DistributedTask(flip, flip, targets="bell-pauli", weights=[4, 3, 2, 1])
    white = fp.DistributedTask(*[fp.depolarizing(error=0.2)] * 2)
    kets = [[0.6, 0, 0, 0.8j]]
    measured_pair = fp.DistributedTask.from_measured(kets, [np.diag([0.3, 0.1, 0.1, 0.5])])
    return {
        "none": fp.solve(generic, "none", copies=3, pre=fp.ChoiChannel.random(0)),
        "spin": fp.solve(real, "postp", copies=12),
        "probabilistic": fp.solve(generic, "postp", copies=2, success=0.4),
        "searched": fp.optimize(real, "postp", pre=fp.RotationY()),
        "haar": fp.solve(fp.GlobalTask("haar", thermal), "postp", copies=2),
        "qutrit": fp.solve(qutrit, "postp", copies=2, pre=fp.Unitary.random(0, 3)),
        "measured": fp.solve(measured, "postp", copies=2),
        "prep": fp.solve(random_task(2, states=5), "prep", copies=2),
        "ppt-ns": fp.solve(real, "ppt-ns", copies=2, tol=1e-6),
        "ns": fp.solve(generic, "ns"),
        "ea": fp.solve(real, "ea", starts=2),
        "fha": fp.solve(real, "fha", starts=2),
        "dejmps": fp.solve(mixed, "dejmps", pre=(fp.RotationY(0.3), None)),
        "measured pair": fp.solve(measured_pair, "none"),
        "repetition": fp.solve(fp.DistributedTask(flip, flip), "postp", copies=3),
        "isotropic": fp.solve(white, "postp", copies=3),
        "bell-diagonal": fp.solve(fp.DistributedTask(paulis, flip), "postp", copies=2),
        "rains": fp.solve(damped, "postp", copies=2, success=0.3, ppt_failure=True),
        "channels": fp.solve(bell, "postp"),
        "superchannels": fp.solve(damped, "ppt"),
    }


if __name__ == "__main__":
    fp.save_result(every_form(), sys.argv[1])
