"""Write a file whole or not at all."""

import contextlib
import os
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from fapure_sdp.errors import InputError, shown


def as_path(path: Any) -> Path:
    """`path` as a `Path`, with a leading ~ expanded."""
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"Expected the path of a file, got {shown(path)}.")
    return Path(os.path.expanduser(path))


def require_writable(path: Any) -> Path:
    """Refuse a path that cannot be written, so that no work is done for nothing."""
    path = as_path(path)
    try:
        if path.is_dir():
            raise InputError(f"Cannot write {path}: it is a directory.")
        if path.exists() and not path.is_file():
            raise InputError(f"Cannot write {path}: it is not an ordinary file.")
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"Cannot write {path}: it is read-only.")
        if not path.parent.is_dir():
            raise InputError(f"Cannot write {path}: there is no directory {path.parent}.")
        # Not `tempfile`: on Windows before Python 3.13, it retries a refusal two billion times.
        probe = _partial_beside(path.resolve())
        probe.touch(exist_ok=False)
        probe.unlink(missing_ok=True)
    except OSError as cause:
        raise InputError(f"Cannot write {path}: {cause.strerror}.") from None
    return path


@contextlib.contextmanager
def atomic_writer(path: Any) -> Iterator[IO[bytes]]:
    """A binary file that takes the place of `path` only once it is complete and on the disk."""
    target = require_writable(path).resolve()
    partial = _partial_beside(target)
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            partial.chmod(target.stat().st_mode)
        partial.replace(target)
    except OSError as error:
        # A failed write names no file, and a failed open names the partial one.
        if error.errno and error.filename in (None, str(partial)):
            error.filename, error.filename2 = str(path), None
        raise
    finally:
        partial.unlink(missing_ok=True)


def write_text(path: Any, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic_writer(path) as file:
        file.write(text.encode(errors="replace"))


def _partial_beside(target: Path) -> Path:
    return target.with_name(f".{secrets.token_hex(8)}.partial")
