"""The bytes of .npy and .npz files as arrays. Nothing is unpickled, and no size is trusted."""

import io
import math
import warnings
import zipfile

import numpy as np

from fapure_jax.readers.decode import require_size
from fapure_sdp.errors import InputError
from fapure_sdp.limits import MAX_FILE_BYTES


def read_npy(data: bytes) -> np.ndarray:
    """One array. Its header is checked against the data before any memory is taken."""
    stream, layout = io.BytesIO(data), np.lib.format
    try:
        with warnings.catch_warnings(action="ignore"):
            is_old = layout.read_magic(stream) == (1, 0)
            read_header = layout.read_array_header_1_0 if is_old else layout.read_array_header_2_0
            shape, fortran, dtype = read_header(stream)
    except Exception:  # NumPy's header parser fails in many ways
        raise InputError("The array's header is damaged.") from None
    if dtype.hasobject:
        raise InputError(
            "The array holds pickled Python objects, which are never loaded. "
            "Save plain numbers, such as numpy.array(values, dtype=complex)."
        )
    if dtype.kind not in "biufcUS" or not dtype.itemsize:
        raise InputError(f"The array must hold numbers, got type {dtype}.")
    size = math.prod(shape) * dtype.itemsize
    if size != len(data) - stream.tell() or not all(0 <= side < 2**31 for side in shape):
        raise InputError(f"The file is damaged or cut short: its header promises shape {shape}.")
    try:
        array = np.frombuffer(data, dtype, offset=stream.tell())
        return array.reshape(shape, order="F" if fortran else "C").copy()
    except ValueError:
        raise InputError("The array's header is damaged.") from None


def read_npz(data: bytes, limit: float = MAX_FILE_BYTES) -> dict[str, np.ndarray]:
    """The arrays in an archive. Its unpacked size is checked first."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = archive.infolist()
            require_size(sum(member.file_size for member in members), limit)
            if not all(member.filename.endswith(".npy") for member in members):
                raise InputError("This is not an .npz file. Save a workbook's sheet as CSV.")
            # Reading no more than the stated size keeps a false one from taking memory.
            contents = {m.filename[:-4]: archive.open(m).read(m.file_size) for m in members}
    except InputError:
        raise
    except Exception:  # the decompressors fail in many ways
        raise InputError("The archive is damaged or cut short.") from None
    return {name: read_npy(content) for name, content in contents.items()}
