"""The reduced programs, against full matrices and the unreduced extension."""

import dataclasses
import functools

import numpy as np
import pytest
from scipy.stats import unitary_group

import fapure_jax as fp
from experiments.baselines import extension
from experiments.benchmarks.hierarchy import BELL, hierarchy, measured, werner
from fapure_jax.protocols.evaluate import evaluate
from fapure_sdp.families.extension import sets
from fapure_sdp.families.extension.frames import largest_symmetry
from fapure_sdp.symmetry.orbits import dicke_states
from tests.families.extension.states import PAIRS, bound, random_pair, turned

# From an independent prototype of the same programs, rounded to six places.
WERNER = [
    (2, 0.3, 0.813758),
    (2, 0.9, 0.787582),
    (3, 0.3, 0.877387),
    (3, 1, 0.81278),
    (4, 0.38, 0.938245),
    (4, 1, 0.857221),
    (5, 0.25, 0.97342),
]
CODES = [
    (0.1, 3, 0.930741),
    (0.1, 4, 0.943533),
    (0.1, 5, 0.957789),
    (0.3, 4, 0.776539),
    (0.3, 5, 0.777677),
]
COMPLEX_NOISE = fp.Channel(unitary_group.rvs(6, random_state=0)[:, :2].reshape(3, 2, 2))


def full_matrix(extensions, x):
    """X with Alice's qubits first, then Bob's, then those of his double."""
    space = extensions.space
    groups = list(zip(space.algebras, space.counts, strict=True))
    words = functools.reduce(np.kron, [dicke_states(len(a.basis), n) for a, n in groups[:-1]])
    bases = [algebra.basis for algebra, count in groups for _ in range(count)]
    tensor = words @ (extensions.embedding @ x).reshape(words.shape[1], -1)
    tensor = tensor.reshape([len(basis) for basis in bases])
    for basis in bases:
        tensor = np.tensordot(tensor, basis, (0, 0))
    order = np.arange(6 * len(bases)).reshape(-1, 2, 3).transpose(1, 2, 0).ravel()
    return tensor.reshape((2,) * order.size).transpose(order).reshape(8 ** len(bases), -1)


@pytest.mark.parametrize(
    ("symmetries", "counts", "real", "bosonic"),
    [
        (("werner",), (2,), True, False),
        (("dephased",), (2,), True, True),
        (("bell-diagonal",), (2,), True, False),
        (("x-shaped",), (2,), True, True),
        (("general",), (2,), False, True),
        (("damped", "werner"), (1, 1), True, False),
    ],
)
def test_the_cones_have_the_spectra_of_the_full_matrices(symmetries, counts, real, bosonic):
    extensions = sets.Extensions(symmetries, counts, 1, real, 2, bosonic)
    x = np.random.default_rng(0).normal(size=extensions.identity.size)
    whole = full_matrix(extensions, x).reshape((8,) * 6)
    np.testing.assert_allclose(whole, whole.transpose(0, 2, 1, 3, 5, 4), atol=1e-13)
    assert np.allclose(whole, whole.transpose(0, 2, 1, 3, 4, 5)) == bosonic
    cuts = whole, whole.swapaxes(0, 3), whole.swapaxes(2, 5)
    expected = np.concatenate([np.linalg.eigvalsh(cut.reshape(512, 512)) for cut in cuts])
    found = np.concatenate(
        [
            np.linalg.eigvalsh((c.linear @ x).reshape(c.size, -1)).repeat(int(c.multiplicity))
            for c in extensions.cones()
        ]
    )
    found = np.append(found, np.zeros(expected.size - found.size))
    np.testing.assert_allclose(np.sort(found), np.sort(expected), atol=1e-11)

    pairs = np.array([random_pair(seed) for seed in range(len(counts))])
    operator = extension.by_party([*pairs.repeat(counts, axis=0), werner(1)])
    choi = np.einsum("abcdec->abde", whole).reshape(64, 64)
    assert extensions.expectation(pairs, werner(1)) @ x == pytest.approx(
        np.trace(choi @ operator).real, abs=1e-12
    )


@pytest.mark.parametrize(("copies", "success", "expected"), WERNER)
def test_werner_pairs(copies, success, expected):
    found = bound(measured(PAIRS["werner"]), copies=copies, success=success)
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("error", "copies", "expected"), CODES)
def test_depolarising_codes(error, copies, expected):
    found = bound(fp.GlobalTask("haar", fp.depolarizing(error=error)), copies=copies)
    assert (3 * found - 1) / 2 == pytest.approx(expected, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("success", [0.4, 1])
def test_one_pair_equals_the_unreduced_extension(success):
    pair, target = turned(PAIRS["general"], 1), BELL[2] * [1, 1, 1, 1j]
    expected = extension.local_bound([pair], target, success, accuracy=1e-7)
    assert bound(measured(pair, target), success=success) == pytest.approx(expected, abs=2e-6)


@pytest.mark.slow
def test_one_use_equals_the_unreduced_extension():
    expected = extension.code_bound([np.asarray(COMPLEX_NOISE.choi())], accuracy=1e-7)
    found = bound(fp.GlobalTask("haar", COMPLEX_NOISE))
    assert (3 * found - 1) / 2 == pytest.approx(expected, abs=2e-6)


@pytest.mark.parametrize("name", PAIRS)
@pytest.mark.parametrize("seed", range(3))
def test_a_symmetry_is_found_in_any_frame(name, seed):
    assert largest_symmetry(turned(PAIRS[name], seed))[1:] == (name, name != "general")
    assert largest_symmetry(turned(random_pair(seed, real=True), seed))[1:] == ("general", True)


@pytest.mark.parametrize(
    ("name", "larger"),
    [("werner", "dephased"), ("dephased", "bell-diagonal"), ("damped", "x-shaped")],
)
def test_less_symmetry_gives_the_same_bound(name, larger):
    nearby = (1 - 1e-8) * PAIRS[name] + 1e-8 * PAIRS[larger]
    tasks = measured(turned(PAIRS[name], 0)), measured(nearby)
    programs = [hierarchy(task, copies=2).state().program for task in tasks]
    assert programs[0].symmetries == (name,) != programs[1].symmetries
    bounds = [bound(task, copies=2, success=0.8) for task in tasks]
    assert bounds[0] == pytest.approx(bounds[1], abs=1e-7)


def test_unlike_copies_give_the_bound_of_alike_ones_that_they_are_turns_of():
    pairs = [[PAIRS["werner"]], [turned(PAIRS["werner"], 0)], [PAIRS["werner"]]]
    task = fp.DistributedTask.from_measured([BELL[0]], fp.per_copy(pairs))
    assert hierarchy(task, copies=3).state().program.counts == (2, 1)
    assert bound(task, copies=3, success=0.3) == pytest.approx(0.877387, abs=1e-6)


def test_a_product_given_jointly_has_the_bound_of_its_factors():
    pairs = [turned(PAIRS["werner"], 0), turned(PAIRS["damped"], 1)]
    given = fp.per_copy([[pair] for pair in pairs]), fp.jointly([np.kron(*pairs)])
    apart, joint = (fp.DistributedTask.from_measured([BELL[0]], each) for each in given)
    assert hierarchy(joint).state().program.symmetries == ("damped",)
    assert bound(joint, success=0.8) == pytest.approx(bound(apart, success=0.8), abs=2e-8)


def test_an_error_that_a_second_pair_flags_is_corrected():
    """Each marginal is separable, but the second pair's parity tells whether the first flipped."""
    flags = np.diag([0.5, 0, 0, 0.5]), np.diag([0, 0.5, 0.5, 0])
    state = np.kron(werner(1), flags[0]) + np.kron(np.outer(BELL[2], BELL[2]), flags[1])
    task = fp.DistributedTask.from_measured([BELL[0]], fp.jointly([state / 2]))
    assert bound(task) == pytest.approx(1, abs=2e-8)


def test_two_outputs_of_two_werner_pairs_are_at_best_the_pairs():
    found = bound(measured(PAIRS["werner"]), copies=2, outputs=2)
    assert found == pytest.approx(0.775**2, abs=2e-8)


@pytest.mark.parametrize(
    ("noise", "copies"),
    [(fp.depolarizing(error=0.1), 3), (fp.amplitude_damping(survival=0.7), 3), (COMPLEX_NOISE, 1)],
)
def test_level_1_of_a_code_is_the_class_of_superchannels(noise, copies):
    task = fp.GlobalTask("haar", noise)
    expected = fp.solve(task, "ppt-ns", copies=copies, inputs=1)
    assert bound(task, copies=copies, level=1) == pytest.approx(expected.upper, abs=2e-8)


def test_what_a_symmetry_ignores_is_charged():
    """The certificate of a Werner pair, on a pair that only nearly is one."""
    success, pair = 0.01, PAIRS["werner"]
    found = evaluate(hierarchy(measured(pair), success))
    pairs = pair, pair + 2e-10 * np.diag([0, 1, -1, 0]), PAIRS["damped"]
    exact, near, far = (hierarchy(measured(each)).setup().instance(1) for each in pairs)
    plain, charged = (found.program.bounds(one, found.points, success)[1] for one in (exact, near))
    assert charged - plain >= 2 * 2e-10 / success
    assert found.program.holds(near) and not found.program.holds(far)


@pytest.mark.parametrize(
    "change",
    [
        {"symmetries": ("round",)},
        {"symmetries": ()},
        {"frames": ((0.0,) * 5,)},
        {"frames": ((np.nan,) * 6,)},
    ],
)
def test_a_layout_that_is_no_program_is_refused(change):
    program = hierarchy(measured(PAIRS["werner"])).state().program
    with pytest.raises(fp.InputError, match="certificate"):
        dataclasses.replace(program, **change)
