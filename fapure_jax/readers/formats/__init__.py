"""A file as blocks of numbers with their names, labels and words. No format knows any physics."""

import contextlib
import re
from os import PathLike

import numpy as np

from fapure_jax.readers.decode import decode, parse_json, read_bytes, require_shallow
from fapure_jax.readers.formats import literals, matlab, octave
from fapure_jax.readers.formats.block import Block
from fapure_jax.readers.formats.json_blocks import json_blocks
from fapure_jax.readers.formats.table_blocks import table_blocks
from fapure_jax.readers.numpy_files import read_npy, read_npz
from fapure_jax.writing import as_path
from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.limits import MAX_TABLE_CELLS, MAX_TABLE_LINES

_FOREIGN = {
    b"\x89HDF": "This is an HDF5 file. Save the arrays as .npz, or from MATLAB with '-v7'.",
    b"\xd0\xcf\x11\xe0": "This is an Excel workbook. Save the sheet as CSV.",
    (b"\x80\x04\x95", b"\x80\x05\x95"): "This is a pickle, which is never loaded. Use numpy.savez.",
    b"\x1f\x8b": "The file is compressed. Unpack it first.",
    b"%%MatrixMarket": "This is a Matrix Market file. Save the dense matrix with numpy.save.",
    b"Octave-1-": "This is Octave's binary format. Save it with save('-v7', ...).",
}


def load(path: str | PathLike[str]) -> list[Block]:
    """The blocks in a file, whose contents say which format it is in."""
    data, suffix = read_bytes(path), as_path(path).suffix.lower()
    for start, problem in _FOREIGN.items():
        if data.startswith(start):
            raise InputError(problem)
    if data.startswith(b"\x93NUMPY"):
        return [Block(read_npy(data), "numpy")]
    if data.startswith(b"PK\x03\x04"):
        arrays = read_npz(data)
        if {"format", "shape", "data"} < arrays.keys() and {"indices", "row"} & arrays.keys():
            raise InputError("This is a SciPy sparse matrix. Save its .toarray() with numpy.save.")
        return [Block(array, "numpy", name) for name, array in arrays.items()]
    # `save -ascii`, and Octave's `save`, write text under the same suffix.
    binary = suffix == ".mat" and (b"\0" in data[:200] or data.startswith(b"MATLAB"))
    if data[124:128] in (b"\0\x01IM", b"\x01\0MI", b"\0\x02IM") or binary:
        return [_variable(*item) for item in read_npz(matlab.to_npz(data)).items()]
    if suffix in (".npy", ".npz"):
        raise InputError(f"The file is damaged, or is not a {suffix} file.")
    text = decode(data)
    if octave.is_octave(text):
        return [_variable(*item) for item in octave.parse(text).items()]
    if suffix == ".json" or re.match(r'\s*(\{\s*"|\[\s*(\{\s*"|\[+\s*"))', text):
        return json_blocks(parse_json(text), "")
    if re.match(r"\s*\[\s*[\[{]", text):
        with contextlib.suppress(InputError):
            return json_blocks(parse_json(text), "")
    if text.count("\n") > MAX_TABLE_LINES or sum(map(text.count, ",;\t ")) > 4 * MAX_TABLE_CELLS:
        limits = f"{MAX_TABLE_LINES:,} lines or {MAX_TABLE_CELLS:,} cells"
        raise LimitError(f"The table is past the limit of {limits}.")
    require_shallow(text)
    return literals.parse(text) if literals.is_literal(text) else table_blocks(text)


def _variable(name: str, array: np.ndarray) -> Block:
    """One of MATLAB's variables. The first axis counts a cell array's entries."""
    bare = name.removesuffix(matlab.CELLS).removesuffix(matlab.CELL_PAIRS)
    cells = "cell pairs" if name.endswith(matlab.CELL_PAIRS) else "cells"
    return Block(array, "matlab" if bare == name else cells, bare)
