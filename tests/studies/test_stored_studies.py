"""The study directories and study files of version 0.1.0 open and resume."""

import json
import shutil

import numpy as np
import pytest
import xarray as xr

import fapure_jax as fp
from fapure_jax.cli.main import main
from fapure_jax.studies.chunk import Chunk
from tests.studies.stored import SAVED, STUDIES

NUMBERS = ["fidelity", "upper", "success_probability", "baseline", "gain"]


def copied(tmp_path, name, stage):
    return shutil.copytree(SAVED / name / stage, tmp_path / stage)


def chunks(directory):
    return {path.name: path.read_bytes() for path in (directory / "chunks").iterdir()}


def assert_same(study, name, atol):
    """Against the netCDF file that version 0.1.0 wrote, read without the library."""
    expected = xr.load_dataset(SAVED / name / "finished" / "results.nc", engine="h5netcdf")
    assert set(expected.variables) <= set(study.variables)
    for variable in [*expected.coords, "status", "verdict"]:
        assert study[variable].values.tolist() == expected[variable].values.tolist()
    for variable in {*NUMBERS, "refined_gain"} & set(expected.variables):
        np.testing.assert_allclose(study[variable], expected[variable], rtol=0, atol=atol)


@pytest.mark.parametrize("name", STUDIES)
def test_a_finished_study_opens_and_has_nothing_left_to_solve(tmp_path, monkeypatch, name):
    out = copied(tmp_path, name, "finished")
    assert_same(fp.load_study(out), name, atol=0)
    monkeypatch.setattr(Chunk, "solve", lambda _: pytest.fail("A stored point was solved again."))
    STUDIES[name](out, 3)
    assert chunks(out) == chunks(SAVED / name / "finished")
    assert_same(fp.load_study(out), name, atol=0)


@pytest.mark.parametrize("name", STUDIES)
def test_a_halted_study_resumes_to_the_same_values(tmp_path, name):
    out = copied(tmp_path, name, "halted")
    before = fp.load_study(out)
    assert 0 < (before.status == "pending").sum() < before.status.size
    STUDIES[name](out, 3)
    assert chunks(SAVED / name / "halted").items() < chunks(out).items()
    assert_same(fp.load_study(out), name, atol=json.loads(before.settings)["tol"])


def test_a_halted_study_is_drawn(tmp_path):
    out = copied(tmp_path, "monte-carlo", "halted")
    assert main(["plot", str(out), "--quiet"]) == 0
    assert (out / "distribution.png").read_bytes().startswith(b"\x89PNG")
