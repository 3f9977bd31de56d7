"""The one place where a file becomes bytes, text or JSON, within the limits on size and nesting."""

import codecs
import contextlib
import json
import re
import warnings
from collections.abc import Iterator
from typing import Any

from fapure_jax.writing import as_path
from fapure_sdp.errors import InputError, LimitError
from fapure_sdp.limits import MAX_FILE_BYTES, MAX_NESTING

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_PLAIN = {"\r\r\n": "\n", "\r\n": "\n", "\r": "\n"} | dict.fromkeys("\u00a0\u2009\u202f", " ")
_PLAIN |= dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060", "")  # invisible marks
_FENCE = re.compile(r"```(?<![^\n]```)\w* *$", re.MULTILINE)  # around text pasted from Markdown
_COLOUR = re.compile(r"\x1b\[[\d;]*m")  # in text saved from a terminal
_STRING_OR_COMMENT = re.compile(r'"(?:[^"\\\n]|\\.)*+"?|#.*')


@contextlib.contextmanager
def reading(path: Any) -> Iterator[None]:
    """Put the file's name before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def read_bytes(path: Any, limit: float = MAX_FILE_BYTES) -> bytes:
    """The contents of a file or a pipe. Errors do not name the file: see `reading`."""
    path = as_path(path)
    try:
        require_size(size := path.stat().st_size, limit)
        chunks = []
        with path.open("rb") as file:
            while chunk := file.read(max(size, 1 << 20)):
                chunks.append(chunk)
                require_size(sum(map(len, chunks)), limit)
    except OSError as cause:
        raise InputError(f"{cause.strerror}.") from None
    if not chunks:
        raise InputError("The file is empty.")
    return b"".join(chunks)


def require_size(size: float, limit: float = MAX_FILE_BYTES) -> None:
    """Refuse a file that is, or unpacks to, more than `limit` bytes."""
    if size > limit:
        raise LimitError(f"The file's contents are past the size limit of {limit / 1e6:,.0f} MB.")


def decode(data: bytes) -> str:
    """Text from UTF-8, UTF-16 or UTF-32; failing those, from Windows-1252, with a warning."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    start = data[:200].rstrip(b"\0")
    even, odd = start[::2].count(0), start[1::2].count(0)
    # In UTF-16 nearly every second byte is zero. A stray NUL is no sign of it.
    if encoding is None and even + odd > len(start) / 8:
        encoding = "utf-16-be" if even > odd else "utf-16-le"
    try:
        text, line = data.decode(encoding or "utf-8"), 0
    except UnicodeDecodeError as cause:
        if encoding is not None:
            raise InputError(f"The file is not text, or is damaged {encoding.upper()}.") from None
        text, line = data.decode("cp1252", errors="replace"), data.count(b"\n", 0, cause.start) + 1
    text = text.rstrip("\0\x1a")
    if any(chr(code) in text for code in range(9)):
        raise InputError("The file holds NUL or control bytes, so is not text. Save it as UTF-8.")
    if line:
        problem = f"Line {line} is not UTF-8, so the file was read as Windows-1252."
        warnings.warn(f"{problem} If its labels look wrong, save it as UTF-8.", stacklevel=2)
    for written, plain in _PLAIN.items():
        text = text.replace(written, plain) if written[0] in text else text
    return _COLOUR.sub("", _FENCE.sub("", text))


def require_shallow(text: str) -> None:
    """Refuse a text whose brackets nest too deeply, before a parser recurses into it."""
    depth = 0
    for bracket in re.sub(r"[^][{}]+", "", _STRING_OR_COMMENT.sub("", text)):
        depth = depth + 1 if bracket in "[{" else max(depth - 1, 0)
        if depth > MAX_NESTING:
            raise LimitError(f"Brackets nest past the limit of {MAX_NESTING} levels.")


def parse_json(text: str) -> Any:
    """JSON, where a repeated key is an error."""
    require_shallow(text)
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as cause:
        raise InputError(f"Invalid JSON: {cause}.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = {}
    for key, value in pairs:
        if key in fields:
            raise InputError(f"The key {key!r:.60} appears twice.")
        fields[key] = value
    return fields
