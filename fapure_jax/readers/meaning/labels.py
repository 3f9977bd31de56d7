"""What labels say: which matrix and which part some numbers are, and their place in our basis."""

import itertools
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fapure_jax.readers.formats.block import Block, Labels, Words, parts_named, split_parts
from fapure_jax.readers.formats.table import is_number
from fapure_jax.readers.meaning.vocabulary import ERROR_BARS
from fapure_sdp.arguments import as_count
from fapure_sdp.errors import InputError
from fapure_sdp.physics.bell_gate import BELL_NAMES

_MOST_LEVELS = 4096
# The symbols for one system's basis, in our order. The last is for χ and transfer matrices.
_ALPHABETS = ("0123456789", "hv", "ge", "↑↓", "ud", "ixyz")
_SPELLINGS = {r"\\[lr]angle|logical|[\s|<>⟨⟩〈〉,⊗'\"_\\^{}$]": "", "φ": "phi", "ψ": "psi"}
_SPELLINGS |= {"^(zero|0)l?$": "0", "^(one|1)l?$": "1", "up": "↑", "down": "↓"}
_SPELLINGS |= {"−|minus|(?<=.i)m$": "-", "plus|(?<=.i)p$": "+", "^-i?y$": "y"}
_LABEL = re.compile(
    r"(?i)[|<⟨][^|<>⟨⟩]{1,20}[|>⟩]|\\?(?:phi|psi|[φϕψ])[_^ {]*(?:[-+−⁺⁻]|plus|minus|[pm]\b)|"
    r"(?<![\w.])(?:\d+|[hv]+|[ge]+|[↑↓ud]+|(?:up|down|_)+|zero|one|(?:-i?)?[ixyz]+)(?!\w|\.\d)"
)


class Basis(NamedTuple):
    """Some or all of a basis of `size` states: their `labels`, and their `indices` in our order.

    `text` is the words that list them. Unless those are `certain`, they may only name states.
    """

    labels: str
    indices: tuple[int, ...]
    size: int
    alphabet: str
    text: str = ""
    certain: bool = True

    def put(self, array: np.ndarray, axis: int) -> np.ndarray:
        """The array with this axis in our order, and with zeros where there is no label."""
        as_count(self.size, "The dimension of the labelled basis", most=_MOST_LEVELS)
        placed = np.zeros_like(array, shape=(self.size, *np.delete(array.shape, axis)))
        placed[list(self.indices)] = np.moveaxis(array, axis, 0)
        return np.moveaxis(placed, 0, axis)


def _bare(label: str) -> str:
    """A label of a basis state without its brackets: hv for |H,V⟩."""
    label = unicodedata.normalize("NFKC", label).lower()
    for written, plain in _SPELLINGS.items():
        label = re.sub(written, plain, label)
    return label


def basis_of(labels: Sequence[str], dim: int | None = None) -> Basis | None:
    """Where labels belong, if they are some or all of a known basis. `dim` is that expected.

    >>> basis_of(["HH", "HV", "VV", "VH"]).indices, basis_of(["|00>", "|11>"]).indices
    ((0, 1, 3, 2), (0, 3))
    """
    names, told = [_bare(label) for label in labels[:_MOST_LEVELS]], ", ".join(labels)
    if not names or len(set(names)) < len(labels) or not all(0 < len(n) < 16 for n in names):
        return None
    if set(names) <= set(BELL_NAMES):
        return Basis(told, tuple(map(BELL_NAMES.index, names)), 4, "bell")
    symbols, width = set("".join(names)), max(map(len, names))
    alphabet = next((letters for letters in _ALPHABETS if symbols <= set(letters)), "")
    if symbols <= set("01"):
        names = [name.zfill(width) for name in names]  # A spreadsheet drops leading zeros.
    elif alphabet.isdigit() and (width == 1 or min(map(len, names)) < width):
        indices = [int(name) for name in names]
        first = int(sorted(indices) == list(range(1, len(names) + 1)) and len(names) > 1)
        size = max(max(indices) - first + 1, 0 if first or max(indices) < len(names) else dim or 0)
        known = first in indices or "|" in told
        return Basis(told, tuple(k - first for k in indices), size, alphabet) if known else None
    if not alphabet or min(map(len, names)) < width:
        return None
    digits = np.array([[alphabet.index(symbol) for symbol in name] for name in names])
    if alphabet.isdigit() and digits.min() == 1 and digits.max(axis=0).prod() == len(names) > 1:
        digits = digits - 1
    sizes = np.maximum(digits.max(axis=0) + 1, 2).tolist()
    if math.prod(sizes) != len(names):
        if alphabet == "ixyz":
            return None
        levels = round((dim or 1) ** (1 / width))
        sizes = [max(*sizes, levels if levels**width == dim else 0)] * width
    indices = np.ravel(np.ravel_multi_index(tuple(digits.T), sizes)).tolist()
    return Basis(told, tuple(indices), math.prod(sizes), alphabet)


def is_other_basis(labels: Sequence[str]) -> bool:
    """Whether these label a diagonal or a circular basis."""
    names = " ".join(sorted({_bare(label) for label in labels[:_MOST_LEVELS]}))
    return re.fullmatch(r"a d|l r|([+-]+|[adlr]{2,})( [+-]+| [adlr]{2,})+", names) is not None


def _only_count(labels: Sequence[str]) -> bool:
    """Whether labels such as `c1,c2,c3` or `A,B,C` say no more than that they are in order."""
    numbers = [int(found[0]) for label in labels if (found := re.search(r"\d{1,9}", label))]
    alike = len(numbers) == len(labels) > 0 and len({re.sub(r"\d", "", x) for x in labels}) == 1
    in_turn = alike and numbers == list(range(numbers[0], numbers[0] + len(labels)))
    return in_turn or "".join(labels).lower() in "abcdefghijklmnopqrstuvwxyz"


def listed_in(text: str, dim: int | None) -> Iterator[Basis]:
    """The bases that a text lists, as in "order: HH, HV, VV, VH"."""
    certain = re.search(r"(?i)basis|order|\brows|\bcolumns", text) is not None
    runs, end = [[]], 0
    for found in _LABEL.finditer(text):
        if text[end : found.start()].strip(" ,;\t'\"}$") or found[0] in runs[-1]:
            runs.append([])
        runs[-1].append(found[0])
        end = found.end()
    for labels in runs:
        counts = all(re.fullmatch(r"0|[1-9]\d*", label) for label in labels)  # as in "qubits 1, 0"
        doubtful = len(labels) < 2 or (counts and (not certain or "ubit" in text))
        basis = None if doubtful else basis_of(labels, dim)
        if basis and (len(labels) == basis.size or "basis" in text.lower()):
            yield basis._replace(text=text, certain=certain)


def pieces(block: Block) -> Iterator[Block]:
    """The matrices and the parts of them that a block's labels tell apart, each under its name."""
    for tagged in _by_tags(block):
        header = next((w for w in reversed(tagged.words) if _parts_of(w.over)), None)
        parts = _parts_of(header.over) if header else []
        others = [words for words in tagged.words if words is not header]
        for part in dict.fromkeys(parts):
            mine = [k for k, name in enumerate(parts) if name == part]
            words = [Words(w.text, tuple(w.over[k] for k in mine if w.over)) for w in others]
            stems = tuple(split_parts(header.over)[k][1] for k in mine if header)
            named = Words(part, stems if len(stems) > 1 and basis_of(stems) else ())
            yield tagged._replace(array=tagged.array[:, mine], words=(*words, named))
        if not parts:
            yield tagged


def _parts_of(cells: Labels) -> list[str]:
    """The part that each column holds, if this header says so. Error bars count as a part."""
    marks = zip(cells, split_parts(cells), strict=True)
    parts = ["error bars" if ERROR_BARS.search(cell) else part for cell, (part, _) in marks]
    real, imag, errors = map(parts.count, ("real", "imag", "error bars"))
    return parts if (real == imag > 0 and all(parts)) or 0 < 2 * errors == len(parts) else []


def _by_tags(block: Block) -> Iterator[Block]:
    """The rows under each entry of a margin that names matrices or parts, and not single rows."""
    tags, margins = [], []
    for labels in block.margins:
        filled = list(itertools.accumulate(labels, lambda above, cell: cell or above))
        repeats = any(cell == below for cell, below in itertools.pairwise(filled))
        in_parts = {tuple(parts_named(cell)) for cell in filled[:100]} == {("real",), ("imag",)}
        (tags if repeats or in_parts else margins).append(tuple(filled))
    start, last, words = 0, [""] * len(tags), block.words
    for names, run in itertools.groupby(zip(*tags, strict=True)):
        some = slice(start, start + len(list(run)))
        new = [Words(name) for name, before in zip(names, last, strict=True) if name != before]
        sides = tuple(labels[some] for labels in margins)
        yield Block(block.array[some], block.source, "", (*words, *new), sides, block.line)
        start, last, words = some.stop, names, [Words("", w.over) for w in words if w.over]
    if not tags:
        yield block


def in_our_order(block: Block, dim: int | None, square: bool) -> tuple[list[Block], list[Basis]]:
    """A block's matrices, placed by their labels, and those. `square` ones have one basis."""
    rows, headers = (*block.margins, ())[0], [w.over for w in block.words if len(w.over) > 1]
    if not rows and not headers:
        return [block], []
    if 0 < sum(map(is_number, rows)) < len(rows) and not basis_of(list(dict.fromkeys(rows))):
        raise InputError(f"From line {block.line}, a column holds both numbers and text.")
    columns = next((h for h in reversed(headers) if basis_of(h) or is_other_basis(h)), ())
    (count, width), matrices, told = block.array.shape, [], []
    height = len(set(rows)) or (width if square and columns else count)
    height = height if count % height == 0 else count
    for start in range(0, count, height):
        matrix, mine = block.array[start : start + height], rows[start : start + height]
        mine = mine if basis_of(mine) or is_other_basis(mine) else ()
        shared = (mine or columns) if square and height == width else ()
        for axis, labels in enumerate((mine or shared, columns or shared)):
            # Along the shorter side, labels such as |000⟩ and |111⟩, or + and −, are only names.
            is_longer = len(labels) == max(height, width)
            if is_longer and is_other_basis(labels):
                raise InputError(
                    f"Line {block.line}: the labels {', '.join(labels):.60} are not those of the "
                    "computational basis. Write the matrix in that basis."
                )
            if (basis := basis_of(labels, dim)) and (is_longer or len(labels) == basis.size):
                matrix, told = basis.put(matrix, axis), [*told[-3:], basis]
        matrices.append(matrix)
    unknown = rows[:height] or (headers[-1] if block.source == "table" and width > 2 else ())
    is_title = not rows and re.search(r"[\s:]|,\d+(,|$)", ",".join(unknown))
    if not (told or is_title or _only_count(unknown)) and len(unknown) == max(height, width):
        told = [Basis(", ".join(unknown), (), len(unknown), "")]
    if not rows:
        return [block._replace(array=np.concatenate(matrices))], told
    first, *others = (block._replace(array=matrix, rows=()) for matrix in matrices)
    return [first, *(other._replace(words=()) for other in others)], told
