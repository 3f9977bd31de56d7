"""The noise on many copies, against its tensor power."""

import functools
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fapure_jax as fp
from fapure_sdp.families.assisted.links import DenseLink, transfer_matrix
from fapure_sdp.families.assisted.spin_link import SpinLink, covariant_frames
from fapure_sdp.symmetry.schur import irreducible_blocks, schur_isometries
from fapure_sdp.symmetry.young import multiplicity
from tests.support import apply_kraus, gaussian, random_kraus

RNG = np.random.default_rng(0)
TURN, OTHER = (fp.Channel(random_kraus(RNG, rank=1)) for _ in range(2))
DAMPING = fp.amplitude_damping(error=0.3)
# Each noise, and whether it commutes with rotations about an axis, up to unitaries.
NOISES = {
    "damping": (DAMPING, True),
    "turned damping": (fp.compose(TURN, DAMPING, OTHER), True),
    "bit flip": (fp.bit_flip(error=0.2), True),
    "turned inversion": (fp.compose(TURN, fp.pauli_channel(x=0.3, y=0.3, z=0.35)), True),
    "pauli": (fp.pauli_channel(x=0.05, y=0.1, z=0.2), False),
    "generic": (fp.Channel(random_kraus(RNG, rank=3)), False),
}


def transfer(noise):
    return transfer_matrix(np.asarray(noise.choi()), noise.dims[0])


def on_each(*krauses):
    return [functools.reduce(np.kron, product) for product in itertools.product(*krauses)]


def padded(blocks):
    size = len(blocks[0])
    return np.array([np.pad(block, (0, size - len(block))) for block in blocks])[..., None]


@pytest.mark.parametrize("name", NOISES)
def test_the_spin_blocks_follow_the_tensor_power(name):
    noise, is_covariant = NOISES[name]
    assert (covariant_frames(transfer(noise)) is not None) == is_covariant
    link, isometries = SpinLink(transfer(noise), 4), schur_isometries(2, 4).values()
    blocks, effects = ([gaussian(RNG, size, size) for size in link.sent] for _ in range(2))
    whole = sum((v @ x @ v.mT).mean(axis=0) for v, x in zip(isometries, blocks, strict=True))
    image = apply_kraus(on_each(*[noise.kraus()] * 4), whole)
    expected = padded([(v.mT @ image @ v).sum(axis=0) for v in isometries])
    assert_allclose(link.forward(padded(blocks)), expected, atol=1e-13)
    pulled = (link.backward(padded(effects)) * padded(blocks)).sum()
    assert pulled == pytest.approx((padded(effects) * expected).sum(), abs=1e-12)


@pytest.mark.parametrize(("name", "copies"), [("turned damping", 30), ("generic", 14)])
def test_rounding_does_not_grow_with_the_copies(name, copies):
    noise, ket = NOISES[name][0], np.array([0.6, 0.8j])

    def power(state):
        blocks = irreducible_blocks(np.asarray(state), copies).items()
        return padded([multiplicity(diagram) * block for diagram, block in blocks])

    state = np.outer(ket, ket.conj()) * 0.9 + np.eye(2) * 0.05
    image = SpinLink(transfer(noise), copies).forward(power(state))
    assert_allclose(image, power(noise(state)), rtol=0, atol=1e-13)


def test_the_dense_link_changes_dimensions_and_carries_a_memory():
    noise = np.linalg.qr(gaussian(RNG, 6, 2))[0].reshape(2, 3, 2)
    memory, operator = random_kraus(RNG, dim=3), gaussian(RNG, 12, 12)
    link = DenseLink(transfer(fp.Channel(noise)), 2, transfer(fp.Channel(memory)))
    expected = apply_kraus(on_each(noise, noise, memory), operator)
    assert_allclose(link.forward(operator[None, :, :, None])[0, :, :, 0], expected, atol=1e-13)


@pytest.mark.parametrize("name", ["turned damping", "generic"])
@pytest.mark.parametrize("build", [SpinLink, lambda *given: DenseLink(*given, np.eye(4))])
def test_the_slope_holds_in_directions_that_break_the_symmetry(name, build):
    noise, direction = transfer(NOISES[name][0]), gaussian(RNG, 4, 4)
    link = build(noise, 3)
    operators, effects = (padded([gaussian(RNG, n, n) for n in link.sent]) for _ in range(2))
    below, above = (
        (build(noise + step * direction, 3).forward(operators) * effects).sum()
        for step in (-1e-5, 1e-5)
    )
    slope = (link.slope(operators, effects) * direction).sum()
    assert slope == pytest.approx((above - below) / 2e-5, rel=1e-7)
