"""A saved local protocol verifies only if it is one, and attains what it claims."""

import copy
from pathlib import Path

import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.io.document import read_document, write_document
from tests.families.local.laboratories import run_exactly
from tests.families.local.simulation import PSI, assert_outputs, werner, with_product

SAVED = Path(__file__).parent / "saved"


@pytest.fixture(scope="module")
def records(tmp_path_factory):
    path = tmp_path_factory.mktemp("local") / "saved.npz"
    results = {
        "mixed": fp.solve(werner(0.775), "locc", copies=3, success=0.7),
        "filter": fp.solve(with_product(0.7, PSI, 3), "locc", success=0.3),
        "named": fp.solve(werner(0.775), "recurrence", copies=8),
    }
    fp.save_result(results, path)
    assert fp.verify(path).keys() == results.keys()
    return read_document(path)[0]


@pytest.mark.parametrize(
    ("name", "key", "change", "message"),
    [
        ("mixed", "weights", lambda w: 1.1 * w, "not probabilities"),
        ("mixed", "weights", lambda w: w[::-1], "succeeds with probability"),
        ("mixed", "plans", lambda p: np.zeros((2, 3), int), "from 1 to 3 pairs"),
        ("mixed", "0.outcomes", lambda o: o[[0] * len(o)], "not distinct"),
        ("mixed", "0.outcomes", lambda o: o + 7, "unknown"),
        ("mixed", "0.gates", lambda g: g + 5, "not a Clifford circuit"),
        ("mixed", "0.frames", lambda f: 2 * f, "not unitary"),
        ("mixed", "0.resets", lambda r: ~r, "fidelity is saved as"),
        ("mixed", "0.sizes", lambda s: s + 40, "too large"),
        ("filter", "0.alice", lambda a: 1.001 * a, "preserve the trace"),
        ("filter", "0.bob", lambda b: b[:, :1], "malformed"),
        ("filter", "0.corrections", lambda c: c * [1, 0.5], "not unitary"),
        ("filter", "least_success", lambda s: 0.5, "less often"),
        ("filter", "least_success", lambda s: 0.2, "upper bound is saved as"),
        ("named", "success", lambda s: 1.01 * s, "succeeds with probability"),
    ],
)
def test_an_altered_protocol_fails(records, tmp_path, name, key, change, message):
    record = copy.deepcopy(records[name])
    places = record, record["certificate"]["points"], record["certificate"]["layout"]
    [place] = [place for place in places if key in place]
    place[key] = change(place[key])
    write_document(tmp_path / "altered.npz", {name: record})
    with pytest.raises(fp.VerificationError, match=message):
        fp.verify(tmp_path / "altered.npz")


def test_noiseless_results_of_the_release_verify():
    verified = fp.verify(SAVED / "ef72533-noiseless.npz")
    assert len(verified) == 8
    assert min(each.fidelity for each in verified.values()) > 1 - 1e-10


@pytest.mark.parametrize(
    "name", ["coin", "filter", pytest.param("ensemble", marks=pytest.mark.slow)]
)
def test_protocols_of_the_release_get_circuits(name):
    # The release itself could not synthesise the last.
    result = fp.load_result(SAVED / "ef72533-found.npz", name)
    assert_outputs(result, run_exactly(result))
