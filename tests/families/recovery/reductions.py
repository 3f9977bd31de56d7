"""What the tests of the reduced programs share."""

import numpy as np

import fapure_jax as fp
from fapure_jax.protocols.evaluate import as_result
from fapure_jax.protocols.problem import Evaluation, pose
from fapure_jax.protocols.recovery.full import solve_full
from fapure_sdp.families.recovery.program import SchurBlocks
from tests.support import random_kraus


def unreduced(task, copies, protocol="postp", **options):
    """The problem on whole Schur-Weyl blocks; for Haar states, by quadrature."""
    problem = pose(task, protocol, copies=copies, **options)
    program = SchurBlocks(copies, protocol, "full", copies)
    recovery = program.recovery(program.instance(problem.setup()))
    found = solve_full(recovery, problem.success, copies, problem.settings.tol, "auto", False)
    return as_result(problem, Evaluation(*found, program, "jax"))


def assert_same_optimum(result, whole):
    """Their brackets overlap."""
    assert max(result.fidelity, whole.fidelity) <= min(result.upper, whole.upper) + 1e-12


def turned(noise, seed):
    """The noise between two random unitaries."""
    rng = np.random.default_rng(seed)
    before, after = (random_kraus(rng, noise.dims[0], rank=1)[0] for _ in range(2))
    return fp.Channel(after @ noise.kraus() @ before)
