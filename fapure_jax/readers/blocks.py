"""Blocks of numbers under headings, put together as one array."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fapure_jax.readers.headings import parts_named, split_parts
from fapure_jax.readers.readings import Stored
from fapure_sdp.errors import InputError

# MATLAB and Octave print a wide matrix in pieces.
_MORE_COLUMNS = re.compile(r"(?i)columns? ([2-9]|\d\d+)\b( (through|and) \d+)?:?$")
_ONE_PART = re.compile(r"(?i)(part(ie|e)?|teil)\b|^\W*real\W*$|(?<![a-z])re(?![a-z])")


class Block(NamedTuple):
    """Numbers with nothing between them, the lines of text above them, and their first line."""

    array: np.ndarray
    headings: list[str]
    line: int


def assemble(blocks: Sequence[Block]) -> Stored:
    """The blocks as one array, with each imaginary part joined to its real part."""
    heading = " ".join(text for block in blocks[:200] for text in block.headings)
    blocks = _unwrapped(blocks)
    names = iter(split_parts([text for block in blocks for text in block.headings]))
    marks = [_mark([next(names) for _ in block.headings]) for block in blocks]
    _require_marked(blocks, marks)
    # With no real part to go with, an "im" in the title is some other word.
    if any(part == "imag" for part, _ in marks[1:]) or {"real", "imag"} <= dict(marks).keys():
        blocks, parts = _joined(blocks, marks), ()
    else:
        parts = tuple(dict.fromkeys(parts_named(heading)))
    array, height = _stacked(blocks)
    parts = parts if len(parts) == 2 else ()
    return Stored(array, "rows" if array.ndim < 4 else None, heading, parts, height=height)


def _unwrapped(blocks: Sequence[Block]) -> list[Block]:
    whole: list[Block] = []
    for block in blocks:
        if whole and block.headings and _MORE_COLUMNS.match(block.headings[-1]):
            if block.array.shape[:-1] != whole[-1].array.shape[:-1]:
                raise InputError(f"Line {block.line}: these columns do not fit those above.")
            whole[-1] = whole[-1]._replace(array=np.hstack([whole[-1].array, block.array]))
        else:
            whole.append(block)
    return whole


def _mark(lines: list[tuple[str, str]]) -> tuple[str, str]:
    """The part and the name that the lowest of a block's headings give."""
    parts, names = [part for part, _ in lines if part], [name for _, name in lines if name]
    return parts[-1] if parts else "", names[-1] if names else ""


def _require_marked(blocks: list[Block], marks: list[tuple[str, str]]) -> None:
    """Refuse a block that stands where an imaginary part is due, under some other heading."""
    parts = [part for part, _ in marks]
    if parts.count("real") == 1 and "imag" in parts:  # one heading for all the real parts
        return
    for k, block in enumerate(blocks[1:]):
        after_part = marks[k][0] == "real" and _ONE_PART.search(blocks[k].headings[-1])
        if after_part and block.headings and not marks[k + 1][0]:
            raise InputError(
                f"Line {block.line} follows a real part, but its heading "
                f"{block.headings[-1]!r:.60} says neither 'real' nor 'imaginary'."
            )


def _joined(blocks: list[Block], marks: list[tuple[str, str]]) -> list[Block]:
    """The real blocks, each with its imaginary part added."""
    sides: dict[str, list[tuple[str, Block]]] = {"real": [], "imag": []}
    side, rows = "real", {"real": 0, "imag": 0}
    for block, (part, name) in zip(blocks, marks, strict=True):
        if not block.headings and sides[side]:
            name, above = sides[side].pop()
            _require_alike([above, block], slice(1, None))
            merged = above._replace(array=np.concatenate([above.array, block.array]))
            sides[side].append((name, merged))
        else:
            # One heading "Imaginary parts" covers as many matrices as there are real ones.
            side = part or ("imag" if side == "imag" and rows["imag"] < rows["real"] else "real")
            sides[side].append((name, block))
        rows[side] += len(block.array)
    reals, imags = sides["real"], sides["imag"]
    joined = [block for _, block in reals]
    names, lines = [name for name, _ in reals], [block.line for block in joined]
    free = set(range(len(reals)))
    for number, (name, block) in enumerate(imags):
        if name and names.count(name) == 1:
            k = names.index(name)
        else:
            k = number if len(reals) == len(imags) else int(np.searchsorted(lines, block.line)) - 1
        numbers = [re.findall(r"\d+", text) for text in (name, names[k] if k in free else "")]
        if k not in free or (all(numbers) and numbers[0][-1] != numbers[1][-1]):
            raise InputError(f"Line {block.line} starts an imaginary part that has no real part.")
        free.remove(k)
        _require_alike([joined[k], block], slice(None))
        imaginary = block.array
        if np.imag(imaginary).any() and not np.real(imaginary).any():  # written with its i
            imaginary = np.imag(imaginary)
        if np.imag(imaginary).any() or np.imag(joined[k].array).any():
            raise InputError(f"Line {block.line}: real and imaginary parts must be real numbers.")
        joined[k] = joined[k]._replace(array=joined[k].array + 1j * imaginary)
    return joined


def _require_alike(blocks: Sequence[Block], axes: slice) -> None:
    first = blocks[0]
    for block in blocks:
        if block.array.shape[axes] != first.array.shape[axes]:
            raise InputError(
                f"Line {block.line} starts numbers of shape {block.array.shape}, but those from "
                f"line {first.line} have shape {first.array.shape}."
            )


def _stacked(blocks: list[Block]) -> tuple[np.ndarray, int]:
    """One array; and the height of the blocks, if it is open whether each is a matrix."""
    arrays = [block.array for block in blocks]
    if len(arrays) == 1:
        return arrays[0], 0
    _require_alike(blocks, slice(-1 if arrays[0].ndim == 1 else 1, None))
    if arrays[0].ndim == 1:
        return np.stack(arrays), 0
    rows = np.concatenate(arrays)
    height, width = arrays[0].shape[0], arrays[0].shape[-1]
    alike = rows.ndim == 2 and {*map(len, arrays)} == {height} and height > 1 and len(rows) != width
    if not alike or height == width:
        return rows, 0
    if all(block.headings for block in blocks) or len(rows) % width or width == 1:
        return np.stack(arrays), 0
    return rows, height if height % width else 0
