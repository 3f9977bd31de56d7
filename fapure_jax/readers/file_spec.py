"""A file in a spec, with its reader's options after its name: `choi.npy:order=output-first`."""

import difflib
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from fapure_jax.conventions import canonical
from fapure_jax.readers.numbers import parse_flag, parse_whole
from fapure_sdp.errors import InputError, unknown_name

# The options for every file of a command. Each reader takes those that concern it.
Options = Mapping[str, Any] | None


def parse_settings(text: str, spec: str, example: str = "name=value") -> dict[str, str]:
    """The values in `key=value,key=value`, which is the end of `spec`, by canonical key."""
    settings: dict[str, str] = {}
    for item in filter(str.strip, text.split(",")):
        key, equals, value = item.partition("=")
        if not equals:
            raise InputError(f"In {spec!r:.200}, {item!r:.60} needs a name: write {example}.")
        if canonical(key) in settings:
            raise InputError(f"In {spec!r:.200}, {key.strip()} is given twice.")
        settings[canonical(key)] = value.strip()
    return settings


def split_file(spec: str, base: Any) -> tuple[Path, str]:
    """A file's path, and the options that follow it after a colon."""
    name, colon, rest = spec.rpartition(":")
    whole = Path(base or "", os.path.expanduser(spec))
    if not colon or "=" not in rest or "+" in rest or os.path.exists(whole):
        return whole, ""
    return Path(base or "", os.path.expanduser(name)), rest


def find_file(
    spec: str,
    kind: str,
    known: Collection[str],
    base: Any,
    options: Options,
    allowed: Collection[str],
) -> tuple[Path, dict[str, Any]]:
    """The file that a spec names, and the options for its reader.

    Args:
        known: The names of this `kind` that are not files, one of which may have been meant.
        allowed: The options that the reader takes.
    """
    path, rest = split_file(spec, base)
    if not spec or not os.path.exists(path):
        name = spec.partition(":")[0]
        if known and not re.search(r"[/\\]|\.[a-zA-Z]", name):
            raise unknown_name(kind, name, [*known, "the name of a file"])
        beside = os.listdir(path.parent) if os.path.isdir(path.parent) else []
        closest = difflib.get_close_matches(path.name, beside, 1, 0.75)
        hint = f" Did you mean {str(path.with_name(closest[0]))!r}?" if closest else ""
        raise InputError(f"There is no file {str(path)!r}.{hint}")
    chosen = {key: value for key, value in (options or {}).items() if key in allowed}
    for key, text in parse_settings(rest, spec).items():
        if key not in allowed:
            raise unknown_name("option of a file", key, allowed)
        chosen[key] = parse_flag(text, key) if key == "project" else text
        if key == "dims":
            chosen[key] = [parse_whole(part, "Each of dims") for part in text.split("x")]
    return path, chosen
