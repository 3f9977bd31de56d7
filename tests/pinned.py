"""The optima that the tests pin, and where each comes from. None is an output of this release.

All are under amplitude damping. "A separate program" is one in NumPy and cvxpy that shares no code
with this project, and is not part of it.
"""

import numpy as np

import fapure_jax as fp


def damped(states, survival):
    kets = np.asarray(states) / np.linalg.norm(states, axis=1, keepdims=True)
    return fp.GlobalTask(kets, fp.amplitude_damping(survival=survival))


TASKS = {
    "pair": damped(fp.x_states([0.3, 0.9]), 0.5),
    "ten": damped(fp.x_states(np.linspace(0.4, 0.5, 10)), 0.05),
    "complex": damped([[1, 0], [1, 1j], [2, 1 + 1j]], 0.6),
}

# "postp" by copies, to 2e-9, from a separate program. `tests/experiments/test_spin_sectors.py`
# derives each again to 1e-8, but for those in OUT_OF_REACH, whose blocks are too large for cvxpy.
POSTP = {
    "pair": {
        1: 0.92448455,
        2: 0.951440417,
        6: 0.988698308,
        20: 0.999500509,
        30: 0.999931926,
        50: 0.999998287,
    },
    "ten": {50: 0.998980068, 1000: 0.999151338},
    "complex": {1: 0.958815307, 2: 0.980007457, 5: 0.993483131, 20: 0.999581808},
}
OUT_OF_REACH = {("pair", 30), ("pair", 50), ("complex", 20)}

# At survival 0.05: the states' x, the best fidelity of one rotated copy, and the fewest copies
# that match it. The fidelities are from a separate program. 17 and 26 are in "Forward-Assisted
# Purification" (Meng, Bao, Xiao), which extrapolates the others; the same test derives all four.
CROSSOVERS = [
    ([0.3, 0.5, 0.7, 0.9], 0.962160154, 17),
    ([0.1, 0.3, 0.5, 0.7, 0.9], 0.935914964, 26),
    (np.linspace(0.2, 0.6, 8), 0.988574135, 128),
    (np.linspace(0.4, 0.5, 10), 0.999378005, 2980),
]

# Distributed "postp" by copies at survival 0.5, to 2e-7, from a separate program. The paper's
# scaling table has the first to five digits.
DISTILLED = {4: 0.71070888, 5: 0.7309305, 6: 0.75183497, 10: 0.81104282}

# Entanglement fidelities of one qubit at damping 0.1, by uses of the noise, to 1e-6. They are to be
# reached, and are not optima: 3 by fapure 0.1.0 on padded states, 4 by Leung's code with its best
# recovery, and the rest by permqit.
DAMPING_CODES = {3: 0.970476, 4: 0.987517, 5: 0.987827, 12: 0.997023}
