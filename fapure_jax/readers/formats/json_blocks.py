"""A JSON document as blocks: one for each array, number or text, named by the keys above it."""

import functools
import re
from typing import Any

import numpy as np

from fapure_jax.readers.formats.block import Block, split_parts
from fapure_sdp.errors import InputError

# A key that labels one entry of a vector, and one that only says what type an object has.
_ENTRY = re.compile(r"\|.+[>⟩]|\d+|[HV]+|[ge]{2,}")
_TYPE_TAG = re.compile(r"\w*type_*|__\w+__")


def json_blocks(value: Any, name: str) -> list[Block]:
    """The blocks in a value. A list of objects gives one block for each of their keys."""
    if _lists_entries(value):
        column = np.array([[_joined(item)] for item in value.values()], object)
        return [Block(column, "json", name, margins=(tuple(value),))]
    if isinstance(value, list) and value and all(map(_is_record, value)):
        if all(map(_lists_entries, value)):
            return [block for item in value for block in json_blocks(item, name)]
        keys = dict.fromkeys(key for item in value for key in item)
        if len(keys) * len(value) > 10 * sum(map(len, value)):
            raise InputError(f"The objects in the list {name!r:.60} have different keys.")
        value, name = {key: [item.get(key) for item in value] for key in keys}, name or " "
    if not isinstance(value, dict):
        return [Block(np.array(_joined(value), object), "json", name)]
    inside = {f"{name}/{key}" if name else key: item for key, item in value.items()}
    return [block for path, item in inside.items() for block in json_blocks(item, path)]


def _is_record(value: Any) -> bool:
    return isinstance(value, dict) and not _parts(tuple(value))


def _lists_entries(value: Any) -> bool:
    """Whether this is an object such as {"00": 0.6, "11": 0.8}."""
    if not isinstance(value, dict) or not value or not all(map(_ENTRY.fullmatch, value)):
        return False
    return not any(isinstance(item, list) or _is_record(item) for item in value.values())


@functools.lru_cache(maxsize=64)
def _parts(keys: tuple[str, ...]) -> dict[str, complex]:
    """The factor of each key of an object such as {"re": …, "im": …}; of any other, nothing."""
    keys = tuple(key for key in keys if not _TYPE_TAG.fullmatch(key))
    marks = split_parts(keys)
    if not all(part and not stem for part, stem in marks) or len(set(marks)) < len(marks):
        return {}
    return {key: 1j if part == "imag" else 1 for key, (part, _) in zip(keys, marks, strict=True)}


def _joined(value: Any) -> Any:
    """Nested lists, with each object of a real and an imaginary part as complex numbers."""
    if isinstance(value, list):
        return [_joined(item) for item in value]
    if not isinstance(value, dict) or _is_record(value):
        return value
    parts = {key: Block(np.array(item, object), "json", key) for key, item in value.items()}
    terms = [factor * parts[key].numbers() for key, factor in _parts(tuple(value)).items()]
    if len({np.shape(term) for term in terms}) > 1:
        raise InputError("A real and an imaginary part differ in shape.")
    return np.sum(terms, axis=0).tolist()
