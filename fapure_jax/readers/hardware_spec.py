"""The text that the command and study files take for a node's hardware."""

import dataclasses
import os
import re
from pathlib import Path
from typing import Any

from fapure_jax.conventions import canonical
from fapure_jax.readers.decode import decode, parse_json, read_bytes, reading
from fapure_jax.readers.numbers import parse_real, parse_whole
from fapure_jax.readers.specs import parse_noise, parse_settings
from fapure_jax.readers.toml_text import parse_toml
from fapure_sdp.circuits.hardware import Hardware, Nodes
from fapure_sdp.errors import InputError, unknown_name

_FIELDS = [field.name for field in dataclasses.fields(Hardware)]
# A noise has commas of its own, so it runs to the next field, or to the end.
_NEXT_FIELD = re.compile(
    r",\s*(?=(?:" + "|".join(name.replace("_", "[-_]") for name in _FIELDS) + r")\s*=)", re.I
)
_MOST_BYTES = 1_000_000


def parse_nodes(alice: str | None, bob: str | None, base: Path | None = None) -> Nodes | None:
    """Both nodes. Bob's is like Alice's unless it is given; hers is perfect unless it is."""
    if alice is None and bob is None:
        return None
    first = Hardware() if alice is None else parse_hardware(alice, base)
    return first, first if bob is None else parse_hardware(bob, base)


def parse_hardware(spec: str, base: Path | None = None) -> Hardware:
    """A node from `name=value,name=value`, or from a TOML or JSON file with those names.

    Two readout errors are written `0.01:0.02`, and `idle` is written as a noise is.
    """
    path = Path(base or "", os.path.expanduser(spec.strip()))
    if "=" in spec and not os.path.isfile(path):
        given: list[tuple[str, Any]] = []
        for part in _NEXT_FIELD.split(spec):
            name, _, rest = part.partition("=")
            is_noise = canonical(name) == "idle"
            given += [(name, rest)] if is_noise else parse_settings(part, spec).items()
        return _from_fields(given, base)
    if path.suffix.lower() not in (".toml", ".json"):
        raise InputError(
            "hardware must be settings such as gate-error=0.01,registers=3, or a .toml or .json "
            f"file of them, got {spec!r:.60}."
        )
    with reading(path):
        text = decode(read_bytes(path, _MOST_BYTES))
        table = parse_json(text) if path.suffix.lower() == ".json" else parse_toml(text, _FIELDS)
        if not isinstance(table, dict):
            raise InputError("The file must hold names and values, such as gate_error = 0.01.")
        return _from_fields(list(table.items()), path.parent)


def _from_fields(given: list[tuple[str, Any]], base: Path | None) -> Hardware:
    fields = {}
    for key, value in given:
        name = canonical(key).replace("-", "_")
        if name not in _FIELDS:
            raise unknown_name("setting of hardware", key, _FIELDS)
        if name in fields:
            raise InputError(f"In hardware, {name} is given twice.")
        fields[name] = _parsed(name, value.strip(), base) if isinstance(value, str) else value
    return Hardware(**fields)


def _parsed(name: str, text: str, base: Path | None) -> object:
    if name == "idle":
        return parse_noise(text, base=base)
    if name == "coupling":
        return canonical(text)
    if name in ("registers", "max_gates"):
        return parse_whole(text, name)
    rates = [parse_real(part, name) for part in text.split(":")]
    return rates[0] if len(rates) == 1 else rates
