import contextlib
import csv
import errno
import json
import os
import shutil
import signal

import filelock
import numpy as np
import pytest
import xarray as xr

import fapure_jax as fp
from fapure_jax.studies.chunk import Chunk
from fapure_jax.studies.outcomes import Status
from tests.studies.support import OVER, chunk_files, damped


def run(out, **changes):
    arguments = {"task": damped(), "over": OVER, "chunk_size": 40, "workers": 1} | changes
    return fp.sweep(**arguments, out=out)


@pytest.fixture
def solved(monkeypatch):
    """The number of points in each chunk that is solved."""
    counts, solve = [], Chunk.solve
    monkeypatch.setattr(Chunk, "solve", lambda chunk: counts.append(len(chunk)) or solve(chunk))
    return counts


def test_the_files_hold_the_study_and_its_format(tmp_path):
    study = run(tmp_path)
    xr.testing.assert_identical(fp.load_study(tmp_path), study)
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "results.nc", engine="h5netcdf"), study)
    with (tmp_path / "results.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["upper"]) for row in rows] == study.upper.values.ravel().tolist()
    assert float(rows[17]["angle"]) == OVER["angle"][2]
    assert float(rows[17]["baseline"]) == study.baseline[1]
    manifest = json.loads((tmp_path / "study.json").read_text())
    assert manifest["format_version"] == study.format_version == int(rows[0]["format_version"]) == 1
    assert manifest["versions"][0]["numpy"] == np.__version__
    shutil.rmtree(tmp_path / "chunks")
    xr.testing.assert_identical(fp.load_study(tmp_path), study)


def test_only_missing_and_damaged_chunks_are_solved_again(tmp_path, solved):
    whole = run(tmp_path / "study")
    run(tmp_path / "other", tol=1e-8, over=OVER | {"angle": OVER["angle"] / 2})
    files = chunk_files(tmp_path / "study")
    files[0].unlink()
    files[1].write_bytes(files[1].read_bytes()[:-100])
    files[2].write_bytes(b"")
    flipped = bytearray(files[3].read_bytes())
    flipped[flipped.index(b"fidelity.npy") + 150] ^= 1
    files[3].write_bytes(flipped)
    shutil.copy(chunk_files(tmp_path / "other")[4], files[4])
    assert (fp.load_study(tmp_path / "study").status == "pending").sum() == 200
    solved.clear()
    xr.testing.assert_identical(run(tmp_path / "study", chunk_size=33), whole)
    assert sum(solved) == 200
    xr.testing.assert_identical(run(tmp_path / "study"), whole)
    assert sum(solved) == 200


@pytest.mark.parametrize("writes", [0, 4, 10, 11])
def test_a_full_disk_loses_only_the_file_being_written(writes, tmp_path, monkeypatch, solved):
    allowed = iter(range(writes))

    def sync(_):
        if next(allowed, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(fp.FapureError, match="No space left"):
        patch.setattr(os, "fsync", sync)
        run(tmp_path)
    assert not list(tmp_path.rglob("*.partial"))
    resumed = run(tmp_path)
    assert sum(solved) <= resumed.baseline.size + resumed.status.size + 40
    xr.testing.assert_identical(resumed, run(None))


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"tol": 1e-6}, "tol"),
        ({"copies": 2}, "copies"),
        ({"success": 0.5}, "success"),
        ({"baseline": "no-pre"}, "baseline"),
        ({"task": fp.GlobalTask(fp.x_states([0.3, 0.9001]), damped().noise)}, "task"),
        ({"task": fp.GlobalTask(damped().states, fp.bit_flip(survival=0.5))}, "task"),
        ({"over": OVER | {"angle": [0]}}, "axis angle"),
        ({"over": dict(reversed(OVER.items()))}, "list of axes"),
    ],
)
def test_other_settings_are_refused(changes, named, tmp_path):
    study = run(tmp_path)
    with pytest.raises(fp.InputError, match=f"other settings .*{named}"):
        run(tmp_path, **changes)
    xr.testing.assert_identical(fp.load_study(tmp_path), study)


def test_a_ctrl_c_whose_exception_is_dropped_still_stops_the_study(tmp_path, monkeypatch):
    def solve(chunk, solve=Chunk.solve):
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return solve(chunk)

    monkeypatch.setattr(Chunk, "solve", solve)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path)
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def test_a_second_run_is_refused_while_the_first_holds_the_directory(tmp_path):
    with filelock.FileLock(tmp_path / ".lock"), pytest.raises(fp.InputError, match="Another run"):
        run(tmp_path)
    assert not (tmp_path / "study.json").exists()


def test_a_users_own_files_are_left_alone(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(fp.InputError, match="would be overwritten"):
        run(tmp_path)
    with pytest.raises(fp.InputError, match="Cannot keep a study"):
        run(tmp_path / "results.csv")
    assert (tmp_path / "results.csv").read_text() == "mine"


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"format_version": 2}', "Upgrade"), ('{"format', "damaged"), ("[]", "damaged")],
)
def test_unreadable_manifests(text, message, tmp_path):
    with pytest.raises(fp.InputError, match="not a study"):
        fp.load_study(tmp_path)
    (tmp_path / "study.json").write_text(text)
    for call in fp.load_study, run:
        with pytest.raises(fp.InputError, match=message):
            call(tmp_path)


def test_labels_stay_text(tmp_path):
    labels = ["=1+1", "@x", 'a,"b"\nç']
    over = {"states": dict.fromkeys(labels, fp.bb84()), "angle": [-1.0]}
    run(tmp_path, protocol="none", over=over)
    with (tmp_path / "results.csv").open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert [row["states"] for row in rows] == ["'=1+1", "'@x", labels[2]]
    assert rows[0]["angle"] == "-1.0"
    assert fp.load_study(tmp_path).states.values.tolist() == labels


@pytest.mark.parametrize("copies", [[300, 1, 2], [1, 300, 2]])
def test_resuming_tries_again_what_was_refused_for_memory(copies, tmp_path, monkeypatch):
    task = fp.GlobalTask(fp.x_states([0.3, 0.9]), fp.amplitude_damping(survival=0.5))
    asked = {"over": {"copies": copies}, "out": tmp_path, "workers": 1, "progress": False}
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match="of memory"):
        patch.setenv("FAPURE_MEMORY_GB", "0.0002")
        refused = fp.sweep(task, **asked).status
    assert refused.sel(copies=[1, 2, 300]).values.tolist() == ["optimal", "optimal", "failed"]
    assert set(fp.sweep(task, **asked).status.values) == {"optimal"}


@pytest.mark.parametrize("refused", [[0], [1], [0, 1, 2]])
def test_resuming_keeps_the_rest_of_such_a_chunk(refused, tmp_path):
    task = fp.GlobalTask(fp.bb84(), fp.amplitude_damping(survival=0.5))
    asked = {"over": {"survival": [0.2, 0.4, 0.6]}, "out": tmp_path, "chunk_size": 3, "workers": 1}
    right = fp.sweep(task, **asked).fidelity.values
    [path] = (tmp_path / "chunks").glob("points-*")
    chunk = dict(np.load(path))
    chunk["fidelity"][:], chunk["message"] = 0.25, np.array(3 * ["MemoryError: "])
    chunk["status"][refused] = Status.FAILED
    np.savez(path, **chunk)
    for _ in "resumed", "read again":
        expected = np.where(np.isin(range(3), refused), right, 0.25)
        np.testing.assert_allclose(fp.sweep(task, **asked).fidelity, expected, atol=1e-8)
