import copy
import functools
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fapure_jax as fp
from fapure_jax.io.document import read_document, write_document
from tests.readers.support import damaged, edits, only_our_errors, write
from tests.support import random_task, seeds

STORED = Path(__file__).parent / "saved" / "version1.npz"
RECORDS = read_document(STORED)[0]


def rewritten(folder, name, change, suffix=".npz"):
    """A stored result after a change, under a checksum that matches the change."""
    record = copy.deepcopy(RECORDS[name])
    change(record)
    write_document(folder / f"changed{suffix}", {name: record})
    return folder / f"changed{suffix}"


def setting(place, value):
    def change(record):
        *parents, last = (int(key) if key.isdigit() else key for key in place.split("/"))
        parent = functools.reduce(lambda tree, key: tree[key], parents, record)
        parent[last] = value(parent[last]) if callable(value) else value

    return change


@pytest.mark.parametrize("suffix", [".npz", ".json"])
@given(seeds)
def test_round_trips(tmp_path, suffix, seed):
    pre = [fp.RotationY(seed % 7 / 2), fp.Unitary([seed % 5, 1, 2]), fp.bit_flip(error=0.1)]
    result = fp.solve(random_task(seed), "none", pre=pre[seed % 3])
    fp.save_result(result, tmp_path / f"result{suffix}")
    loaded = fp.load_result(tmp_path / f"result{suffix}")
    assert loaded.summary() == result.summary() and type(loaded.pre) is type(result.pre)
    np.testing.assert_allclose(loaded.by_state, result.by_state, atol=1e-14)


@pytest.mark.parametrize("name", RECORDS)
def test_any_form_with_altered_bounds_or_points_fails(tmp_path, name):
    changes = [
        lambda record: record.update({k: record[k] + 1e-9 for k in ("fidelity", "upper")}),
        setting("fidelity", lambda value: value - 1e-9),
        setting("status", {"optimal": "best found", "best found": "optimal"}.get),
    ]
    points = RECORDS[name]["certificate"]["points"]
    for point in {"primal", "dual", "factors", "duals", "encoder", "bound.dual"} & set(points):
        nudge = np.random.default_rng(0).uniform(0.9, 1, points[point].shape)
        changes.append(setting(f"certificate/points/{point}", points[point] * nudge + nudge / 99))
    for change in changes:
        with pytest.raises(fp.VerificationError):
            fp.verify(rewritten(tmp_path, name, change))
    assert fp.verify(rewritten(tmp_path, name, lambda record: None))[name].status


@pytest.mark.parametrize(
    ("name", "place", "value"),
    [
        ("spin", "task/noise/0/parameters", np.array(0.6001)),
        ("spin", "task/noise/0/kind", "bit-flip"),
        ("spin", "task/noise/0/parameters", np.array(1.5)),
        ("spin", "task/states", fp.x_states([0.3, 0.91])),
        ("spin", "task/states", lambda kets: 1.001 * kets),
        ("spin", "task/weights", np.array([0.6, 0.4])),
        ("spin", "settings/copies", 11),
        ("spin", "settings/copies", 13),
        ("spin", "settings/protocol", "ns"),
        ("spin", "settings/tol", 1e-14),
        ("searched", "pre/0/parameters", np.array(0.0)),
        ("searched", "pre", None),
        ("qutrit", "pre/0/parameters", lambda angles: angles + 0.01),
        ("probabilistic", "success", 0.5),
        ("measured", "task/measured", lambda states: states[::-1]),
        ("none", "success", 0.5),
        ("ppt-ns", "settings/protocol", "ppt"),
        ("ea", "settings/memory", 3),
        ("fha", "settings/protocol", "fca"),
        ("dejmps", "success", 0.9),
        ("dejmps", "task/placement", "before-gate"),
        ("rains", "settings/ppt_failure", False),
        ("rains", "task/distributed", False),
        ("superchannels", "settings/protocol", "ns"),
        ("superchannels", "settings/protocol", "postp"),
        ("superchannels", "settings/as_written", True),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_an_altered_task_or_claim_fails(tmp_path, name, place, value):
    path = rewritten(tmp_path, name, setting(place, value))
    for reader in (fp.verify, fp.load_result):
        with pytest.raises(fp.VerificationError):
            reader(path)


def test_the_checksum_covers_the_rest(tmp_path):
    path = rewritten(tmp_path, "spin", lambda record: None, ".json")
    document = json.loads(path.read_text())
    path.write_text(json.dumps(document, indent=1, sort_keys=True), encoding="utf-16")
    assert fp.verify(path)["spin"].copies == 12
    document["results"]["spin"]["solver"] = "another"
    path.write_text(json.dumps(document))
    with pytest.raises(fp.VerificationError, match="checksum"):
        fp.verify(path)
    path.write_text(json.dumps(document | {"version": 3}))
    with pytest.raises(fp.InputError, match=r"version 3.*Upgrade"):
        fp.verify(path)


def places(tree, prefix=""):
    items = tree.items() if isinstance(tree, dict) else enumerate(tree)
    for key, value in items:
        yield f"{prefix}{key}"
        if isinstance(value, dict | list):
            yield from places(value, f"{prefix}{key}/")


SMALL = ["none", "probabilistic", "haar", "measured", "ea", "dejmps", "isotropic", "channels"]
WRONG = [None, -1, 0, 7, 1e300, "x", [], [[]], {}, True, np.array(np.nan), np.ones((2, 2)) * 1j]


@settings(max_examples=300)
@given(st.sampled_from([(n, p) for n in SMALL for p in places(RECORDS[n])]), st.sampled_from(WRONG))
def test_any_wrong_field_gives_only_our_errors(tmp_path, field, value):
    path = rewritten(tmp_path, field[0], setting(field[1], value))
    with only_our_errors():
        assert fp.load_result(path).fidelity == RECORDS[field[0]]["fidelity"]


@settings(max_examples=100)
@given(st.sampled_from([".npz", ".json"]), edits)
def test_damage_gives_only_our_errors(tmp_path, suffix, changes):
    data = rewritten(tmp_path, "haar", lambda record: None, suffix).read_bytes()
    with only_our_errors():
        result = fp.load_result(write(tmp_path, suffix, damaged(data, changes)))
        assert result.fidelity == RECORDS["haar"]["fidelity"]
