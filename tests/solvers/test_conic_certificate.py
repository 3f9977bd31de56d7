"""The bounds hold for any points, and the algebra behind the solvers equals its dense form."""

import cvxpy as cp
import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from fapure_jax.solvers import lapack
from fapure_jax.solvers.conic import frontal, local_blocks, slots, small_matrices
from fapure_jax.solvers.conic.device import to_device
from fapure_jax.solvers.conic.maximise import maximise
from fapure_jax.solvers.conic.preconditioner import Shift
from fapure_sdp.conic import sparse_blocks, through_cvxpy
from fapure_sdp.conic.certificate import Goal, bounds, repair
from fapure_sdp.conic.feasible import FeasibleSet
from fapure_sdp.conic.outside_solvers import outside_solver
from fapure_sdp.conic.stacked import stacked
from fapure_sdp.errors import InputError
from tests.solvers import small_sets as sets
from tests.support import seeds

CLARABEL = outside_solver("clarabel")
sizes_of_noise = st.sampled_from([1e-9, 1e-5, 1e-2, 1.0, 1e6, 1e30])


def corrupted(points, seed, noise):
    rng = np.random.default_rng(seed)
    return {name: p + noise * rng.standard_normal(p.shape) for name, p in points.items()}


@given(seeds, sizes_of_noise, st.sampled_from([float, complex]))
def test_corrupted_points_still_bracket_the_optimum(seed, noise, dtype):
    feasible, (objective, optimum) = sets.ppt_states(dtype), sets.overlap_program(seed, dtype)
    points = maximise(feasible, objective, tol=1e-9, solver="clarabel").points
    lower, upper = bounds(feasible, objective, corrupted(points, seed, noise))
    assert lower - 1e-13 <= optimum <= upper + 1e-13
    assert upper - lower < 1e-7 + 200 * noise


@given(seeds, sizes_of_noise, st.floats(0.05, 0.95))
def test_corrupted_points_of_a_probabilistic_program(seed, noise, success):
    objective, acceptance, optimum = sets.filter_program(seed, complex, success)
    feasible, options = sets.effects(complex), {"acceptance": acceptance, "success": success}
    points = maximise(feasible, objective, tol=1e-9, solver="clarabel", **options).points
    lower, upper = bounds(feasible, objective, corrupted(points, seed, noise), **options)
    assert lower - 1e-13 <= optimum <= upper + 1e-13


def test_an_indefinite_dual_point_without_residual_is_charged():
    # With Z = −objective on the first cone, the slope vanishes and the bound would be 0.
    objective, optimum = sets.overlap_program(0, float)
    dual = np.zeros(33)
    dual[:16] = -np.tensordot(objective, sets.hermitian_basis(4, float), 1).ravel()
    points = {"primal": np.zeros(10), "dual": dual}
    assert bounds(sets.ppt_states(float), objective, points)[1] >= optimum


@given(seeds, sizes_of_noise)
def test_repair_gives_a_ppt_state(seed, noise):
    feasible = sets.ppt_states(complex)
    point = noise * np.random.default_rng(seed).standard_normal(16)
    repaired = repair(stacked(feasible), Goal(point), point)
    state = np.tensordot(repaired, sets.hermitian_basis(4, complex), 1)
    assert np.trace(state) == pytest.approx(1, abs=1e-13)
    for matrix in state, state.reshape(2, 2, 2, 2).swapaxes(1, 3).reshape(4, 4):
        assert np.linalg.eigvalsh(matrix)[0] > -1e-14


@pytest.mark.parametrize(
    ("dual", "message"),
    [
        (None, "no dual point"),
        (np.zeros(32), "length 33"),
        (np.zeros(33, complex), "real vector"),
        (np.full(33, np.nan), "NaN"),
        (np.full(33, 1e300), "too large"),
    ],
)
def test_malformed_points_are_refused(dual, message):
    points = {"primal": np.zeros(10)} | ({} if dual is None else {"dual": dual})
    with pytest.raises(InputError, match=message):
        bounds(sets.ppt_states(float), np.ones(10), points)


def test_a_failed_solver_gives_wide_bounds_and_raises_nothing():
    x = cp.Variable()
    assert not CLARABEL.run(cp.Problem(cp.Maximize(x), [x >= 1, x <= 0]), 1e-8)
    objective, optimum = sets.overlap_program(0, float)
    lower, upper, *_ = through_cvxpy.solve(
        sets.ppt_states(float), Goal(objective), outside_solver("absent"), 1e-8
    )
    assert lower + 0.1 < optimum < upper - 0.1


def test_clarabel_gets_past_its_stalls_on_complex_programs():
    # With its default steps, it stalls short of this gap on about 40% of them.
    for seed in range(20):
        objective, optimum = sets.overlap_program(seed, complex)
        found = through_cvxpy.solve(sets.ppt_states(complex), Goal(objective), CLARABEL, 1e-8)
        lower, upper = found[:2]
        assert lower - 1e-12 <= optimum <= upper + 1e-12
        assert upper - lower <= 1e-8


@given(seeds)
def test_dependent_equalities_are_reduced_block_by_block(seed):
    rng = np.random.default_rng(seed)
    parts = [rng.standard_normal((4, rank)) @ rng.standard_normal((rank, 5)) for rank in (1, 3, 0)]
    dense = rng.permutation(sparse.block_diag(parts).toarray(), axis=1)
    matrix, rhs = sparse.csr_array(dense), dense @ rng.standard_normal(15)
    normals, solution, independent = sparse_blocks.orthonormal_rows(matrix, rhs)
    inverse = np.linalg.pinv(dense, rtol=1e-10)
    np.testing.assert_allclose((normals.T @ normals).toarray(), inverse @ dense, atol=1e-9)
    np.testing.assert_allclose(solution, inverse @ rhs, atol=1e-9)
    assert np.linalg.matrix_rank(dense[independent]) == independent.size == 4
    kernel = sparse_blocks.null_basis(matrix).toarray()
    assert np.linalg.matrix_rank(kernel) == kernel.shape[1] == 11
    np.testing.assert_allclose(dense @ kernel, 0, atol=1e-9)

    gram = dense.T @ dense + np.eye(15)
    root = sparse_blocks.inverse_root(sparse.csr_array(gram)).toarray()
    np.testing.assert_allclose(root @ gram @ root, np.eye(15), atol=1e-9)


def test_newton_matrix_equals_the_dense_one_for_every_kind_of_cone():
    rng, count = np.random.default_rng(0), 24

    def images(size, variables):
        found = np.zeros((count, size, size), complex)
        found[variables] = [sets.random_state(rng, size, complex) for _ in variables]
        return found

    wide, narrow, scalar = images(5, range(count)), images(2, [3, 7]), images(1, range(count))
    every = [wide, -wide, images(4, range(12)), narrow, -narrow, images(1, [9]), scalar, -scalar]
    cones = tuple(sets.cone(np.eye(part.shape[1]), part) for part in every)
    equalities = sparse.csr_array(np.eye(1, count) + np.eye(1, count, 1))
    feasible = FeasibleSet(cones, equalities, np.zeros(1), np.zeros(count), 10.0)
    form, kernel = stacked(feasible, to_compile=True), sparse_blocks.null_basis(equalities)
    tables = slots.prepare(feasible, form, kernel)
    assert tables.shared and tables.local and tables.scalars

    weights = np.array([sets.random_state(rng, 5, complex) for _ in cones])
    dense = 0
    for part, weight in zip(every, weights, strict=True):
        product = part @ weight[: part.shape[1], : part.shape[1]]
        dense += np.einsum("iab,jba->ij", product, product).real
    compiled = jax.jit(slots.assemble)(to_device(tables), [weights])
    blocks = local_blocks.prepare(form, sparse.csr_array(form.linear @ kernel).sorted_indices())
    for assembled in compiled, blocks.matrix([np.linalg.cholesky(weights)]):
        np.testing.assert_allclose(assembled, kernel.T @ dense @ kernel, atol=1e-10)


@pytest.mark.parametrize("reach", [60, 1500])
def test_fronts_invert_a_sum_of_small_terms(reach):
    rng, size = np.random.default_rng(reach), 1500
    names = rng.permutation(size)
    terms = [names[(k + rng.choice(reach, 6, replace=False)) % size] for k in range(0, size, 4)]
    matrix = np.eye(size)
    for term in terms:
        root = rng.normal(size=(6, 6))
        matrix[np.ix_(term, term)] += root @ root.T
    order, fronts = frontal.analyse(terms, size)
    assert len(fronts) > 1
    matrix, vector = matrix[np.ix_(order, order)], rng.normal(size=size)
    found = frontal.factorise(matrix.copy(), fronts)(vector)
    np.testing.assert_allclose(matrix @ found, vector, atol=1e-11)
    matrix[0, 0] = -1
    assert np.isnan(frontal.factorise(matrix, fronts)(vector)).any()


@pytest.mark.parametrize("sharpen", [False, True])
def test_reordered_variables_give_the_inverse_of_the_newton_matrix(sharpen, monkeypatch):
    monkeypatch.setattr(frontal, "_MOVE_COST", 0)
    rng, count = np.random.default_rng(0), 10 * frontal._BATCHES
    # One chain for each batch, so that a front touches no later variable.
    chains = rng.permutation(count).reshape(-1, 10)
    held = [chain[k : k + 3] for chain in chains for k in range(8)]
    every = np.zeros((len(held), count, 2, 2), complex)
    for part, variables in zip(every, held, strict=True):
        part[variables] = [sets.random_state(rng, 2, complex) for _ in variables]
    cones = tuple(sets.cone(np.eye(2), part) for part in every)
    form = stacked(
        FeasibleSet(cones, sparse.csr_array((0, count)), np.zeros(0), np.zeros(count), 9)
    )
    blocks = local_blocks.prepare(form, sparse.csr_array(form.linear).sorted_indices())
    assert any(not front.later.size for front in blocks.fronts[:-1])

    weights = np.array([np.eye(2) + sets.random_state(rng, 2, complex) for _ in cones])
    products = every[form.stacks[0].members] @ weights[:, None]
    dense, slope = np.einsum("kiab,kjba->ij", products, products).real, rng.normal(size=count)
    inverse = blocks.inverse(
        [np.linalg.cholesky(weights)], Shift(0.0, np.zeros(blocks.size)), None, sharpen
    )
    np.testing.assert_allclose(dense @ inverse(slope), slope, atol=1e-7 if sharpen else 1e-11)


def test_factorisation_in_pieces_of_unequal_length():
    matrices = np.array([sets.random_state(seed, 13, complex) for seed in range(5)])
    values = jax.jit(lapack.eigvalsh)(matrices)
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrices), atol=1e-14)


@pytest.mark.parametrize("dtype", [float, complex])
def test_long_stacks_of_small_matrices(dtype):
    rng = np.random.default_rng(0)
    stacks = np.array([[sets.random_state(rng, 4, dtype) for _ in range(90)] for _ in range(3)])
    # Most matrices of the first stack look worse, by their norms, than the one that is lowest.
    stacks[0, 1:] *= 30
    stacks[0, 0] -= 0.5 * np.eye(4)
    stacks[1:] -= 0.3 * np.eye(4)
    ceiling = np.array([-0.01, -0.01, -5.0])
    found = jax.jit(small_matrices.least_eigenvalues)(stacks, ceiling)
    expected = np.minimum(np.linalg.eigvalsh(stacks).min(axis=(1, 2)), ceiling)
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    found = jax.jit(small_matrices.product)(*stacks)
    np.testing.assert_allclose(found, stacks[0] @ stacks[1] @ stacks[2], atol=1e-13)
