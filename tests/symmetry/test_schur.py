"""Irreducible blocks, against tensor powers, closed forms and the character formula."""

import math

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fapure_jax as fp
from experiments.baselines.characters import (
    character,
    character_blocks,
    character_isometries,
    isotypic_projectors,
)
from fapure_sdp.symmetry.schur import irreducible_blocks, schur_isometries
from fapure_sdp.symmetry.young import dimension, multiplicity, partitions, symmetric_dimension
from tests.support import central_difference, gaussian, tensor_power

SIZES = [(2, 1), (2, 6), (3, 4), (4, 4), (5, 3)]


def contractions(seed, *shape):
    matrices = gaussian(np.random.default_rng(seed), *shape, shape[-1])
    return matrices / np.linalg.norm(matrices, 2, axis=(-2, -1), keepdims=True)


@pytest.mark.parametrize(("dim", "copies"), [*SIZES, (2, 200), (3, 30), (32, 6)])
def test_counts_add_up(dim, copies):
    diagrams = list(partitions(dim, copies))
    assert diagrams == sorted(set(diagrams), reverse=True)
    assert sum(dimension(p) * multiplicity(p) for p in diagrams) == dim**copies
    assert sum(dimension(p) ** 2 for p in diagrams) == symmetric_dimension(dim * dim, copies)


@pytest.mark.parametrize(("dim", "copies"), SIZES)
def test_blocks_expand_to_the_tensor_power(dim, copies):
    matrices = contractions(0, 2, 3, dim)
    blocks, isometries = irreducible_blocks(matrices, copies), schur_isometries(dim, copies)
    assert list(blocks) == list(isometries) == list(partitions(dim, copies))
    basis = np.hstack([np.hstack(list(embeddings)) for embeddings in isometries.values()])
    assert_allclose(basis.T @ basis, np.eye(dim**copies), atol=1e-13)
    full = sum((v @ blocks[p][1, 2] @ v.mT).sum(axis=0) for p, v in isometries.items())
    assert_allclose(full, tensor_power(matrices[1, 2], copies), atol=1e-13)


def test_qubit_blocks_are_symmetric_powers_in_the_dicke_basis():
    matrix = contractions(1, 2)
    for (upper, lower), block in irreducible_blocks(matrix, 7).items():
        spin = upper - lower
        ones = np.array([state.bit_count() for state in range(2**spin)])
        dicke = np.array([(ones == k) / math.comb(spin, k) ** 0.5 for k in range(spin + 1)])
        expected = np.linalg.det(matrix) ** lower * dicke @ tensor_power(matrix, spin) @ dicke.T
        assert_allclose(block, expected, atol=1e-14)


def test_the_basis_is_the_one_that_saved_certificates_rely_on():
    weights = irreducible_blocks(np.diag([2.0, 3, 5]), 3)[2, 1, 0]
    assert_allclose(weights, np.diag([12, 18, 20, 30, 45, 30, 50, 75]), atol=1e-13)
    for level in range(3):
        raising = np.eye(4)
        raising[level, level + 1] = 1
        assert min(block.min() for block in irreducible_blocks(raising, 4).values()) > -1e-14


@pytest.mark.parametrize(("dim", "copies"), SIZES)
def test_blocks_agree_with_the_character_formula(dim, copies):
    matrices = contractions(2, 2, dim)
    ours, theirs = irreducible_blocks(matrices, copies), character_blocks(matrices, copies)
    projectors, isometries = isotypic_projectors(dim, copies), character_isometries(dim, copies)
    for partition, embeddings in schur_isometries(dim, copies).items():
        assert_allclose((embeddings @ embeddings.mT).sum(0), projectors[partition], atol=1e-13)
        # By Schur's lemma, each overlap is a multiple of the change of basis.
        overlap = max(embeddings.mT @ isometries[partition], key=np.linalg.norm)
        change = overlap / np.linalg.norm(overlap, 2)
        assert_allclose(change.T @ ours[partition] @ change, theirs[partition], atol=1e-12)


def test_character_table_of_four_objects():
    classes = [(1, 1, 1, 1), (2, 1, 1), (2, 2), (3, 1), (4,)]
    table = [[character(partition, cycles) for cycles in classes] for partition in partitions(4, 4)]
    expected = [[1] * 5, [3, 1, -1, 0, -1], [2, 0, 2, -1, 0], [3, -1, -1, 0, 1], [1, -1, 1, 1, -1]]
    assert table == expected


def test_the_character_formula_refuses_what_it_cannot_do():
    with pytest.raises(fp.LimitError, match="every permutation"):
        character_blocks(np.eye(2), 11)
    with pytest.raises(fp.LimitError, match="would fit"):
        character_blocks(np.eye(8), 10)


@pytest.mark.parametrize("state", [np.eye(3) / 3, np.diag([1.0, 0, 0])], ids=["mixed", "pure"])
def test_gradients_are_right_at_repeated_eigenvalues(state):
    direction, probe = contractions(3, 3), contractions(4, 8)

    def value(step):
        return (irreducible_blocks(state + step * direction, 3)[2, 1, 0] * probe).sum().real

    slope = jax.jit(jax.grad(value))(0.0)
    assert abs(slope) > 1e-3
    assert_allclose(slope, central_difference(value, 0.0, 1e-5), atol=1e-8)
