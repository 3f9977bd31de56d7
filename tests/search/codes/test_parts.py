"""The pieces of the search for codes, each against a plain computation."""

import functools
import itertools

import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.search.seesaw.codes import published
from fapure_jax.search.seesaw.codes.block_fidelity import BlockFidelity
from fapure_jax.search.seesaw.codes.code import CodeTask
from fapure_jax.search.seesaw.codes.spaces import structured_spaces
from fapure_jax.search.seesaw.codes.stabiliser_search import StabiliserSearch
from fapure_jax.search.seesaw.codes.terms import Factors
from fapure_sdp.families.assisted import stabilisers
from fapure_sdp.families.assisted.links import conjugation, transfer_matrix
from fapure_sdp.families.assisted.noise_forms import graded_form, pauli_form
from fapure_sdp.families.options import Settings
from tests.search.codes import known
from tests.support import gaussian, random_kets, random_kraus

RANDOM = np.random.default_rng(0)
TURNS = [fp.Channel(np.linalg.qr(gaussian(RANDOM, 2, 2))[0]) for _ in range(2)]
FIVE = ["XZZXI", "IXZZX", "XIXZZ", "ZXIXZ"]


@pytest.mark.parametrize(
    ("states", "name"),
    [
        ("haar", "a cyclic code"),
        ("haar", "a concatenation with repetition codes"),
        (random_kets(RANDOM, 3), "a cyclic code"),
        ("haar:3", "a code graded by excitations"),
    ],
)
def test_the_blocks_of_a_space_give_the_best_recovery_and_its_slope(states, name):
    task = fp.GlobalTask(states, fp.generalized_amplitude_damping(error=0.2, excited=0.1))
    stated = CodeTask(task.setup(None), Settings("ua"), 1)
    space = next(space for space in structured_spaces(2, 5, task.dim) if space.name == name)
    objective = BlockFidelity(Factors.of(stated.noise, stated.ensemble), space, 5)
    code, other = map(objective.nearest, gaussian(RANDOM, 2, *objective.pattern.shape))
    value, slope, decoder = objective(code, None, 150)
    whole = np.zeros(space.pattern.shape, complex)
    whole[objective.filled] = code
    assert value == pytest.approx(fp.solve(task, "postp", encoder=whole).fidelity, abs=1e-6)
    ahead, behind = (objective(code + step * other, decoder, 0)[0] for step in (1e-3, -1e-3))
    assert (ahead - behind) / 2e-3 == pytest.approx(2 * np.vdot(slope, other).real, abs=1e-10)


def test_the_sum_over_cosets_equals_a_count_of_all_errors():
    rates = np.array([0.85, 0.02, 0.04, 0.09])
    eigenvalues = np.array([[1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]]) @ rates
    search = StabiliserSearch(eigenvalues, 5, 1, 1.0)
    code = np.array([search.completed(stabilisers.as_strings(FIVE))])
    assert 1 - search.infidelities(code)[0] == pytest.approx(known.by_cosets(FIVE, rates))


@pytest.mark.parametrize(("error", "fidelity"), [(0.1, 0.9671946), (0.01, 0.999951)])
def test_the_cyclic_codes_hold_the_eleven_qubit_code(error, fidelity):
    search = StabiliserSearch(np.full(3, 1 - error), 11, 1, 1.0)
    assert search.best([], 0, RANDOM).fidelity == pytest.approx(fidelity, abs=1e-7)


def test_the_stabilisers_of_a_code_are_found_again():
    found = stabilisers.stabilisers_of(known.stabiliser_code(FIVE).T[None], 5)
    assert sorted(found) == sorted(stabilisers.reduced(stabilisers.as_strings(FIVE)))


@pytest.mark.parametrize(("dim", "uses", "count"), [(2, 5, 2), (2, 7, 2), (2, 8, 8), (3, 5, 3)])
def test_published_codes_of_distance_three_correct_any_one_error(dim, uses, count):
    [(_, code)] = published.published_codes(dim, uses, count)
    tensor = code.reshape(*[dim] * uses, count)
    for pair in itertools.combinations(range(uses), 2):
        rest = np.moveaxis(tensor, [*pair, -1], [0, 1, 2]).reshape(dim * dim * count, -1)
        np.testing.assert_allclose(rest @ rest.conj().T * dim**2, np.eye(len(rest)), atol=1e-12)


@pytest.mark.parametrize(
    ("form", "noise", "exact"),
    [
        (graded_form, fp.amplitude_damping(error=0.1), True),
        (graded_form, fp.generalized_amplitude_damping(error=0.3, excited=0.9), True),
        (graded_form, fp.Channel(random_kraus(RANDOM, rank=3)), False),
        (pauli_form, fp.pauli_channel(x=0.01, y=0.3, z=0.6), True),
        (pauli_form, fp.bit_flip(error=0.5), True),
        (pauli_form, fp.depolarizing(error=0.1), True),
        (pauli_form, fp.amplitude_damping(error=0.1), False),
    ],
)
def test_the_form_of_a_noise_is_found_between_any_unitaries(form, noise, exact):
    transfer = transfer_matrix(np.asarray(fp.compose(TURNS[0], noise, TURNS[1]).choi()), 2)
    found = form(transfer)
    rebuilt = functools.reduce(
        np.matmul, [conjugation(found.after), found.core, conjugation(found.before)]
    )
    assert found.exact == exact == np.allclose(rebuilt, transfer, rtol=0, atol=1e-13)
    assert np.isrealobj(found.core)
