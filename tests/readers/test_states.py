import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fapure_jax as fp
from tests.readers.support import damaged, edits, encoded, only_our_errors, projectors, write
from tests.support import random_kets, seeds

KETS = np.array([[1, 0], [0.6, 0.8j], [0.6, -0.8]])
CLEAN = "label,a0,a1,weight\nzero,1,0,0.5\ntwo words,0.6,0.8j,0.25\n=1+1,0.6,-0.8,0.25\n"
LABELS = ("zero", "two words", "=1+1")
THETA = 2 * np.arccos(0.6)


def assert_same_states(read, kets=KETS):
    np.testing.assert_allclose(projectors(read.states), projectors(kets), atol=1e-12)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").replace(",", "\t").encode("utf-16"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace("label,a0,a1,weight", "Label , A0,A1 ,WEIGHT").replace("j", "I"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n,,,\n\n"),
        "States of run 7, 2024\n\n" + CLEAN,
        "Run,7\nDate,2024-01-02\n" + CLEAN,
        CLEAN.replace("=1+1", "'=1+1").replace("0.25", "25%"),
        "weight,beta,alpha,name\n2,0,1,zero\n1,0.8i,0.6,two words\n1,-0.8,0.6,=1+1",
        "name,re0,im0,re1,im1,p\nzero,1,0,0,0,2\ntwo words,.6,0,0,.8,1\n=1+1,.6,0,-.8,0,1",
        "label,0,1,w\nzero,1,0,2\ntwo words,.6,.8j,1\n=1+1,.6,-.8,1",
        '# label x y z weight\nzero 0 0 1 2\n"two words" 0 .96 -.28 1\n=1+1 -.96 0 -.28 1',
        f"name,θ,φ,w\nzero,0,0,2\ntwo words,{THETA},pi/2,1\n=1+1,{THETA},pi,1",
        "name;Theta (deg);Phi (deg);w\nzero;0;0;2\n"
        f"two words;{np.degrees(THETA)};90;1\n=1+1;{np.degrees(THETA)};180°;1".replace(".", ","),
    ],
)
def test_tables_as_people_save_them(tmp_path, content):
    read = fp.read_states(write(tmp_path, ".csv", content))
    assert_same_states(read)
    np.testing.assert_allclose(read.weights, [0.5, 0.25, 0.25])
    assert read.labels == LABELS


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "content",
    [
        "1,0\n0.6,0.8j\n0.6,-0.8",
        "1 0\n0.6 0 + 0.8i\n0.6 -0.8",
        "1, 0\n0.6, 0 + 0.8i\n0.6, -0.8",
        "1 0\n0,6 0,8i\n0,6 -0,8",
        "My states for a test\n1\t0\n0,6\t0,8i\n0,6\t-0,8",
        '"1","0"\n"0,6","0,8i"\n"0,6","-0,8"',
        "[1, 0]\n[0.6, 0.8j]\n[0.6, -0.8]",
        ",0,1\n0,(1+0j),0j\n1,(0.6+0j),0.8j\n2,(0.6+0j),(-0.8+0j)",
        "0,1,0\n+i,0.6,0.8j\n-,0.6,-0.8",
        "Run 7\n1 0\n0.6 0.8j\n0.6 -0.8",
        "0,1,2\n0.0,0.0,1.0\n0.0,0.96,-0.28\n-0.96,0.0,-0.28",
        "up,down\n1,0\n0.6,0.8j\n0.6,-0.8",
        "0,0,1\n0,0.96,-0.28\n-0.96,0,-0.28",
        "[[[1, 0], [0, 0]], [[0.6, 0], [0, 0.8]], [[0.6, 0], [-0.8, 0]]]",
        '{"Kets": [[1, 0], [0.6, {"re": 0, "im": 0.8}], ["0.6", -0.8]]}',
        '{"real": [[1, 0], [0.6, 0], [0.6, -0.8]], "imag": [[0, 0], [0, 0.8], [0, 0]]}',
        '{"x": [0, 0, -0.96], "y": [0, 0.96, 0], "z": [1, -0.28, -0.28]}',
        '[{"ket": [1, 0]}, {"ket": [0.6, "0.8i"]}, {"ket": [0.6, -0.8]}]',
        encoded(".npy", a=projectors(KETS)),
        encoded(".npy", a=KETS[..., None]),
    ],
)
def test_forms_without_a_header(tmp_path, content):
    assert_same_states(fp.read_states(write(tmp_path, ".txt", content), dim=2))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("0,0,1\n1,0,0", "ambiguous: a Bloch vector, or qutrit"),
        ("0,0\n1.5708,0\n1.5708,3.1416", "ambiguous: amplitudes, or angles"),
        ("1,0,0.5\n0.6,0.8,0.5", "may be an index or a weight"),
        ("0,1\n1.0,0.0\n0.6,0.8", "0,1 may be a state, or may number the columns"),
        ("zero 1 O\none 0 1", "Line 1, column 3"),
        ("a0,a1,wieght\n1,0,1", "Did you mean 'weight'"),
        ("theta,phi\n90,0", "degrees"),
        ("theta_deg,phi\n90,3", "no unit"),
        ("a0,a2\n1,0", "leave some out"),
        ("a0,a1,x,y,z\n1,0,0,0,1", "only one of them"),
        ("a0,a1\n1,0\n0.6,O.8", "Line 3, column 2: 'O.8'"),
        ("0.6,O.8\n1,0", "Line 1, column 2"),
        ("a0,a1\n1,0\n0.6", "Line 3, column 2: a number is missing"),
        ("a0,a1\n1,0\n#DIV/0!,0.8", "Line 3, column 1: '#DIV/0!'"),
        ("1 0\n#N/A 0.8", "Line 2, column 1: '#N/A'"),
        ("label,a0,a1\nzero\0,1,0\n", "NUL or control bytes"),
        ("a0,a1\n1,nan", "not a finite number"),
        ("a0,a1\n0,6,0,8", "has no name"),
        ("a0;a1;w\n1;0;1,200\n0;1;900", "decimals or thousands"),
        ("name,a0,a1\nu,1,0\nd,0,1\nTotal,1,1", "row of totals"),
        ("a0,a1\n1,0\n0,0", "zero ket"),
        ("x,y,z\n0,0,0", "is zero"),
        ("a0,a1,w\n1,0,-1", "negative"),
        ("a0,a1\n", "no rows"),
        ("", "empty"),
        ('{"kets": [[1, 0]], "wieghts": [1]}', "Did you mean 'weights'"),
        ('{"kets": [[1, 0]], "kets": [[0, 1]]}', "twice"),
        ('{"kets": [[1, 0], [1]]}', "rectangular"),
        ('{"kets": [[1, 0]], "labels": ["a", "b"]}', "1 states but 2 labels"),
        (encoded(".npy", a=KETS.T), "its last axis, not its first"),
        (encoded(".npy", a=[np.eye(2) / 2]), "must be pure"),
        ("1,0\n" * 100_001, "past the limit"),
        ("1" + ",0" * 32, "past the limit"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_doubtful_files_name_the_cause(tmp_path, content, cause):
    with pytest.raises(fp.InputError, match=rf"file\.csv: .*{cause}"):
        fp.read_states(write(tmp_path, ".csv", content))


def test_options_settle_ambiguity(tmp_path):
    path = write(tmp_path, ".csv", "0,0,1\n1,0,0")
    assert_same_states(fp.read_states(path, form="bloch"), fp.bb84()[[0, 2]])
    assert_same_states(fp.read_states(path, dim=3), np.eye(3)[[2, 0]])
    path = write(tmp_path, ".csv", "0,0\n90,180")
    assert_same_states(fp.read_states(path, form="degrees"), fp.bb84()[[0, 3]])
    assert fp.read_states(path, form="degrees").states.dtype == float
    assert_same_states(fp.read_states(write(tmp_path, ".npy", a=KETS.T), stack="last"))
    assert_same_states(fp.read_states(write(tmp_path, ".csv", "x\n0,3\n1")), fp.x_states([0.3, 1]))


def test_digits_that_name_the_basis_and_digits_that_are_a_state(tmp_path):
    read = fp.read_states(write(tmp_path, ".csv", "00,01,10,11\n0.6,0,0,0.8"))
    assert read.states.tolist() == [[0.6, 0, 0, 0.8]]
    assert_same_states(fp.read_states(write(tmp_path, ".csv", "0,1\n0.707,0.707")), fp.bb84()[1:3])


def test_only_a_ket_far_from_normalised_warns(tmp_path, recwarn):
    assert_same_states(fp.read_states(write(tmp_path, ".csv", "0.707,0.707")), fp.bb84()[[2]])
    assert not recwarn
    with pytest.warns(UserWarning, match="norm 1.414"):
        assert_same_states(fp.read_states(write(tmp_path, ".csv", "1,1")), fp.bb84()[[2]])


def test_matlab_columns_and_labels(tmp_path):
    labels, cells = np.array(LABELS, object), np.empty(3, object)
    cells[:] = list(projectors(KETS))
    path = write(tmp_path, ".mat", psi=KETS.T, weights=[2, 1, 1], labels=labels, noisy=cells)
    # The cell array says nothing of the other arrays' axes, and takes no notice of them.
    np.testing.assert_allclose(fp.read_density_matrices(path, stack="last"), projectors(KETS))
    read = fp.read_states(path)
    assert_same_states(read)
    assert read.labels == LABELS and read.weights.tolist() == [0.5, 0.25, 0.25]


def test_pure_density_matrices_along_the_last_axis(tmp_path):
    matrices = np.moveaxis(projectors(KETS[[0, 2]].real), 0, -1)
    assert_same_states(fp.read_states(write(tmp_path, ".mat", states=matrices)), KETS[[0, 2]])


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".json", ".csv"])
@given(seeds, st.integers(1, 6), st.integers(2, 5))
def test_round_trips(tmp_path, suffix, seed, count, dim):
    rng = np.random.default_rng(seed)
    kets, weights = random_kets(rng, count, dim), rng.dirichlet(np.ones(count))
    read = fp.read_states(write(tmp_path, suffix, states=kets, weights=weights))
    np.testing.assert_allclose(read.states, kets, atol=1e-15)
    if suffix in (".npz", ".json"):
        np.testing.assert_allclose(read.weights, weights)
    noisy = 0.8 * projectors(kets) + 0.2 * np.eye(dim) / dim
    read = fp.read_density_matrices(write(tmp_path, suffix, noisy=noisy, targets=kets))
    np.testing.assert_allclose(read, noisy, atol=1e-15)


SAMPLES = [
    CLEAN,
    "Title\ntheta (deg);phi (deg);weight\n90,5;0;1\n45;30;2\n",
    "0 0 1\n0.6 0.8 0\n",
    json.dumps([{"label": "a", "bloch": [0, 0, 1], "weight": 1}] * 2),
    encoded(".json", states=KETS, weights=[1, 2, 3], labels=LABELS),
    encoded(".npy", a=KETS),
    encoded(".npz", kets=KETS, labels=LABELS, noisy=projectors(KETS)),
    encoded(".csv", a=projectors(KETS)),
]


@settings(max_examples=400)
@given(st.sampled_from(SAMPLES), edits)
def test_damage_gives_only_our_errors(tmp_path, sample, changes):
    data = sample.encode() if isinstance(sample, str) else sample
    path = write(tmp_path, ".dat", damaged(data, changes))
    with only_our_errors():
        np.testing.assert_allclose(np.linalg.norm(fp.read_states(path, dim=2).states, axis=1), 1)
    with only_our_errors():
        assert np.linalg.eigvalsh(fp.read_density_matrices(path, project=True)).min() > -1e-9


def test_unphysical_density_matrices(tmp_path):
    path = write(tmp_path, ".npy", rho=np.diag([1.02, -0.02]))
    with pytest.raises(fp.InputError, match=r"negative eigenvalue, by 0\.02.*project"):
        fp.read_density_matrices(path)
    with pytest.warns(UserWarning, match="distance of up to 0.0283"):
        nearest = fp.read_density_matrices(path, project=True)
    np.testing.assert_allclose(nearest, [np.diag([1, 0])], atol=1e-9)
