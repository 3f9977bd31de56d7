import numpy as np
import pytest
from scipy import sparse

from fapure_jax.solvers.conic import large_cones, local_blocks
from fapure_sdp.conic.feasible import FeasibleSet
from fapure_sdp.conic.stacked import stacked
from tests.solvers import small_sets as sets


@pytest.mark.parametrize("dtype", [float, complex])
def test_thin_products_give_the_upper_triangle_of_the_newton_matrix(dtype):
    rng, count, size = np.random.default_rng(0), 150, large_cones.SMALLEST

    def images(variables):
        part = np.zeros((count, size, size), dtype)
        for variable in variables:
            rows = rng.choice(size, rng.integers(1, 6), replace=False)
            part[variable][np.ix_(rows, rows)] = sets.random_state(rng, len(rows), dtype)
        return part

    wide, narrow = images(range(count)), images(range(7, count, 4))
    every = [wide, -wide, images(range(1, count)), narrow, -narrow, images(range(0, count, 5))]
    cones = tuple(sets.cone(np.eye(size), part) for part in every)
    none = sparse.csr_array((0, count))
    form = stacked(FeasibleSet(cones, none, np.zeros(0), np.zeros(count), 9))
    blocks = local_blocks.prepare(form, sparse.csr_array(form.linear).sorted_indices())
    assert all(group.large for group in blocks.groups)
    assert {group.variables is None for group in blocks.groups} == {True, False}

    weights = np.array([sets.random_state(rng, size, dtype) for _ in cones])
    products = np.array(every)[:, blocks.order] @ weights[:, None]
    dense = np.einsum("kiab,kjba->ij", products, products, optimize=True).real
    found = blocks.matrix([np.linalg.cholesky(weights)])
    np.testing.assert_allclose(np.triu(found), np.triu(dense), atol=1e-13)
