"""The one step from a file's blocks to states, density matrices, a channel or an encoder.

Whatever in the file bears on the meaning is understood, or is quoted in a warning or a refusal.
"""

import difflib
import logging
import re
import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from os import PathLike
from typing import NamedTuple

from fapure_jax.conventions import CONVENTIONS, PARTS, READING_LOG, STACKS, as_choice, canonical
from fapure_jax.readers import formats
from fapure_jax.readers.decode import reading
from fapure_jax.readers.formats.block import Block, parts_named, split_parts
from fapure_jax.readers.meaning import labels, vocabulary
from fapure_jax.readers.meaning.assembly import assemble
from fapure_jax.readers.meaning.readings import Contents, Options, Reading, Value, flag
from fapure_sdp.errors import InputError

Path = str | PathLike[str]
# Blocks by their paths. A real and an imaginary part share theirs, and those of a table have "".
Fields = dict[str, list[Block]]
# The options that every reader takes.
COMMON = {"stack": STACKS, "parts": PARTS, "convention": CONVENTIONS}
_AS_IT_STANDS = flag("convention", "standard")
_NOTES = ("shape", "format", "dims")
_STACKS = {"matlab": "either", "cells": "first", "cell pairs": "first"}


class Wanted(NamedTuple):
    """What a reader looks for in a file.

    Attributes:
        names: The names that its array may have, the best first.
        others: The names of the other fields that may well be there.
        choices: Its own options, each with the values that it takes.
        square: Whether it expects square matrices.
        dim: The dimension expected, for labels that name only some of a basis.
        prepare: What turns the file's blocks into those that it reads.
    """

    names: Sequence[Collection[str]]
    others: Collection[str] = ()
    choices: Mapping[str, Sequence[str]] = {}
    square: bool = True
    dim: int | None = None
    prepare: Callable[[list[Block], "Wanted", Options], list[Block]] = lambda blocks, *_: blocks


def understand(
    path: Path, wanted: Wanted, read: Callable[[Contents], Reading[Value]], **given: object
) -> Value:
    """What `read` makes of a file's contents, with the `given` options. It is logged in words."""
    choices = {**COMMON, **wanted.choices}
    options = {name: as_choice(given.get(name), name, choices[name]) for name in choices}
    with reading(path):
        blocks = formats.load(path)
        for block in blocks:
            _take_option(block, options, choices)
        try:
            contents = gather(wanted.prepare(blocks, wanted, options), wanted, options)
            found = read(contents)
        except InputError as error:
            texts = [t for t in vocabulary.texts_in(blocks) if repr(t)[:40] not in str(error)]
            quotes = [f" The file says {t!r:.80}." for t in texts if vocabulary.may_explain(t)]
            raise type(error)(f"{error}{''.join(quotes[:2])}") from None
    for text in [] if options["convention"] else _not_applied(contents, found)[:3]:
        problem = f"{path} says {text!r:.80}, which was not applied: it was read as {found.what}."
        warnings.warn(f"{problem} To confirm that, pass {_AS_IT_STANDS}.", stacklevel=3)
    logging.getLogger(READING_LOG).info("%s: %s", path, found.what)
    return found.value


def _take_option(block: Block, options: Options, choices: Mapping[str, Sequence[str]]) -> None:
    """Take a field such as `order` as that option. The two must not conflict."""
    name = canonical(block.key)
    if name in choices:
        value = canonical(" ".join(block.texts())[:60])
        if value in choices[name] or (name in ("form", "stack") and "/" not in block.name):
            value, given = as_choice(value, name, choices[name]), options[name]
            if given and value and given != value:
                raise InputError(f"The file says its {name} is {value!r}, but {given!r} was given.")
            options[name] = value or given


def gather(blocks: Sequence[Block], wanted: Wanted, options: Options) -> Contents:
    """The array that a reader wants, in our order and with its parts joined."""
    fields = _by_path(blocks)
    name, paths = _select(fields, wanted)
    placed, told = [], {}
    for block in (block for path in paths for block in fields[path]):
        block = block._replace(array=block.numbers())
        # Where two columns have one row too many with it, a first row 0,1 numbers them.
        surplus = wanted.square and block.array.shape[1:] == (2,) and len(block.rows) % 2
        if surplus and block.rows[1:] and block.rows[0].cells[-2:] in (["0", "1"], ["1", "2"]):
            margins = tuple(margin[1:] for margin in block.margins)
            block = block._replace(array=block.array[1:], margins=margins, rows=block.rows[1:])
        for piece in labels.pieces(block):
            matrices, bases = labels.in_our_order(piece, wanted.dim, wanted.square)
            placed += matrices
            told |= {f"basis: {basis.labels}": basis for basis in bases}
    for _, _, row in () if blocks[-1].array.size else blocks[-1].words:
        if row and not row.commented and parts_named(" ".join(row.cells)) == ["imag"]:
            raise InputError(f"Line {row.line} announces a part that has no numbers.")
    array, parts, height = assemble(placed)
    # An option speaks of arrays, not of a list of cells or of names, or of text.
    source, stack = placed[0].source, _STACKS.get(placed[0].source)
    if array.ndim > placed[0].array.ndim:
        stack = "first"
    elif source in ("table", "spaced") or (source == "brackets" and array.ndim == 2):
        stack = "last" if options["stack"] == "last" else "rows"
    elif stack != "first":
        stack = options["stack"] or stack
    texts = [*vocabulary.texts_in(blocks), paths[0]]
    bases = [basis._replace(text=text) for text, basis in told.items()]
    bases += [basis for text in texts for basis in labels.listed_in(text, wanted.dim)]
    texts, own = [*told, *texts], any(basis.indices for basis in told.values())
    around = [p for p in fields if f"{paths[0]}/".startswith(p.removesuffix(_key(p)))]
    near = {_key(path): fields[path][0] for path in around}
    return Contents(array, name, source, stack, parts, height, options, texts, bases, own, near)


def _not_applied(contents: Contents, found: Reading[Value]) -> list[str]:
    """The texts that bear on the meaning but are not understood, or that the reading denies."""
    bases = [b for b in contents.bases if contents.placed or b.labels[:60] in found.what]
    used = {b.text for b in contents.bases if b in bases or b.indices == (*range(b.size),)}
    texts = [text for text in contents.texts if vocabulary.is_unclear(text, text in used)]
    if "computational" in contents.said["basis"]:  # "Z basis" and "X basis" are groups of states.
        texts = [text for text in texts if not re.fullmatch(r"(?i)\w+ basis:?", text)]
    taken = {"stacking": "columns" if found.options.get("form") == "superop" else "rows"}
    for topic, value in {**taken, **found.options}.items():
        said = contents.said[topic] if topic in ("form", "order", "trace", "stacking") else {}
        if value.removesuffix("-rows") not in said and not contents.options.get(topic):
            texts += said.values()
    return list(dict.fromkeys(texts))


def _by_path(blocks: Sequence[Block]) -> Fields:
    """The blocks by their paths, in lower case and without the words that mark a part."""
    if len({canonical(block.name) for block in blocks}) < len({block.name for block in blocks}):
        raise InputError("Two names differ only in letter case or spacing.")
    fields: Fields = {}
    blocks = [block for block in blocks if block.name or block.array.size]
    for block, (part, stem) in zip(blocks, split_parts([b.key for b in blocks]), strict=True):
        key = stem if part and block.holds_numbers else canonical(block.key).strip("-")
        path = canonical(block.name.removesuffix(block.key)) + key
        fields.setdefault(path.removesuffix("/"), []).append(block)
    return fields


def _key(path: str) -> str:
    return path.rpartition("/")[2]


def _select(fields: Fields, wanted: Wanted) -> tuple[str, list[str]]:
    """The name of the wanted array, or "" for a file's only one; its path, or those of a series."""
    known = set(wanted.others).union(*wanted.names, wanted.choices, COMMON, _NOTES)
    for path in [path for path in fields if path not in known][:1000]:
        closest = difflib.get_close_matches(path, sorted(known - {"parts", "convention"}), 1, 0.8)
        if closest and not re.search(rf"\b{closest[0]}\b|\d$|/", path):
            raise InputError(f"Unknown name {path!r:.60}. Did you mean {closest[0]!r}?")
    arrays = {path: found[0] for path, found in fields.items() if found[0].holds_numbers}
    arrays = {path: block for path, block in arrays.items() if block.array.size > 1 or not path}
    others = {path: block for path, block in arrays.items() if _key(path) not in known}
    top = {path: block for path, block in others.items() if "/" not in path and path != "basis"}
    choices = []
    for names in wanted.names:
        found = [p for p in fields if _key(p) in names]
        found = [p for p in found if p in arrays or "/" not in p or fields[p][0].is_matrix]
        found = [p for p in found if p.count("/") == min(other.count("/") for other in found)]
        choices += [(_key(found[0]), found)] if found else []
        if len(found) > 1 and len(choices) == 1:
            raise InputError(f"The file holds both {found[0]!r} and {found[1]!r}. Keep one.")
        inside = [(n, {p: b for p, b in others.items() if n in p.split("/")}) for n in names]
        choices += [(name, _series(some)) for name, some in inside if _series(some)]
    name, paths = choices[0] if choices else ("", _series(top) or _series(others))
    if not paths:
        expected = " or ".join(map(repr, [name for names in wanted.names for name in names][:2]))
        holds = f"{', '.join(map(repr, fields)):.200}" if fields else "nothing"
        raise InputError(f"Expected an array named {expected}, but the file holds {holds}.")
    for path, block in others.items():
        if path not in paths and (block.is_matrix or not re.search("/|basis|order", path)):
            warnings.warn(f"The array {path!r:.60} is not used.", stacklevel=5)
    return name, paths


def _series(arrays: dict[str, Block]) -> list[str]:
    """One path, or several that differ by a number. Vectors and logical masks may be left out."""
    matrices = [path for path, block in arrays.items() if block.is_matrix]
    for some in (list(arrays), matrices, [p for p in matrices if arrays[p].array.dtype != bool]):
        numbered = [found for path in some if (found := re.fullmatch(r"(.*?)(\d{1,9})", path))]
        if len(numbered) == len(some) and len({found[1] for found in numbered}) == 1:
            return [found[0] for found in sorted(numbered, key=lambda found: int(found[2]))]
        if len(some) == 1:
            return some
    return []
