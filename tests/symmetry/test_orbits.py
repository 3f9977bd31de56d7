"""Orbit bases and their maps, against explicit tensor powers."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fapure_sdp.conic.invariant import hermitian_variables, positive_cones, to_variables
from fapure_sdp.symmetry.orbits import OrbitBasis, dicke_states, symmetric_power
from fapure_sdp.symmetry.schur import irreducible_blocks
from fapure_sdp.symmetry.space import OperatorSpace
from tests.support import gaussian, tensor_power

GENERAL, X_SHAPED, DAMPED = ((0, 1, 2, 3),), ((0, 3), (1, 2)), ((0, 3), (1,), (2,))
ALGEBRAS = [GENERAL, X_SHAPED, DAMPED, ((0,), (1,), (2,), (3,))]
SWAP = np.eye(4)[[0, 2, 1, 3]]


def random_state(rng, summands):
    dim = sum(map(len, summands))
    state = np.zeros((dim, dim), complex)
    for summand in summands:
        root = gaussian(rng, len(summand), len(summand))
        state[np.ix_(summand, summand)] = root @ root.conj().T
    return state / np.trace(state)


def pair_space(summands, copies=3):
    return OperatorSpace.of({"F": 2, "G": 2}, {"A": 2, "B": 2}, copies, summands)


def spectrum(cones, x):
    values = [np.linalg.eigvalsh(c.offset + (c.linear @ x).reshape(c.size, -1)) for c in cones]
    counts = [round(cone.multiplicity) for cone in cones]
    return np.sort(np.concatenate(list(map(np.repeat, values, counts))))


@pytest.mark.parametrize("summands", ALGEBRAS)
def test_coordinates_expand_to_the_tensor_power(summands):
    rng = np.random.default_rng(0)
    space, state, fixed = pair_space(summands), random_state(rng, summands), gaussian(rng, 4, 4)
    coordinates = space.product(fixed, state)
    expected = np.kron(fixed, tensor_power(state, 3))
    assert_allclose(space.dense(coordinates), expected, atol=1e-14)
    assert_allclose(np.linalg.norm(coordinates), np.linalg.norm(expected))


@pytest.mark.parametrize(
    ("summands", "copies"), [(DAMPED, 20), (X_SHAPED, 6), (GENERAL, 5), ((tuple(range(16)),), 2)]
)
def test_block_maps_give_the_irreducible_blocks(summands, copies):
    rng = np.random.default_rng(1)
    basis, state = OrbitBasis(summands, copies), random_state(rng, summands)
    coordinates, anything = basis.power(state), rng.standard_normal(basis.size)
    expected = [{} for _ in summands]
    for known, summand in zip(expected, summands, strict=True):
        for count in range(copies + 1):
            known |= irreducible_blocks(state[np.ix_(summand, summand)], count)
    trace = norm = 0
    for block in basis.blocks():
        matrix = (block.linear @ coordinates).reshape(block.size, -1)
        product = np.ones((1, 1))
        for known, partition in zip(expected, block.label, strict=True):
            product = np.kron(product, known[partition])
        assert_allclose(block.multiplicity * (matrix - product), 0, atol=1e-13)
        trace += block.multiplicity * np.trace(matrix)
        norm += block.multiplicity * np.sum((block.linear @ anything) ** 2)
    assert_allclose([trace, norm], [1, anything @ anything], rtol=1e-12)


@pytest.mark.parametrize("summands", ALGEBRAS)
def test_maps_agree_with_their_dense_forms(summands):
    space = pair_space(summands, copies=2)
    x = gaussian(np.random.default_rng(2), space.size)
    dense = space.dense(x)
    tensor = dense.reshape((2,) * 12)
    assert_allclose(space.dense(space.transpose() @ x), dense.T, atol=1e-13)

    target, linear = space.partial_transpose("G", "B")
    expected = np.einsum("fgabcdFGABCD->fGaBcDFgAbCd", tensor).reshape(64, 64)
    assert_allclose(target.dense(linear @ x), expected, atol=1e-13)
    assert target.size == space.size

    target, linear = space.partial_trace("F", "B")
    marginal = np.einsum("fgabcdfGAbCd->gacGAC", tensor)
    assert_allclose(target.dense(linear @ x), marginal.reshape(8, 8), atol=1e-13)
    expected = np.einsum("gacGAC,fF,bB,dD->fgabcdFGABCD", marginal, *[np.eye(2) / 2] * 3)
    assert_allclose(
        space.dense(space.randomise("F", "B") @ x), expected.reshape(64, 64), atol=1e-13
    )

    total = space.partial_trace("F", "G", "A", "B")[1] @ x
    assert_allclose(total, [np.trace(dense)])

    fixed, copy = np.diag([1, 1j, -1, 1])[[1, 2, 3, 0]], SWAP * [1, -1, 1, 1j]
    unitary = np.kron(fixed, tensor_power(copy, 2))
    expected = unitary @ dense @ unitary.conj().T
    assert_allclose(space.dense(space.conjugation(fixed, copy) @ x), expected, atol=1e-13)


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("summands", [GENERAL, DAMPED])
def test_variables_are_orthonormal_and_cones_hold_the_spectrum(summands, symmetric, real):
    rng = np.random.default_rng(3)
    space = OperatorSpace.of({"F": 2}, {"A": 2, "B": 2}, 3, summands)
    generators = [(np.eye(2), SWAP), (np.diag([1.0, -1]), np.diag([1.0, -1, -1, 1]))]
    symmetries = [space.conjugation(*pair) for pair in generators if symmetric]
    embedding = hermitian_variables(space, real=real, symmetries=symmetries)

    anything = gaussian(rng, space.size)
    expected = space.dense(anything)
    expected = (expected + expected.conj().T) / 2
    for fixed, copy in generators if symmetric else []:
        unitary = np.kron(fixed, tensor_power(copy, 3))
        expected = (expected + unitary @ expected @ unitary.T) / 2
    expected = expected.real if real else expected
    x = to_variables(embedding, anything)
    assert_allclose(space.dense(embedding @ x), expected, atol=1e-13)
    assert_allclose(np.linalg.norm(x), np.linalg.norm(expected))

    cones = positive_cones(space, embedding, identity=0.5)
    assert_allclose(spectrum(cones, x), 0.5 + np.linalg.eigvalsh(expected), atol=1e-12)
    if symmetric:
        assert max(cone.size for cone in cones) < max(block.size for block in space.blocks())


def test_symmetries_that_do_not_fit_are_refused():
    space = pair_space(DAMPED)
    with pytest.raises(ValueError, match="does not lie in"):
        space.conjugation(np.eye(4), np.eye(4)[[1, 0, 2, 3]])
    phase = space.conjugation(np.eye(4), np.diag([1, 1, 1, 1j]))
    with pytest.raises(ValueError, match="signs"):
        hermitian_variables(space, real=False, symmetries=[phase])


def test_dicke_coordinates_expand_to_the_tensor_power():
    ket = gaussian(np.random.default_rng(4), 3)
    assert_allclose(dicke_states(3, 4) @ symmetric_power(ket, 4), tensor_power(ket, 4))


def test_gradient_of_a_power_is_right_at_zero_entries():
    basis, state = OrbitBasis(((0, 1),), 3), np.diag([0.5, 0.0])
    gradient = jax.jit(jax.grad(lambda s: basis.power(s) @ basis.power(np.ones((2, 2)))))(state)
    assert_allclose(gradient, np.full((2, 2), 3 * 0.5**2))  # the slope of (Σ σ_ij)³
