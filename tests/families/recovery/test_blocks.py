"""The reductions against explicit tensor powers, and the solvers against each other."""

import functools

import numpy as np
import pytest
from hypothesis import given
from scipy.linalg import expm

import fapure_jax as fp
from experiments.baselines import postp as baseline
from fapure_jax.protocols.recovery.schur_stacks import stacked_blocks, unstack
from fapure_jax.solvers.channel.best_channels import best_channels
from fapure_jax.solvers.channel.interior_point import interior_point
from fapure_sdp.channel_sdp.program import ChannelPoints, ChannelProgram, certify
from fapure_sdp.families.recovery.blocks import after_noise, full_blocks
from fapure_sdp.symmetry.wigner import WINDOW_TAIL, wigner_small, window
from tests.support import gaussian, noisy_states, random_task, seeds, tensor_power


@pytest.mark.parametrize("copies", [1, 4, 5])
def test_recursion_equals_the_tensor_power_on_singlets_and_dicke_states(copies):
    task = random_task(0)
    powers = np.array([tensor_power(state.T, copies) for state in noisy_states(task)])
    blocks = unstack(stacked_blocks(after_noise(task.instance(None, copies)), copies), 2, copies)
    singlet = np.array([[0], [1], [-1], [0]]) / np.sqrt(2)
    for pairs, block in enumerate(blocks):
        degree = copies - 2 * pairs
        ones = np.array([index.bit_count() for index in range(2**degree)])
        dicke = (ones[:, None] == np.arange(degree + 1)) * 1.0
        basis = functools.reduce(np.kron, [singlet] * pairs, dicke / np.sqrt(dicke.sum(axis=0)))
        expected = baseline.scored(basis.T @ powers @ basis, task.states, task.weights)
        np.testing.assert_allclose(
            block / np.trace(block), expected / np.trace(expected), atol=1e-13
        )
    assert sum(np.trace(block) for block in blocks) == pytest.approx(1, abs=1e-13)


@pytest.mark.parametrize("dim", [2, 3])
def test_large_ensembles_are_summed_in_chunks(dim):
    recovery = after_noise(random_task(1, states=150, dim=dim).instance(None, 2))
    halves = [type(recovery)(*(array[k::2] for array in recovery)) for k in (0, 1)]
    expected = [a + b for a, b in zip(*(full_blocks(half, 2) for half in halves), strict=True)]
    for blocks in (full_blocks(recovery, 2), unstack(stacked_blocks(recovery, 2), dim, 2)):
        for block, reference in zip(blocks, expected, strict=True):
            np.testing.assert_allclose(block, reference, atol=1e-14)


@pytest.mark.parametrize("angle", [0.0, 1e-4, 0.7, 2.0, np.pi])
def test_wigner_matrix_is_the_exponential(angle):
    degree = 41
    levels = np.arange(degree + 1)
    raising = np.diag(np.sqrt(levels[1:] * (degree + 1 - levels[1:])), -1)
    tilt = np.full(degree + 1, np.sin(angle / 2) ** 2)
    expected = expm(angle / 2 * (raising - raising.T))
    np.testing.assert_allclose(wigner_small(degree, levels, levels, tilt), expected, atol=1e-12)


@pytest.mark.parametrize("tilt", [1e-6, 0.3, 0.99])
def test_levels_of_a_large_spin_are_orthonormal_within_their_window(tilt):
    degree, levels = 50_000, np.arange(12)
    tilts = np.full(12, tilt)
    rows = window(degree, levels, tilts)
    vectors = wigner_small(degree, rows, levels, tilts)
    np.testing.assert_allclose(vectors.T @ vectors, np.eye(12), atol=1e-10)
    outside = wigner_small(degree, np.setdiff1d(np.arange(degree + 1), rows), levels, tilts)
    assert (outside**2).sum(axis=0).max() < WINDOW_TAIL
    assert len(rows) < degree / 10


@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-8])
def test_truncation_brackets_the_full_optimum(tol):
    task, copies = random_task(4), 31
    blocks = baseline.clebsch_gordan_blocks(noisy_states(task), task.states, task.weights, copies)
    full, _ = best_channels(ChannelProgram(blocks), 2, 1e-10, "jax")
    result = fp.solve(task, "postp", copies=copies, tol=tol)
    assert full.upper - full.lower < 1e-10
    assert result.fidelity <= full.upper and full.lower <= result.upper
    assert result.certificate.points["duals"].size < sum(block.size // 4 for block in blocks)


@given(seeds)
def test_methods_agree_and_any_points_give_valid_bounds(seed):
    rng = np.random.default_rng(seed)
    factor = gaussian(rng, 8, 5)
    block = factor @ factor.conj().T / np.linalg.norm(factor) ** 2
    program = ChannelProgram([block])
    found, _ = best_channels(program, 2, 1e-9, "jax")
    stacked = ChannelProgram([block[None]])
    newton = certify(stacked, interior_point(stacked.blocks, 1e-10, 2), 2)
    assert newton.upper - newton.lower < 1e-9
    assert found.lower <= newton.upper + 1e-14 and newton.lower <= found.upper + 1e-14
    noise = gaussian(rng, 4, 4)
    wild = certify(program, ChannelPoints([gaussian(rng, 8, 8)], [noise + noise.conj().T], 0.0), 2)
    assert wild.lower <= found.upper and wild.upper >= found.lower


def test_interior_point_finishes_what_the_ascent_cannot():
    """Two outputs that nearly tie for every input are the power iteration's slowest case."""
    factor = gaussian(np.random.default_rng(0), 4, 4)
    block = np.eye(4) / 4 + 1e-5 * factor @ factor.conj().T
    bounds, _ = best_channels(ChannelProgram([block]), 2, 1e-11, "jax")
    assert bounds.upper - bounds.lower <= 1e-11
    expected = 0.5 + 1e-5 * baseline.best_channel(factor @ factor.conj().T, 2, "scs", 1e-9)[0]
    assert bounds.lower == pytest.approx(expected, abs=2e-11)
