import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fapure_jax as fp
from fapure_jax.readers.specs import parse_noise
from tests.readers.support import (
    assert_channel,
    choi_of,
    damaged,
    edits,
    encoded,
    only_our_errors,
    write,
)
from tests.support import assert_cptp, gaussian, random_kraus, seeds

DAMPING = np.array([[[1, 0], [0, 0.8]], [[0, 0.6j], [0, 0]]])
ROTATION = np.array([[0.6, -0.8], [0.8, 0.6]])


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".json", ".csv"])
@given(seeds, st.integers(2, 4), st.sampled_from(["input-first", "output-first"]), st.booleans())
def test_round_trips_in_every_convention(tmp_path, suffix, seed, dim, order, normalised):
    kraus = random_kraus(np.random.default_rng(seed), dim, rank=2 + seed % 3)
    assert_channel(fp.read_channel(write(tmp_path, suffix, kraus=kraus)), kraus)
    path = write(tmp_path, suffix, choi=choi_of(kraus, order) / (dim if normalised else 1))
    assert_channel(fp.read_channel(path), kraus)
    assert_channel(fp.read_channel(path, order=order, trace=1 if normalised else "d"), kraus)


def test_other_layouts(tmp_path):
    pairs = np.stack([DAMPING.real, DAMPING.imag], axis=-1)
    for suffix, fields in [
        (".npz", {"K0": DAMPING[0], "K1": DAMPING[1]}),
        (".npz", {"kraus_re": DAMPING.real, "kraus_im": DAMPING.imag}),
        (".json", {"Kraus": pairs}),
        (".json", {"J": np.stack([choi_of(DAMPING).real, np.zeros((4, 4))], axis=-1)}),
    ]:
        assert_channel(fp.read_channel(write(tmp_path, suffix, **fields)), DAMPING)
    swap = np.eye(4)[[0, 2, 1, 3]]
    assert_channel(fp.read_channel(write(tmp_path, ".npy", u=swap)), [swap])
    erasure = [np.eye(3, 2) * 0.8, *(0.6 * np.outer([0, 0, 1], bra) for bra in np.eye(2))]
    path = write(tmp_path, ".npz", choi=choi_of(erasure, "output-first"), dims=[2, 3])
    assert_channel(fp.read_channel(path), erasure)
    with pytest.raises(fp.InputError, match=r"dims are \[2, 3\], but \(3, 2\) was given"):
        fp.read_channel(path, dims=(3, 2))
    # As two real operators, these pairs would be a channel too.
    path = write(tmp_path, ".json", unitary=[[[1, 0], [0, 0]], [[0, 0], [0, 1]]])
    assert_channel(fp.read_channel(path), [np.diag([1, 1j])])


@pytest.mark.parametrize(
    "text",
    [
        "K0\n1,0\n0,0.8\n\nK1\n0,0.6i\n0,0",
        "Qubit 3\nOperator 1\n1 0\n0 0.8\nOperator 2\n0 0.6i\n0 0",
        "0,1\n1,0\n0,0.8\n0,0.6j\n0,0",
        ",0,1\n0,1,0\n1,0,0.8\n2,0,0.6j\n3,0,0",
        "0,0.6j\n0,0\n1,0\n0,0.8",
    ],
)
def test_matrices_under_headings(tmp_path, text):
    assert_channel(fp.read_channel(write(tmp_path, ".txt", text)), DAMPING)


def test_matlab_files(tmp_path):
    cells = np.empty(2, object)
    cells[:] = list(DAMPING)
    for kraus in (np.moveaxis(DAMPING, 0, -1), DAMPING, cells):
        assert_channel(fp.read_channel(write(tmp_path, ".mat", K=kraus)), DAMPING)
    unital = np.array([0.8 * np.eye(2), 0.6 * np.diag([1, -1])])
    path = write(tmp_path, ".mat", K=unital)
    with pytest.raises(fp.InputError, match="either its first or its last axis"):
        fp.read_channel(path)
    assert_channel(fp.read_channel(path, stack="first"), unital)
    assert_channel(fp.read_channel(write(tmp_path, ".mat", K0=unital[0], K1=unital[1])), unital)


def test_order_is_asked_for_only_where_the_readings_differ(tmp_path):
    flip = [0.8 * np.eye(2), 0.6 * np.array([[0, -1j], [1j, 0]])]
    assert_channel(fp.read_channel(write(tmp_path, ".npy", j=choi_of(flip))), flip)
    path = write(tmp_path, ".npy", j=choi_of([ROTATION]))
    with pytest.raises(fp.InputError, match=r"ambiguous.*input first.*output first"):
        fp.read_channel(path)
    assert_channel(fp.read_channel(path, order="input-first"), [ROTATION])
    assert_channel(parse_noise(f"{path}:order=Output-First"), [ROTATION.T])
    path = write(tmp_path, ".json", choi=choi_of([ROTATION]), order="output_first")
    assert_channel(fp.read_channel(path), [ROTATION.T])
    with pytest.raises(fp.InputError, match="but 'input-first' was given"):
        fp.read_channel(path, order="input-first")


def test_from_choi_guesses_nothing_by_default():
    with pytest.raises(fp.InputError, match="input and output exchanged"):
        fp.Channel.from_choi(choi_of(DAMPING, "output-first"), (2, 2))
    with pytest.raises(fp.InputError, match="trace=1"):
        fp.Channel.from_choi(choi_of(DAMPING) / 2, (2, 2))


@pytest.mark.parametrize("dim", [2, 3])
def test_projection_is_the_nearest_channel(tmp_path, dim):
    rng = np.random.default_rng(dim)
    error = 2e-3 * gaussian(rng, dim**2, dim**2)
    measured = choi_of(random_kraus(rng, dim)) + error + error.conj().T
    path = write(tmp_path, ".npy", choi=measured)
    with pytest.raises(fp.InputError, match=r"CPTP.*, by 0\.0\d+.*project"):
        fp.read_channel(path)
    choi = cp.Variable(measured.shape, hermitian=True)
    constraints = [choi >> 0, cp.partial_trace(choi, (dim, dim), 1) == np.eye(dim)]
    distance = cp.Problem(cp.Minimize(cp.norm(choi - measured, "fro")), constraints).solve(
        "CLARABEL"
    )
    with pytest.warns(UserWarning, match=f"distance of {distance:.3g}"):
        nearest = fp.read_channel(path, project=True).choi()
    assert_cptp(nearest, (dim, dim), atol=1e-13)
    assert np.linalg.norm(nearest - measured) == pytest.approx(distance, abs=1e-7)


def test_projection_neither_guesses_an_order_nor_hides_a_wrong_one(tmp_path):
    noisy = choi_of([ROTATION]) + 1e-3 * np.random.default_rng(0).standard_normal((4, 4))
    with pytest.raises(fp.InputError, match="ambiguous"):
        fp.read_channel(write(tmp_path, ".npy", j=noisy), project=True)
    reset = choi_of(np.eye(4)[:2].reshape(2, 2, 2), "output-first")
    with pytest.raises(fp.InputError, match="too far"):
        fp.Channel.from_choi(reset, project=True)


SAMPLES = [
    encoded(suffix, **fields)
    for suffix in (".npy", ".npz", ".json", ".csv")
    for fields in ({"kraus": DAMPING}, {"choi": choi_of(DAMPING), "dims": [2, 2], "trace": "d"})
]


@settings(max_examples=400)
@given(st.sampled_from(SAMPLES), edits, st.booleans())
def test_damage_gives_only_our_errors(tmp_path, sample, changes, project):
    with only_our_errors():
        channel = fp.read_channel(write(tmp_path, "", damaged(sample, changes)), project=project)
        assert_cptp(channel.choi(), channel.dims, atol=2e-9)


@settings(max_examples=4)
@given(edits)
def test_damaged_matlab_files(tmp_path, changes):
    data = encoded(".mat", kraus=DAMPING)
    with only_our_errors():
        channel = fp.read_channel(
            write(tmp_path, ".mat", data[:128] + damaged(data[128:], changes))
        )
        assert_cptp(channel.choi(), channel.dims, atol=2e-9)


@settings(max_examples=200)
@given(
    st.sampled_from(
        [
            "amplitude-damping:survival=0.5+depolarizing:error=1e-1,dim=2",
            "thermal-relaxation:t1=50us,t2=70us,duration=1us,excited=0.1",
            "pauli:x=0.1,z=1/3",
        ]
    ),
    edits,
)
def test_damaged_specs(tmp_path, spec, changes):
    with only_our_errors():
        text = damaged(spec.encode(), changes).decode(errors="replace")
        channel = parse_noise(text, base=tmp_path)
        assert_cptp(channel.choi(), channel.dims)
