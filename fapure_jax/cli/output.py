"""What a command prints."""

import argparse
import json
import math
import textwrap
from collections.abc import Sequence
from typing import Any

from fapure_jax.text import aligned


def emit(args: argparse.Namespace, summary: dict[str, Any], text: object) -> None:
    """Print `summary` as one JSON object under `--json`, and otherwise `text`."""
    print(json.dumps(_strict(summary), indent=2) if args.json else text, flush=True)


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
