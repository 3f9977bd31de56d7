import csv
import io
import math
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fapure_jax as fp
from fapure_jax.readers.arithmetic import to_number
from fapure_jax.readers.decode import decode, parse_json
from fapure_jax.text import csv_text
from fapure_jax.writing import atomic_writer, require_writable
from fapure_sdp.limits import MAX_FILE_BYTES, MAX_NESTING
from tests.readers.support import encoded, write


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, end):
    assert decode(f"label,θ{end}é,1{end}".encode(encoding)) == "label,θ\né,1\n"


def test_a_code_page_is_not_guessed_silently():
    with pytest.warns(UserWarning, match="Line 2 is not UTF-8"):
        assert decode("a\né".encode("cp1252")) == "a\né"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.5+0.5j", 0.5 + 0.5j),
        (" 0.5 - 0.5I ", 0.5 - 0.5j),
        ("(1e-1+2E+0j)", 0.1 + 2j),
        ("-i", -1j),
        ("0.6+0.8*im", 0.6 + 0.8j),
        ("−０.5", -0.5),
        ("25%", 0.25),
        ("1/4", 0.25),
        ("3π/4", 3 * math.pi / 4),
        ("1/√2", 1 / math.sqrt(2)),
        ("-i/sqrt(2)", -1j / math.sqrt(2)),
    ],
)
def test_numbers_as_typed(text, value):
    assert to_number(text) == pytest.approx(value, abs=1e-15)


@pytest.mark.parametrize(
    "text", ["", "+", "1+1", "1 000", "1_0", "(0.8)", "0.8-", "1/0", "2²", "__import__('os')"]
)
def test_anything_else_is_no_number(text):
    assert to_number(text) is None


@settings(max_examples=100)
@given(st.complex_numbers(allow_nan=False, allow_infinity=False))
def test_numbers_round_trip(value):
    assert to_number(repr(value)) == to_number(repr(value).replace("j", "i")) == value


@pytest.mark.parametrize("label", ["=1+1", "+1", "-1", "@A1", " =1", "\t=1", "a;=1+1", "a\r=1"])
@pytest.mark.parametrize("separator", [",", ";"])
def test_no_cell_becomes_a_formula(label, separator):
    text = csv_text([[label, -0.5]])
    [cells] = csv.reader(io.StringIO(text, newline=""), delimiter=separator)
    assert label in cells[0] and not cells[0].lstrip().startswith(("=", "+", "-", "@"))
    assert text.endswith(",-0.5\n")


def test_limits_on_size_and_nesting(tmp_path):
    with (tmp_path / "big").open("wb") as file:
        file.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(fp.LimitError, match="size limit"):
        fp.read_states(tmp_path / "big")
    assert parse_json('["' + "[" * 99 + '"]') == ["[" * 99]
    with pytest.raises(fp.LimitError, match=f"{MAX_NESTING} levels"):
        parse_json("[" * 100_000)


def test_sizes_that_a_file_claims_take_no_memory(tmp_path):
    lying = encoded(".npy", a=np.eye(2)).replace(b"(2, 2), }" + b" " * 12, b"(9999999, 9999999), }")
    with pytest.raises(fp.InputError, match="promises"):
        fp.read_states(write(tmp_path, ".npy", lying))
    with zipfile.ZipFile(tmp_path / "bomb.npz", "w") as archive:
        archive.writestr("a.npy", b"0")
        archive.filelist[0].file_size = MAX_FILE_BYTES + 1
    with pytest.raises(fp.LimitError, match="size limit"):
        fp.read_states(tmp_path / "bomb.npz")


@pytest.mark.parametrize("suffix", [".npy", ".npz"])
def test_nothing_is_unpickled(tmp_path, suffix):
    class Trap:
        def __reduce__(self):
            return open, (str(tmp_path / "sprung"), "w")

    path = write(tmp_path, suffix, kraus=np.array([Trap()], object))
    for reader in (fp.read_channel, fp.read_states, fp.read_density_matrices, fp.load_result):
        with pytest.raises(fp.InputError):
            reader(path)
    assert not (tmp_path / "sprung").exists()


def test_a_failed_write_keeps_the_old_file(tmp_path):
    path = write(tmp_path, ".txt", "old")
    with pytest.raises(OSError, match="full"), atomic_writer(path) as file:
        file.write(b"new")
        raise OSError("full")
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_unwritable_paths(tmp_path):
    for path, cause in ((tmp_path, "is a directory"), (tmp_path / "a" / "b", "no directory")):
        with pytest.raises(fp.InputError, match=cause):
            require_writable(path)
