import subprocess
import warnings

import numpy as np
import pytest
import scipy.io
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import fapure_jax as fp
from fapure_jax.readers.study_file import read_study
from tests.studies.support import damped

CLEAN = """\
states = "x:0.3,0.9"
noise = "amplitude-damping"
protocol = "none"
optimize = false
tol = 0.001

[over]
survival = [0.25, 0.5]
angle = {start = -0.5, stop = 0.5, points = 3}
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "study.toml"

    def read(data):
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return read_study(path)

    read.directory = path.parent
    return read


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("\n", "  \n\n ").replace('"none"', '" none "'),
        CLEAN.upper(),
        CLEAN.replace("false", "False").replace('"none"', "“none”"),
        "Noise sweep, for Anna's talk\n\n" + CLEAN,
        CLEAN.replace("[0.25, 0.5]", "[0,25; 0,5]").replace("0.001", "0,001"),
        CLEAN.replace("-0.5, stop = 0.5,", "-0,5; stop = 0,5;"),
        CLEAN.replace("points = 3", "step = 0.5").replace("[0.25, 0.5]", '["1/4", "50%"]'),
    ],
)
def test_files_as_people_save_them(data, read):
    over = {"survival": [0.25, 0.5], "angle": [-0.5, 0.0, 0.5]}
    expected = fp.sweep(damped(1), "none", over=over, tol=1e-3)
    xr.testing.assert_identical(fp.sweep(**read(data)), expected)


def test_placeholders_lists_and_files_beside_the_study(read):
    np.save(read.directory / "flip.npy", fp.bit_flip(error=0.1).kraus())
    arguments = read("""
        states = "x:{x},0.9"
        protocol = "none"
        [over]
        x = [0.2, 0.3]
        noise = {file = "flip.npy", model = "pauli:x={p}"}
        p = [0.1, 0.2]
        pre = ["none", "ry:{x}"]
    """)
    study = fp.sweep(**arguments).fidelity
    np.testing.assert_allclose(study.sel(noise="file", p=0.2), study.sel(noise="model", p=0.1))
    task = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.bit_flip(error=0.2))
    expected = fp.solve(task, "none", pre=fp.RotationY(0.3)).fidelity
    assert study.sel(x=0.3, noise="model", p=0.2, pre="ry:{x}") == pytest.approx(expected)


def test_a_grid_may_start_in_a_corner_that_is_invalid(read):
    arguments = read("""
        states = "bb84"
        noise = "thermal-relaxation:t1={t1},t2={t2},duration=10"
        protocol = "none"
        pre = "ry:0.1"
        over = {t1 = [20, 50], t2 = [50, 90]}
    """)
    with pytest.warns(UserWarning, match="t2 must be at most"):
        study = fp.sweep(**arguments)
    assert study.status.values.tolist() == [["invalid"] * 2, ["optimal"] * 2]


def test_a_matlab_file_starts_one_process_for_a_whole_study(read, monkeypatch):
    calls, run = [], subprocess.run
    monkeypatch.setattr(subprocess, "run", lambda *a, **k: calls.append(a) or run(*a, **k))
    scipy.io.savemat(read.directory / "lab.mat", {"kets": [[1, 0], [0, 1], [0, -1]]})
    text = 'states = "lab.mat"\nnoise = "pauli:x={p}"\nprotocol = "none"\nover.p = [0.1, 0.2]'
    arguments = read(text)
    assert [arguments["task"](p=p).states.shape for p in (0.1, 0.2)] == [(3, 2)] * 2
    assert len(calls) == 1


def test_an_axis_gives_the_strength_beside_other_parameters(read):
    text = 'states = "haar"\nnoise = "depolarizing:dim=3"\nprotocol = "none"\nover.error = [0.3]'
    assert fp.sweep(**read(text)).fidelity.item() == pytest.approx(0.8)


def test_a_family_that_nothing_searches_gets_a_warning(read, recwarn):
    text = 'states = "bb84"\nnoise = "bit-flip"\npre = "ry"\nover.error = [0.3]\n'
    read(text + "optimize = true"), read(text + "over.angle = [1]")
    assert not recwarn
    with pytest.warns(UserWarning, match="Nothing searches ry.*optimize = true"):
        read(text)


def test_each_party_has_its_own_specs(read):
    arguments = read("""
        states = "phi+"
        noise = "amplitude-damping"
        noise_b = "bit-flip:error=0.1"
        pre_b = "ry:0.3"
        protocol = "none"
        over.survival_a = [0.4]
    """)
    task = fp.DistributedTask(fp.amplitude_damping(survival=0.4), fp.bit_flip(error=0.1))
    expected = fp.solve(task, "none", pre=(None, fp.RotationY(0.3))).fidelity
    assert fp.sweep(**arguments).fidelity.item() == pytest.approx(expected, abs=1e-14)


@pytest.mark.parametrize(
    ("axis", "values"),
    [
        ("angle = {start = 0, stop = 0.35, step = 0.1}", [0, 0.1, 0.2, 0.3]),
        ("angle = {start = 0.3, stop = -0.3, step = -0.3}", [0.3, 0, -0.3]),
        ("angle = ['90deg', 'pi']", [np.pi / 2, np.pi]),
        ("success = {start = 0.01, stop = 1, points = 3, scale = 'log'}", [0.01, 0.1, 1]),
        ("copies = {start = 2, stop = 4}", [2, 3, 4]),
        ("copies = [1,2,3]", [1, 2, 3]),
    ],
)
def test_ranges(axis, values, read):
    (found,) = read(f'states = "bb84"\nnoise = "bit-flip:error=0"\n[over]\n{axis}')["over"].values()
    assert found == values


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("protocol =", "protocl =", "Did you mean 'protocol'"),
        ('states = "x:0.3,0.9"', 'states: "bb84"', "line 1"),
        ('states = "x:0.3,0.9"', "", "needs states"),
        ('"none"', "none", "needs quotes"),
        ("tol =", "copies = [1, 2]\ntol =", "copies belongs under"),
        ("tol =", "error = 0.5\ntol =", "error belongs under"),
        ("tol =", "TOL = 1\ntol =", "given twice"),
        ("tol =", "format_version = 2\ntol =", "later release"),
        ("[0.25, 0.5]", "[0,25, 0,5]", "decimal commas"),
        ("[0.25, 0.5]", "0.5", "must be a list"),
        ("[0.25, 0.5]", "[0.5]\ncopies = 2", "belongs above"),
        ("[0.25, 0.5]", "[0.5]\nprotocol = ['none']", "both a setting and an axis"),
        ("[0.25, 0.5]", "[0.5]\npre = ['ry', 'unitry']", "Did you mean 'unitary'"),
        ("[0.25, 0.5]", "[" * 100 + "]" * 100, "nest past"),
        ("points = 3", "points = 1e12", "past the limit"),
        ("points = 3", "step = 1e-290", "past the limit"),
        ("points = 3", "step = 0", "must lead"),
        ("points = 3", "point = 3", "Did you mean 'points'"),
        ("0.3,0.9", "{y}", "placeholder 'y'"),
        ("amplitude-damping", r"data\noise.npy", "single quotes"),
        ("amplitude-damping", r"C:\data\kraus.npy", "single quotes"),
    ],
)
def test_mistakes_are_named(old, new, message, read):
    with pytest.raises(fp.InputError, match=rf"study\.toml: .*{message}"):
        read(CLEAN.replace(old, new))


def test_a_strength_is_never_made_up_for_the_other_party(read):
    text = CLEAN.replace("x:0.3,0.9", "phi+").replace("survival =", "survival_a =")
    with pytest.raises(fp.InputError, match="needs a value"):
        fp.sweep(**read(text))


@settings(max_examples=30)
@given(st.lists(st.floats(-1e6, 1e6), min_size=1, max_size=20, unique=True))
def test_lists_round_trip(read, angles):
    text = f'states = "bb84"\nnoise = "bit-flip:error=0"\n[over]\nangle = {angles}'
    assert read(text)["over"]["angle"] == angles


@settings(max_examples=200)
@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 12),
    st.one_of(st.binary(max_size=4), st.text("[]{}=,;.\"'\n\\#-0e9 ", max_size=4).map(str.encode)),
)
def test_damaged_files_give_only_our_errors(read, start, length, inserted):
    data = CLEAN.encode()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            study = fp.sweep(**read(data[:start] + inserted + data[start + length :]))
        except fp.InputError as error:
            assert str(error)
        else:
            assert (study.fidelity.fillna(0) <= 1).all()
