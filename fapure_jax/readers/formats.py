"""Which format a file is in, and its named arrays. Nothing is unpickled."""

import contextlib
import re
from typing import Any

import numpy as np

from fapure_jax.readers.arrays import Fields, as_fields
from fapure_jax.readers.cells import split_table
from fapure_jax.readers.decode import decode, parse_json, read_bytes
from fapure_jax.readers.literals import is_literal, parse_literals
from fapure_jax.readers.matlab import CELLS, LEFT_RIGHT, matlab_to_npz
from fapure_jax.readers.matrix_table import parse_matrix_table
from fapure_jax.readers.numpy_files import read_npy, read_npz
from fapure_jax.readers.octave import is_octave, parse_octave
from fapure_jax.readers.readings import Stored
from fapure_jax.readers.table import Table
from fapure_jax.writing import as_path
from fapure_sdp.errors import InputError, LimitError

_FOREIGN = {
    b"\x89HDF": "This is an HDF5 file. Save the arrays as .npz, or from MATLAB with '-v7'.",
    b"\xd0\xcf\x11\xe0": "This is an Excel workbook. Save the sheet as CSV.",
    b"\x80\x04\x95": "This is a pickle, which is never loaded. Save the arrays with numpy.savez.",
    b"\x80\x05\x95": "This is a pickle, which is never loaded. Save the arrays with numpy.savez.",
    b"\x1f\x8b": "The file is compressed. Unpack it first.",
    b"%%MatrixMarket": "This is a Matrix Market file. Save the dense matrix with numpy.save.",
    b"Octave-1-": "This is Octave's binary format. Save it with save('-v7', ...).",
}


def load(path: Any) -> Fields | Table:
    """A file's fields, or its rows if it is a table."""
    data, suffix = read_bytes(path), as_path(path).suffix.lower()
    for start, problem in _FOREIGN.items():
        if data.startswith(start):
            raise InputError(problem)
    if data.startswith(b"\x93NUMPY"):
        return {"": read_npy(data)}
    if data.startswith(b"PK\x03\x04"):
        arrays = read_npz(data)
        if {"format", "shape", "data"} < arrays.keys() and {"indices", "row"} & arrays.keys():
            raise InputError("This is a SciPy sparse matrix. Save its .toarray() with numpy.save.")
        return as_fields(arrays)
    # `save -ascii`, and Octave's `save`, write text under the same suffix.
    binary = suffix == ".mat" and (b"\0" in data[:200] or data.startswith(b"MATLAB"))
    if data[124:128] in (b"\0\x01IM", b"\x01\0MI", b"\0\x02IM") or binary:
        return _workspace(read_npz(matlab_to_npz(data)))
    if suffix in (".npy", ".npz"):
        raise InputError(f"The file is damaged, or is not a {suffix} file.")
    text = decode(data)
    if is_octave(text):
        return _workspace(parse_octave(text))
    if suffix == ".json" or re.match(r'\s*(\{\s*"|\[\s*(\{\s*"|\[+\s*"))', text):
        return _document(parse_json(text))
    if re.match(r"\s*\[\s*[\[{]", text):
        with contextlib.suppress(LimitError if not is_literal(text) else InputError):
            return _document(parse_json(text))
    return as_fields(parse_literals(text)) if is_literal(text) else split_table(text)


def load_matrices(path: Any) -> Fields:
    """A file's fields, where a table is one array with no name."""
    content = load(path)
    return {"": parse_matrix_table(content)} if isinstance(content, Table) else content


def _document(content: Any) -> Fields:
    return as_fields(content) if isinstance(content, dict) else {"": content}


def _workspace(variables: dict[str, np.ndarray]) -> Fields:
    """MATLAB's variables. The first axis counts a cell array's entries, whatever else is said."""
    fields = {}
    for name, array in variables.items():
        bare = name.removesuffix(CELLS).removesuffix(LEFT_RIGHT)
        stack = "either" if bare == name else "first"
        fields[bare] = Stored(array, stack, left_right=name.endswith(LEFT_RIGHT))
    return as_fields(fields)
