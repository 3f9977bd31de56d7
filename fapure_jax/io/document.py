"""The container of saved results: JSON values with arrays among them, a version and a checksum.

A .json file has its arrays inline. Any other is an .npz archive, with the JSON in "document".
"""

import hashlib
import json
from collections.abc import Callable
from typing import Any

import numpy as np

from fapure_jax import __version__
from fapure_jax.readers.decode import decode, parse_json, read_bytes
from fapure_jax.readers.numpy_files import read_npz
from fapure_jax.writing import as_path, atomic_writer
from fapure_sdp.errors import InputError
from fapure_sdp.limits import memory_budget
from fapure_sdp.records.versions import NEWEST, version_of

FORMAT = "fapure results"

_ARRAY = "$array"
_TYPES = {"b": "bool", "i": "int64", "u": "int64", "f": "float64", "c": "complex128"}
_NOT_OURS = "This is not a file of saved results."


def write_document(path: Any, results: dict[str, Any]) -> None:
    """Write records by name, atomically."""
    arrays: dict[str, np.ndarray] = {}

    def set_aside(array: np.ndarray) -> str:
        arrays[name := f"array{len(arrays)}"] = array
        return name

    inline = as_path(path).suffix.lower() == ".json"
    version = version_of(results.values())
    head = {"format": FORMAT, "version": version, "written_by": f"fapure {__version__}"}
    document = head | {"checksum": checksum(results), "results": results}
    text = _dumps(document, _inline if inline else set_aside).encode()
    with atomic_writer(path) as file:
        if inline:
            file.write(text)
        else:
            packed = np.frombuffer(text, np.uint8)
            np.savez_compressed(file, allow_pickle=False, document=packed, **arrays)


def read_document(path: Any) -> tuple[dict[str, Any], bool]:
    """The records by name, and whether they match the checksum."""
    limit = memory_budget() / 4
    data, arrays = read_bytes(path, limit), {}
    if data.startswith(b"PK"):
        arrays = read_npz(data, limit)
        if "document" not in arrays:
            raise InputError(_NOT_OURS)
        data = arrays["document"].tobytes()
    if b"{" not in data[:200] or data.startswith(b"\x93NUMPY"):
        raise InputError(_NOT_OURS)
    document = parse_json(decode(data))
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{_NOT_OURS} Those are written by --save or save_result.")
    if document.get("version") not in range(1, NEWEST + 1):
        raise InputError(
            f"The file has format version {document.get('version')!r:.20}, and this release reads "
            f"up to version {NEWEST}. Upgrade fapure."
        )
    try:
        results = _restore(document["results"], arrays)
    except (KeyError, TypeError, ValueError, OverflowError):
        raise InputError("The file is damaged: an array is missing or malformed.") from None
    if not isinstance(results, dict) or not results:
        raise InputError("The file is damaged: it holds no results.")
    return results, checksum(results) == document.get("checksum")


def checksum(results: dict[str, Any]) -> str:
    """A digest of the values, which does not depend on the container or the byte order."""

    def digest(array: np.ndarray) -> list[Any]:
        # Adding zero turns −0.0 into 0.0.
        plain = (array + np.zeros((), array.dtype)).astype(array.dtype.newbyteorder("<"))
        return [array.dtype.name, array.shape, hashlib.sha256(plain.tobytes()).hexdigest()]

    return hashlib.sha256(_dumps(results, digest, sort_keys=True).encode()).hexdigest()


def _dumps(tree: Any, store: Callable[[np.ndarray], Any], sort_keys: bool = False) -> str:
    def default(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        array = np.asarray(value)
        return {_ARRAY: store(array.astype(_TYPES[array.dtype.kind], copy=False))}

    return json.dumps(tree, default=default, sort_keys=sort_keys)


def _inline(array: np.ndarray) -> dict[str, Any]:
    values = array.ravel().view(float) if array.dtype.kind == "c" else array.ravel()
    return {"type": array.dtype.name, "shape": array.shape, "values": values.tolist()}


def _restore(tree: Any, arrays: dict[str, np.ndarray]) -> Any:
    if isinstance(tree, list):
        return [_restore(item, arrays) for item in tree]
    if not isinstance(tree, dict):
        return tree
    if _ARRAY not in tree:
        return {key: _restore(value, arrays) for key, value in tree.items()}
    stored = tree[_ARRAY]
    if isinstance(stored, str):
        return arrays[stored].astype(_TYPES[arrays[stored].dtype.kind], copy=False)
    if stored["type"] not in _TYPES.values():
        raise ValueError
    part = float if stored["type"] == "complex128" else stored["type"]
    return np.array(stored["values"], part).view(stored["type"]).reshape(stored["shape"])
