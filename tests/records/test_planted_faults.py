"""Faults that act only past the full matrices, which the solver and its own check both share.

Each is planted for the solve and for the verification alike, as a mistake in the code would be.
"""

import sys

import numpy as np
import pytest

import fapure_jax as fp
from fapure_sdp.families import interface
from fapure_sdp.families.distillation import bell_diagonal, repetition
from fapure_sdp.families.distillation.projectors import Projectors
from fapure_sdp.families.groups import decoders
from fapure_sdp.families.recovery import blocks, isotropic, phase, truncation
from fapure_sdp.families.recovery.spin import TensorPowers
from fapure_sdp.symmetry.orbits import OrbitBasis
from fapure_sdp.symmetry.space import OperatorSpace
from tests.families.distillation.pairs import bell_mixture, damped, depolarised
from tests.support import random_task

# The most that the full matrices take.
QUBITS, PAIRS = 9, 4
DAMPING, COMPLEX = fp.amplitude_damping(survival=0.7), random_task(1)
CLOSE = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.1))
WHITE = [fp.depolarizing(error=error) for error in (0.2, 0.3)]


def miscounted_sectors(true):
    def log_weight(self, pairs, owner, level):
        # The sector with two singlet pairs counts once too often.
        excess = np.log1p(2 / (self.copies * (self.copies - 3))) * (pairs == 2)
        return true(self, pairs, owner, level) + excess * (self.copies > QUBITS)

    return log_weight


def slower_decay(true):
    return lambda self: true(self) * (1 - 1e-3 * (self.copies > QUBITS))


def no_transpose(true):
    def of(states, copies, frame):
        return true(states.mT if copies > QUBITS else states, copies, frame)

    return staticmethod(of)


def alternating_sign(true):
    def vectors(self, levels, rows):
        return true(self, levels, rows) * (-1.0 if self.copies > QUBITS else 1.0) ** rows[:, None]

    return vectors


def light_levels_dropped(true):
    def select(recovery, copies, budget, frame=None):
        return true(recovery, copies, 1e-5 if copies > QUBITS else budget, frame)

    return select


def tail_not_charged(true):
    def widen(lower, upper, projections, multiplier, success):
        is_large = len(projections) > QUBITS // 2 + 1
        return (lower, upper) if is_large else true(lower, upper, projections, multiplier, success)

    return widen


def weaker_links(true):
    def table(rates, copies):
        return true(rates, copies) * np.array([1, 1, 1 - 1e-5 * (copies > QUBITS)])[:, None, None]

    return table


def last_row(true):
    return lambda diagrams, survival: true(diagrams, -1 if diagrams[0].sum() > QUBITS else survival)


def conjugated_blocks(true):
    def multipole_blocks(recovery, copies, pairs):
        found = true(recovery, copies, pairs)
        return [block.conj() for block in found] if copies > QUBITS else found

    return multipole_blocks


def one_block_counted_less(true):
    def group_blocks(states, groups):
        first, *rest = true(states, groups)
        return [first * (1 - 1e-4 * (sum(map(len, groups)) > QUBITS)), *rest]

    return group_blocks


def one_sign_of_the_transpose(true):
    def transposition(sizes, copies):
        table = true(sizes, copies).copy()
        table[:, -2] *= -1 if copies > PAIRS else 1
        return table

    return transposition


def one_type_miscounted(true):
    def arrangements(groups, copies):
        counts = true(groups, copies).copy()
        counts[-2] -= copies > PAIRS
        return counts

    return arrangements


def both_parties_transposed(true):
    def partial_transpose(self, *names):
        return true(self, *names, *["Alice"] * (self.basis.copies > PAIRS))

    return partial_transpose


def lighter_orbits(true):
    return lambda self, matrices: true(self, matrices) * (1 - 1e-6 * (self.copies > PAIRS))


def reversed_types(true):
    return lambda self, states: true(self, states)[..., :: -1 if self.copies > PAIRS else 1]


def one_more_vote(true):
    return lambda state, copies, success: true(state, copies + 2 * (copies > PAIRS), success)


# For each fault: the task, the options of "postp", and what is replaced.
FAULTS = {
    "a multiplicity": (CLOSE, {"copies": 40}, (TensorPowers, "log_weight", miscounted_sectors)),
    "a weight": (CLOSE, {"copies": 20, "success": 0.5}, (TensorPowers, "decay", slower_decay)),
    "a transpose": (COMPLEX, {"copies": 12}, (TensorPowers, "of", no_transpose)),
    "a sign": (
        fp.GlobalTask(fp.bb84(), fp.depolarizing(error=0.8)),
        {"copies": 12},
        (TensorPowers, "vectors", alternating_sign),
    ),
    "a dropped tail": (
        CLOSE,
        {"copies": 60},
        (truncation, "select", light_levels_dropped),
        (truncation, "widen", tail_not_charged),
    ),
    "a chain's links": (
        fp.GlobalTask("haar", DAMPING),
        {"copies": 30},
        (phase, "_table", weaker_links),
    ),
    "a diagram's row": (
        fp.GlobalTask("haar", WHITE[0]),
        {"copies": 30},
        (isotropic, "best_rows", last_row),
    ),
    "a conjugate": (
        fp.GlobalTask("haar", random_task(5).noise),
        {"copies": 25},
        (blocks, "multipole_blocks", conjugated_blocks),
    ),
    "a group's multiplicity": (
        fp.GlobalTask(COMPLEX.states, fp.per_copy([DAMPING, COMPLEX.noise] * 5)),
        {"copies": 10},
        (decoders, "_blocks", one_block_counted_less),
    ),
    "a sign of the Bell transpose": (
        depolarised(0.8),
        {"copies": 7},
        (bell_diagonal, "transposition", one_sign_of_the_transpose),
    ),
    "a type's count": (
        depolarised(0.8),
        {"copies": 24},
        (bell_diagonal, "_arrangements", one_type_miscounted),
    ),
    "a partial transpose": (
        damped(0.5),
        {"copies": 5},
        (OperatorSpace, "partial_transpose", both_parties_transposed),
    ),
    "an orbit's weight": (damped(0.5), {"copies": 6}, (OrbitBasis, "power", lighter_orbits)),
    "a group's order of types": (
        fp.DistributedTask(*[fp.per_copy([WHITE[0]] * 5 + [WHITE[1]] * 4)] * 2),
        {"copies": 9},
        (Projectors, "moments", reversed_types),
    ),
    "a vote": (
        bell_mixture(0.6, 0.4, 0, 0),
        {"copies": 51},
        (repetition, "majority_fidelity", one_more_vote),
    ),
}


@pytest.fixture
def plant(monkeypatch):
    """Replace a function wherever it was imported. No program built with or without it lingers."""

    def forget():
        interface._first.cache_clear()
        bell_diagonal._spectra.cache_clear()

    def planted(owner, name, fault):
        true = getattr(owner, name)
        ours = (m for key, m in list(sys.modules.items()) if key.startswith("fapure_"))
        wrong = fault(true)
        for holder in [owner, *(module for module in ours if vars(module).get(name) is true)]:
            monkeypatch.setattr(holder, name, wrong)
        forget()

    yield planted
    forget()


@pytest.mark.parametrize("name", FAULTS)
def test_verify_catches_what_the_certificates_own_check_lets_pass(name, plant, tmp_path):
    task, options, *faults = FAULTS[name]
    path = tmp_path / "result.npz"
    # This also imports every module that the fault must reach.
    fp.save_result(fp.solve(task, "postp", **options), path)
    assert fp.verify(path)["result"].independent == ("fidelity", "upper")
    for fault in faults:
        plant(*fault)
    fp.save_result(fp.solve(task, "postp", **options), path)
    assert fp.load_result(path).status == "optimal"
    with pytest.raises(fp.VerificationError, match="second implementation"):
        fp.verify(path)
