"""Results of many copies that version 0.1.0 saved, with `longdouble` of 80 and of 64 bits."""

from pathlib import Path

import numpy as np
import pytest

import fapure_jax as fp
from fapure_jax.io.document import read_document, write_document

SAVED = Path(__file__).parent / "saved"
CASES = [("80", "ten states"), ("80", "a million"), ("64", "ten states")]


@pytest.mark.parametrize("longdouble", [np.longdouble, np.float64])
@pytest.mark.parametrize(("bits", "name"), CASES)
def test_they_open_whatever_longdouble_is(monkeypatch, longdouble, bits, name):
    path = SAVED / f"many-copies-{bits}-bit.npz"
    record = read_document(path)[0][name]
    monkeypatch.setattr(np, "longdouble", longdouble)
    result = fp.load_result(path, name)
    assert (result.fidelity, result.upper) == (record["fidelity"], record["upper"])


@pytest.mark.parametrize(
    ("bits", "name", "shift"),
    [("80", "ten states", 2e-10), ("64", "ten states", 2e-10), ("80", "a million", 1e-6)],
)
def test_altered_bounds_still_fail(tmp_path, bits, name, shift):
    record = read_document(SAVED / f"many-copies-{bits}-bit.npz")[0][name]
    record["fidelity"] += shift
    write_document(tmp_path / "altered.npz", {name: record})
    with pytest.raises(fp.VerificationError, match="saved as"):
        fp.verify(tmp_path / "altered.npz")
