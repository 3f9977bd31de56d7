"""Read a MATLAB file in a process of its own, since a damaged one can crash SciPy's reader.

Run as a script, this turns a .mat file on standard input into an .npz on standard output.
"""

import functools
import io
import subprocess
import sys
from typing import Any

import numpy as np

CELLS = "{}"  # ends the name of an array that was a cell array

_REFUSED, _TOO_LARGE = 3, 4


def matlab_to_npz(data: bytes) -> bytes:
    """The variables of a .mat file, as an .npz. Fields of structures count as variables."""
    from fapure_jax.readers.decode import require_size
    from fapure_sdp.errors import InputError
    from fapure_sdp.limits import MAX_FILE_BYTES

    if data.startswith(b"MATLAB 7.3"):
        raise InputError("This is a MATLAB 7.3 (HDF5) file. Save it with save(..., '-v7').")
    child = _run_child(data, MAX_FILE_BYTES)
    if child.returncode == _TOO_LARGE:
        require_size(np.inf)
    if child.returncode == _REFUSED:
        raise InputError(child.stderr.decode(errors="replace").splitlines()[-1])
    if child.returncode:
        raise InputError("The file is damaged, or is not a MATLAB file.")
    return child.stdout


@functools.lru_cache(maxsize=4)  # A study reads its files again for each value of a placeholder.
def _run_child(data: bytes, limit: int) -> subprocess.CompletedProcess[bytes]:
    command = [sys.executable, "-P", __file__, str(limit)]
    return subprocess.run(command, input=data, capture_output=True, check=False)


def _convert(data: bytes, limit: int) -> int:
    import scipy.io

    _limit_memory(4 * limit)
    arrays: dict[str, np.ndarray] = {}
    try:
        shapes = [shape for _, shape, _ in scipy.io.whosmat(io.BytesIO(data))]
        if any(np.prod(shape, dtype=float) * 8 > limit for shape in shapes):
            return _TOO_LARGE
        pending = list(scipy.io.loadmat(io.BytesIO(data)).items())
    except MemoryError:
        return _TOO_LARGE
    for name, value in pending:
        if name.startswith("__"):
            continue
        if getattr(value.dtype, "names", None) and value.size == 1:
            pending += [(field, value[field].item()) for field in value.dtype.names]
        elif name in arrays or name + CELLS in arrays:
            print(f"The name {name!r} appears twice.", file=sys.stderr)
            return _REFUSED
        else:
            try:
                arrays[name + CELLS * (value.dtype == object)] = _plain(value)
            except ValueError:
                print(f"{name!r} is not an array, or a cell array of one shape.", file=sys.stderr)
                return _REFUSED
    packed = io.BytesIO()
    np.savez(packed, allow_pickle=False, **arrays)
    sys.stdout.buffer.write(packed.getvalue())
    return 0


def _plain(value: Any) -> np.ndarray:
    if hasattr(value, "toarray"):
        return value.toarray()
    if value.dtype == object:
        return np.stack([_plain(cell) for cell in value.ravel(order="F")])
    if value.dtype.kind not in "biufcU":
        raise ValueError
    return value


def _limit_memory(extra: int) -> None:
    """Stop a small compressed file from unpacking into all of the memory."""
    if sys.platform == "linux":
        import resource

        import psutil

        allowed = psutil.Process().memory_info().vms + extra
        _, hard = resource.getrlimit(resource.RLIMIT_AS)
        if hard == resource.RLIM_INFINITY or allowed < hard:
            resource.setrlimit(resource.RLIMIT_AS, (allowed, hard))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


if __name__ == "__main__":
    sys.exit(_convert(sys.stdin.buffer.read(), int(sys.argv[1])))
