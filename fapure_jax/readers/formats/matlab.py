"""Read a MATLAB file in a process of its own, since a damaged one can crash SciPy's reader.

Run as a script, this turns a .mat file on standard input into an .npz on standard output.
"""

import contextlib
import functools
import io
import subprocess
import sys
from typing import Any

import numpy as np

_REFUSED, _TOO_LARGE = 3, 4
CELLS = "{}"  # ends the name of an array that was a cell array
CELL_PAIRS = "{,}"  # or one of two columns


def cell_name(name: str, shape: tuple[int, ...]) -> str:
    """The name under which a cell array of this shape is kept."""
    return name + (CELL_PAIRS if shape[1:] == (2,) else CELLS)


def to_npz(data: bytes) -> bytes:
    """A .mat file's numbers, texts, fields of structures and cells of one shape, as an .npz."""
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
        shapes = []
        with contextlib.suppress(TypeError):  # A string or a table has no shape to list.
            shapes = [shape for _, shape, _ in scipy.io.whosmat(io.BytesIO(data))]
        if any(np.prod(shape, dtype=float) * 8 > limit for shape in shapes):
            return _TOO_LARGE
        pending = list(scipy.io.loadmat(io.BytesIO(data)).items())
    except MemoryError:
        return _TOO_LARGE
    for name, value in pending:
        if name.startswith("__") or _is_opaque(value):
            continue
        if value.dtype.names:
            for field in value.dtype.names:
                pending.append((field, value[field].item() if value.size == 1 else value[field]))
            continue
        if any(name + ending in arrays for ending in ("", CELLS, CELL_PAIRS)):
            print(f"The name {name!r} appears twice.", file=sys.stderr)
            return _REFUSED
        with contextlib.suppress(ValueError):
            arrays[cell_name(name, value.shape) if value.dtype == object else name] = _plain(value)
    np.savez(packed := io.BytesIO(), **arrays)  # pyright: ignore[reportArgumentType]
    sys.stdout.buffer.write(packed.getvalue())
    return 0


def _is_opaque(value: Any) -> bool:
    """Whether this is a function handle, a string, a table or another object."""
    return type(value).__name__.startswith("Matlab") or not hasattr(value, "dtype")


def _plain(value: Any) -> np.ndarray:
    if _is_opaque(value) or value.dtype.kind not in "biufcUO":
        raise ValueError
    if hasattr(value, "toarray"):
        return value.toarray()
    if value.dtype == object:
        return np.stack([_plain(cell) for cell in value.ravel(order="F")])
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
