"""What a command prints."""

import argparse
import contextlib
import json
import logging
import math
import textwrap
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from fapure_jax.conventions import READING_LOG
from fapure_jax.text import aligned, one_line

STANDARD_OUTPUT = "standard output"

_MOST_FILES_PRINTED = 10


@contextlib.contextmanager
def files_read() -> Iterator[Collection[str]]:
    """What the readers say of each file that they read in this context, once for each."""
    lines: dict[str, None] = {}
    handler, log = logging.Handler(), logging.getLogger(READING_LOG)
    handler.emit = lambda record: lines.setdefault(record.getMessage())
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield lines
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def emit(args: argparse.Namespace, summary: dict[str, Any], text: object) -> None:
    """Print `summary` as one JSON object under `--json`, and otherwise `text`.

    Either ends with what each file was read as.
    """
    if read := list(getattr(args, "read", ())):
        summary, more = summary | {"read": read}, len(read) - _MOST_FILES_PRINTED
        lines = [f"Read {one_line(line)}." for line in read[:_MOST_FILES_PRINTED]]
        lines += [f"--json lists {more:,} more files."] * (more > 0)
        text = "\n".join([f"{text}\n", *lines])
    try:
        print(json.dumps(_strict(summary), indent=2) if args.json else text, flush=True)
    except OSError as error:
        error.filename = STANDARD_OUTPUT
        raise


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if hasattr(value, "tolist"):
        return _strict(value.tolist())
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def table(rows: Sequence[Sequence[object]]) -> str:
    """Rows as aligned, indented columns."""
    return textwrap.indent(aligned(rows), "  ")
