"""Blocks under their headings, put together as one array."""

import itertools
import re
import warnings
from collections.abc import Sequence

import numpy as np

from fapure_jax.readers.formats.block import Block, parts_named, split_parts
from fapure_jax.readers.meaning.vocabulary import ERROR_BARS
from fapure_sdp.errors import InputError

# MATLAB and Octave print a wide matrix in pieces.
_MORE_COLUMNS = re.compile(r"(?i)columns? ([2-9]|\d\d+)\b( (through|and) \d+)?:?$")
_ONE_PART = re.compile(r"(?i)(part(ie|e)?|teil)\b|^\W*real\W*$|(?<![a-z])re(?![a-z])")
# "X error", "error 1", "sigma_minus" and "K1" are names of operators.
_OPERATOR = re.compile(r"(?i)\b(([ixyz]|no|flip)\Werr|K_?\d)|(error|sigma|σ)[ _^]?[-+−\dxyzmp]")


def assemble(blocks: Sequence[Block]) -> tuple[np.ndarray, tuple[str, ...] | None, int]:
    """The blocks as one array, with its `parts` and `height` as `Contents` has them."""
    blocks = without_error_bars(_unwrapped(blocks))
    names = iter(split_parts([text for block in blocks for text in _headings(block)]))
    marks = []  # the part and the name that the lowest of each block's headings give
    for block in blocks:
        lines = [("", ""), *(next(names) for _ in _headings(block))][::-1]
        marks.append(tuple(next(filter(None, side), "") for side in zip(*lines, strict=True)))
    said, parts = [part for part, _ in marks], None
    # A real part needs its imaginary one, unless one heading stands above all the real parts.
    for k, block in enumerate(blocks if said.count("real") > 1 or "imag" not in said else []):
        if said[k] == "real" and _ONE_PART.search(_headings(block)[-1].replace("_real", " re")):
            if said[k + 1 :][:1] == [""] and (other := _headings(blocks[k + 1])) and not block.name:
                raise InputError(
                    f"Line {blocks[k + 1].line} follows a real part, but its heading "
                    f"{other[-1]!r:.60} says neither 'real' nor 'imaginary'."
                )
            if "imag" not in said and not k:
                warnings.warn(f"{_headings(block)[-1]!r:.60} has no imaginary part.", stacklevel=5)
    # With no real part to go with, an "im" in the title is some other word.
    if "imag" in said[not blocks[0].name :] or {"real", "imag"} <= {*said}:
        blocks = _joined(blocks, marks)
    else:
        heading = " ".join(text for block in blocks[:200] for text in _headings(block))
        both = tuple(dict.fromkeys(parts_named(heading)))
        parts = both if len(both) == 2 else None if any(map(_headings, blocks[1:])) else ()
    array, height = _stacked(blocks)
    return array, parts, height


def _headings(block: Block) -> list[str]:
    return [block.key] if block.name else [words.text for words in block.words if words.text]


def _unwrapped(blocks: Sequence[Block]) -> list[Block]:
    whole: list[Block] = []
    for block in blocks:
        if whole and block.words and _MORE_COLUMNS.match(block.words[-1].text):
            if block.array.shape[:-1] != whole[-1].array.shape[:-1]:
                raise InputError(f"Line {block.line}: these columns do not fit those above.")
            whole[-1] = whole[-1]._replace(array=np.hstack([whole[-1].array, block.array]))
        else:
            whole.append(block)
    return whole


def without_error_bars(blocks: Sequence[Block]) -> list[Block]:
    """The blocks but for small positive numbers under a heading such as "uncertainty"."""
    kept, largest = [], max(np.linalg.norm(block.array) for block in blocks)
    operators = any(_OPERATOR.search(text) for block in blocks for text in _headings(block)[-1:])
    for block in blocks:
        heading = " ".join(_headings(block)[-2:])
        named = (ERROR_BARS.search(heading) or "Δ" in heading) and not operators
        if named and 0 < np.linalg.norm(block.array) < largest / 4 and block.array.min() >= 0:
            warnings.warn(f"The error bars under {heading!r:.60} are not used.", stacklevel=6)
        else:
            kept.append(block)
    return kept


def _joined(blocks: list[Block], marks: list[tuple[str, ...]]) -> list[Block]:
    """The real blocks, each with its imaginary part added."""
    sides: dict[str, list[tuple[str, Block]]] = {"real": [], "imag": []}
    side, rows = "real", {"real": 0, "imag": 0}
    for block, (part, name) in zip(blocks, marks, strict=True):
        if not _headings(block) and sides[side]:
            name, above = sides[side].pop()
            _require_alike([above, block], slice(1, None))
            block = above._replace(array=np.concatenate([above.array, block.array]), rows=())
            rows[side] -= len(above.array)
        else:
            # One heading "Imaginary parts" covers as many matrices as there are real ones.
            covered = side == "imag" and rows["imag"] < rows["real"] and not block.name
            side = part or ("imag" if covered else "real")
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
            raise InputError(f"{_start(block)} an imaginary part that has no real part.")
        free.remove(k)
        _require_alike([joined[k], block], slice(None))
        # An imaginary part may be written with its i.
        imaginary = block.array if np.real(block.array).any() else np.imag(block.array)
        if np.imag(imaginary).any() or np.imag(joined[k].array).any():
            raise InputError(f"{_start(block)} a part, which must be real numbers.")
        joined[k] = joined[k]._replace(array=joined[k].array + 1j * imaginary)
    return joined


def _require_alike(blocks: Sequence[Block], axes: slice) -> None:
    for pair in itertools.pairwise(blocks):
        if pair[0].array.shape[axes] != pair[1].array.shape[axes]:
            shapes = (f"{_start(b)} numbers of shape {b.array.shape}." for b in reversed(pair))
            raise InputError(" ".join(shapes))


def _start(block: Block) -> str:
    return f"{block.name!r:.60} holds" if block.name else f"Line {block.line} starts"


def _stacked(blocks: list[Block]) -> tuple[np.ndarray, int]:
    """One array; and the height of its pieces, if it is open whether each is a matrix."""
    first, arrays = blocks[0], [block.array for block in blocks]
    _require_alike(blocks, slice(0 if first.name or first.array.ndim == 1 else 1, None))
    if first.name or first.array.ndim != 2:
        join = np.stack if first.name or first.array.ndim == 1 else np.concatenate
        return join(arrays) if arrays[1:] else first.array, 0
    rows, ends, start = np.concatenate(arrays), set(), 0
    for block in blocks:  # A piece ends at a blank line, or with its block.
        pairs = enumerate(itertools.pairwise(block.rows), start + 1)
        start += len(block.array)
        ends |= {start, *(k for k, (row, below) in pairs if below.line > row.line + 1)}
    count, width = rows.shape
    height = next(k for k in sorted(ends) if count % k == 0 and ends >= {*range(k, count, k)})
    if height in (1, width, count) or count == width:
        return rows, 0
    headed = count == height * len(blocks) and all(map(_headings, blocks))
    certain = headed or count % width or width == 1
    return (rows.reshape(-1, height, width), 0) if certain else (rows, height)
