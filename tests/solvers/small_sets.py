"""Small feasible sets, written out densely, and optima that are known for them."""

import functools

import numpy as np
from scipy import sparse

from fapure_sdp.conic.feasible import Cone, FeasibleSet


@functools.cache
def hermitian_basis(size, dtype):
    basis = []
    for i, j in zip(*np.triu_indices(size), strict=True):
        for phase in [1, 1j] if dtype is complex and i != j else [1]:
            element = np.zeros((size, size), dtype)
            element[i, j] = phase
            element = element + element.conj().T
            basis.append(element / np.linalg.norm(element))
    return np.array(basis)


def coordinates(matrix, dtype):
    return (hermitian_basis(len(matrix), dtype).conj() * matrix).sum(axis=(1, 2)).real


def cone(offset, images):
    return Cone(offset, sparse.csr_array(images.reshape(len(images), -1).T))


@functools.cache
def ppt_states(dtype):
    """Two-qubit PPT states. The trace is fixed twice, and one entry has a cone of its own."""
    basis = hermitian_basis(4, dtype)
    transposed = basis.reshape(-1, 2, 2, 2, 2).swapaxes(2, 4)
    zero, trace = np.zeros((4, 4)), coordinates(np.eye(4), dtype)
    cones = cone(zero, basis), cone(zero, transposed), cone(np.ones((1, 1)), -basis[:, 0, 0])
    equalities = sparse.csr_array(np.array([trace, 2 * trace]))
    return FeasibleSet(cones, equalities, np.array([1.0, 2.0]), trace / 4, 1.0)


@functools.cache
def effects(dtype):
    """The operators 0 ⪯ W ⪯ 1 on a qutrit, as a probabilistic set."""
    basis = hermitian_basis(3, dtype)
    cones = cone(np.zeros((3, 3)), basis), cone(np.eye(3), -basis)
    equalities = sparse.csr_array((0, len(basis)))
    return FeasibleSet(cones, equalities, np.zeros(0), coordinates(np.eye(3), dtype), np.sqrt(3))


def random_matrix(seed, size, dtype):
    rng = np.random.default_rng(seed)
    matrix = rng.standard_normal((size, size))
    return matrix + 1j * rng.standard_normal((size, size)) if dtype is complex else matrix


def random_state(seed, size, dtype):
    matrix = random_matrix(seed, size, dtype)
    return matrix @ matrix.conj().T / np.linalg.norm(matrix) ** 2


def overlap_program(seed, dtype):
    """The overlap of a PPT state with a ket, whose maximum is its top Schmidt coefficient."""
    amplitudes = random_matrix(seed, 2, dtype)
    amplitudes /= np.linalg.norm(amplitudes)
    objective = coordinates(np.outer(amplitudes, amplitudes.conj()), dtype)
    return objective, np.linalg.norm(amplitudes, 2) ** 2


def filter_program(seed, dtype, success):
    """max Tr[W σ] / success with Tr W / 3 = success: fill the eigenvectors of σ from the top."""
    state = random_state(seed, 3, dtype) / 3
    filled = np.clip(3 * success - np.arange(3), 0, 1)
    value = filled @ np.linalg.eigvalsh(state)[::-1] / success
    return coordinates(state, dtype), coordinates(np.eye(3) / 3, dtype), value
