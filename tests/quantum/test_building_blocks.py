import itertools
import math

import jax
import numpy as np
import pytest
from hypothesis import given
from scipy.linalg import expm

import fapure_jax as fp
from fapure_sdp.physics.haar import haar_design
from tests.support import (
    apply_kraus,
    assert_cptp,
    central_difference,
    gaussian,
    random_kets,
    random_kraus,
    seeds,
)

I, X, Y, Z = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])  # noqa: E741
P = 0.3
# The paper's table of Kraus operators, at survival P.
KRAUS = {
    fp.bit_flip: [P**0.5 * I, (1 - P) ** 0.5 * X],
    fp.phase_flip: [P**0.5 * I, (1 - P) ** 0.5 * Z],
    fp.depolarizing: [((1 + 3 * P) / 4) ** 0.5 * I] + [((1 - P) / 4) ** 0.5 * m for m in (X, Y, Z)],
    fp.amplitude_damping: [[[1, 0], [0, P**0.5]], [[0, (1 - P) ** 0.5], [0, 0]]],
}


@pytest.mark.parametrize("model", KRAUS)
def test_noise_models_are_the_papers(model):
    ket = random_kets(np.random.default_rng(0), 1)[0]
    state = np.outer(ket, ket.conj())
    for noise in (model(survival=P), model(error=1 - P)):
        np.testing.assert_allclose(noise(state), apply_kraus(KRAUS[model], state), atol=1e-14)


@given(seeds)
def test_kraus_and_choi_describe_one_channel(seed):
    rng = np.random.default_rng(seed)
    kraus = np.linalg.qr(gaussian(rng, 6, 2))[0].reshape(2, 3, 2)
    channel = fp.Channel.from_choi(fp.Channel(kraus).choi(), (2, 3))
    state = gaussian(rng, 2, 2)
    np.testing.assert_allclose(channel(state), apply_kraus(kraus, state), atol=1e-13)
    np.testing.assert_allclose(apply_kraus(channel.kraus(), state), channel(state), atol=1e-13)


@given(seeds)
def test_link_product_composes_channels(seed):
    rng = np.random.default_rng(seed)
    first, second = random_kraus(rng), random_kraus(rng)
    linked = fp.link_product(
        fp.Channel(first).choi(), {"A": 2, "B": 2}, fp.Channel(second).choi(), {"B": 2, "C": 2}
    )
    composed = fp.Channel([later @ earlier for later in second for earlier in first])
    np.testing.assert_allclose(linked, composed.choi(), atol=1e-13)


def test_rotations_are_exponentials():
    np.testing.assert_allclose(fp.RotationY(0.7).matrix(), expm(-0.35j * Y), atol=1e-14)
    generator = 0.3 * X - 2 * Y + 9 * Z
    np.testing.assert_allclose(
        fp.Unitary([0.3, -2, 9]).matrix(), expm(-0.5j * generator), atol=1e-13
    )


def test_unitary_spans_the_special_unitary_group():
    matrix = np.asarray(fp.Unitary.random(1, dim=3).matrix())
    np.testing.assert_allclose(matrix @ matrix.conj().T, np.eye(3), atol=1e-13)
    assert np.linalg.det(matrix) == pytest.approx(1)
    tangents = jax.jacfwd(lambda angles: fp.Unitary(angles).matrix())(np.zeros(8))
    assert np.linalg.matrix_rank(np.asarray(tangents).reshape(9, 8)) == 8


@given(seeds)
def test_choi_channel_is_cptp_for_every_parameter(seed):
    rng = np.random.default_rng(seed)
    factor = gaussian(rng, 4, 4)
    nearly_singular = factor * np.repeat([1, 1e-10], 2)[:, None]
    product = np.kron(gaussian(rng, 2, 1), gaussian(rng, 2, 4))
    for value in (factor, 1e150 * factor, 1e-150 * factor, 0 * factor, nearly_singular, product):
        assert_cptp(fp.ChoiChannel(value).choi(), (2, 2), atol=1e-12)


def test_wishart_draw_is_the_papers():
    rng = np.random.default_rng(138)
    factor = gaussian(rng, 4, 4)
    wishart = factor @ factor.conj().T
    values, vectors = np.linalg.eigh(np.einsum("iaja->ij", wishart.reshape(2, 2, 2, 2)))
    scale = np.kron(vectors / np.sqrt(values) @ vectors.conj().T, np.eye(2))
    drawn = fp.ChoiChannel.random(np.random.default_rng(138))
    np.testing.assert_allclose(drawn.choi(), scale @ wishart @ scale, atol=1e-13)


def test_choi_channel_has_a_gradient_where_its_marginal_is_degenerate():
    direction = gaussian(np.random.default_rng(0), 4, 4)

    def entry(step):
        return fp.ChoiChannel(np.eye(4) + step * direction).choi()[0, 1].real

    assert jax.grad(entry)(0.0) == pytest.approx(central_difference(entry, 0.0), abs=1e-7)


@pytest.mark.parametrize(("dim", "degree"), [(2, 5), (3, 3), (4, 2)])
def test_haar_design_averages_to_the_symmetric_projector(dim, degree):
    kets, weights = haar_design(dim, degree)
    powers = kets
    for _ in range(degree - 1):
        powers = np.einsum("si,sj->sij", powers, kets).reshape(len(kets), -1)
    identity = np.eye(dim**degree).reshape((dim,) * degree + (-1,))
    swaps = [identity.transpose(*order, degree) for order in itertools.permutations(range(degree))]
    expected = np.mean(swaps, axis=0).reshape(dim**degree, -1) / math.comb(dim + degree - 1, degree)
    np.testing.assert_allclose((weights * powers.T) @ powers.conj(), expected, atol=1e-14)
