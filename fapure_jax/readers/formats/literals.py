"""Arrays in brackets, as MATLAB, Mathematica, Julia, C++ and Python write them. None is run."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from fapure_jax.readers.arithmetic import FUNCTION_NAMES, to_number
from fapure_jax.readers.formats.block import Block, Words, parts_named
from fapure_jax.readers.formats.table import looks_numeric
from fapure_sdp.errors import InputError
from fapure_sdp.limits import MAX_NESTING

_CALL = re.compile(rf"(?i)(?:{FUNCTION_NAMES}|\\)$")
# Calls and types that leave the numbers as they are.
_WRAPPER = (
    r"(?:[\w.]+\.)?(?:(?:as)?array|matrix|mat|tensor|qobj|sparse|full|densitymatrix|statevector|"
    r"hermitian|symmetric|operator|kraus|choi|ptm|chi|superop)(?:\{\w+\})?\(\s*|(?:complexf|float|int)\d\d|"
    r"(?:matrix|vector|array)\{[\w{}, ]+\}"
)
_BEFORE = re.compile(rf"(?is)(?:(?P<scale>.*?)\s*\.?\*?\s*)(?P<calls>(?:{_WRAPPER})*)")
_AFTER = re.compile(r"(?s)\s*(?:,\s*\w+\s*=[^/*]*|\)|\s)*?(?:\.?(?P<sign>[*/])(?P<scale>.+))?")
_ARRAY = re.compile(rf"(?i)[\[{{][\s\[{{(+-]*(?:\.?\d|[i√]\b|(?:\w+\.)?(?:{FUNCTION_NAMES})|√)")
_OPENING = re.compile(r"\[|\{(?![A-Z]\w{2,}[{},])")  # but not that of a type
_COMMENT = re.compile(r"(?:#|(?<![\d.])%|(?<!\d)//).*|\(\*[^\0]{0,2000}?\*\)|/\*[^\0]{0,2000}?\*/")
_CALLS_AND_KEYWORDS = re.compile(r"\b[A-Z]\w+\(|\b\w+=(?:\([\d, ]*\)|'\w+')")
_DECIMAL = r"\d+\.\d*(?:e[+-]\d+)?"
_NUMPY_COMPLEX = re.compile(rf"({_DECIMAL})( *)([+-]{_DECIMAL}j)")


def is_literal(text: str) -> bool:
    """Whether a text's numbers stand in brackets, and not just a title's or a label's."""
    start = _one_dialect(text[:100_000])
    for line, _ in split_outside(_COMMENT.sub("", start), "\n"):
        outside = re.sub(r"(?s)[\[{].*[\]}]", "", line)
        cells = [*filter(None, re.split(r'[,;\s"]+', outside))]
        count = sum(to_number(cell) is not None for cell in cells)
        bare = 2 * count > len(cells) and count > (outside != line)
        if bare and "\n" not in line and not re.search("=|<<", line):
            return False
    return _has_array(start)


def _has_array(text: str) -> bool:
    """Whether there is an array in brackets, which is more than one row of a table."""
    for found in _ARRAY.finditer(text):
        start = text.rfind("\n", 0, found.start()) + 1
        before, rest = text[start : found.start()], text[found.start() :].split("\n", 1)[0]
        if _CALL.search(before) or re.match(r"\s*(#|%|//)", before):
            continue
        inside = re.split(r"[\]}]", rest[1:])[0]
        if re.search(r"[\[{;]", inside) or len(inside) == len(rest) - 1 or "\n" in found[0]:
            return True
        code = re.search(r"[=(*\d]\s*$", before) or rest[0] == "{" or _NUMPY_COMPLEX.search(inside)
        if code and re.search(r"[,\s]", inside.strip()):
            return True
    return False


def parse(text: str) -> list[Block]:
    """The arrays in a text. They have names if each is assigned to a variable of its own."""
    blocks, above, names = [], [], []
    for line, statement, is_comment in _statements(_one_dialect(text)):
        name, value = _assignment(statement)
        try:
            if is_comment or not _holds_array(value):
                above += [statement] if is_comment else [_as_title(statement, names)]
                continue
            array = np.atleast_1d(_value(value, 0))
        except InputError as error:
            raise InputError(f"Line {line}: {error}") from None
        calls = " ".join(dict.fromkeys(_CALLS_AND_KEYWORDS.findall(value)))
        words = tuple(Words(text) for text in (*above, calls) if text)
        blocks.append(Block(array, "brackets", name, words, line=line))
        names.append(_variable(name))
        above = []
    if not blocks:
        raise InputError("The file holds no rows of numbers.")
    below = Block(np.empty(0), "brackets", words=tuple(map(Words, above)))
    captioned = any("imag" in parts_named(words.text) for b in blocks for words in b.words)
    if all(names) and len(set(names)) == len(names) and not captioned:
        return [*(b._replace(name=name) for b, name in zip(blocks, names, strict=True)), below]
    headed = [b._replace(name="", words=(*b.words, Words(b.name))) if b.name else b for b in blocks]
    return [*headed, below]


def _one_dialect(text: str) -> str:
    # QuTiP prints a title above each array, also inside a list.
    text = text.replace("Quantum object:", "# Quantum object:").replace("Qobj data =", "")
    text = re.sub(r"//\s*(MatrixForm|N)\b|(?<=[\s,])\.\.\.(?=\n)", "", text.replace("...\n", " "))
    text = re.sub(r"(?s)\b(?:MatrixForm|Chop|N)\[(\{[^=]*\})\]", r"\1", text)
    text = re.sub(r"\bList(?=\[)|\bComplex\{\w+\}(?=\[)|\bstd::", "", text)
    # Eigen's `m << 1, 0,` with a line for each row.
    text = re.sub(r"<<([^;<]*);", lambda m: "= [" + re.sub(r", *\n", "\n", m[1]) + "];", text)
    padded = _NUMPY_COMPLEX.findall(text)
    if not all(space for _, space, _ in padded):  # NumPy aligns 0.5 +0.j under 0.25+0.j
        text = _NUMPY_COMPLEX.sub(r"\1\3", text)
        if not re.search(r"=\s*\[", text):  # It also wraps a ket, which MATLAB's rows are not.
            text = re.sub(r"(?<=j)( *)\n(?= +-?\d)", r"\1 ", text) if "j]" in text else text
    return text


def _statements(text: str) -> Iterator[tuple[int, str, bool]]:
    """Each statement or whole-line comment, with its line, and whether it is a comment."""
    comments, line, seen = [], 1, 0
    for found in _COMMENT.finditer(text):
        line, seen = line + text.count("\n", seen, found.start()), found.start()
        alone = not text[text.rfind("\n", 0, seen) + 1 : seen].strip()
        comments.append((line + 0.0 if alone else line - 0.5, found[0].strip("#%/(*) ")))
    comments.reverse()
    bare = _COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    # A value may start on the line below its name.
    bare = re.sub(r"=([ \n]*\n) *([\[{])", r"= \2\1", bare)
    line = 1
    for piece, separator in split_outside(bare, ";\n"):
        while comments and comments[-1][0] <= line:
            yield line, comments.pop()[1], True
        if piece.strip():
            yield line, piece.strip(), False
        line += (piece + separator).count("\n")
    yield from ((line, comment, True) for _, comment in reversed(comments))


def split_outside(text: str, separators: str) -> Iterator[tuple[str, str]]:
    """The pieces between the separators that no bracket encloses, each with the one after it."""
    depth, start = 0, 0
    for found in re.finditer(rf"[][(){{}}{separators}]", text):
        if found[0] in "([{":
            depth += 1
        elif found[0] in ")]}":
            depth = max(depth - 1, 0)
        elif not depth:
            yield text[start : found.start()], found[0]
            start = found.end()
    yield text[start:], ""


def _assignment(statement: str) -> tuple[str, str]:
    """What stands before `=` or `:`, and what follows."""
    # C++ may give a value with no sign of assignment.
    statement = re.sub(r"^([\w:<>, ]+ \w+) ?(?=\{\s*\{)", r"\1=", statement)
    pieces = [piece for piece, _ in split_outside(statement.replace("::", "."), "=:")]
    return " ".join(pieces[:-1]).strip(), pieces[-1].strip()


def _variable(name: str) -> str:
    """The variable in `double rho[2][2]`, or with its index in `K{1}` and `K(:,:,1)`."""
    found = re.search(r"(\w+)(?:(?:\[\d*\]){2,}|[\[{(][:, ]*(\d+)[\]})])?$", name)
    return found[1] + (found[2] or "") if found else ""


def _holds_array(value: str) -> bool:
    starts = (m.start() for m in _ARRAY.finditer(value) if not _CALL.search(value[: m.start()]))
    return any(not re.match(r"\[\d+\]|\{\d+\}", value[start:]) for start in islice(starts, 1))


def _as_title(statement: str, names: list[str]) -> str:
    """Text that holds no array, unless it is a row of numbers or changes an array."""
    name, value = _assignment(statement)
    cells = re.split(r"[,\s]+", statement)
    if sum(map(looks_numeric, cells)) * 2 > len(cells):
        raise InputError(f"{statement!r:.60} stands outside the brackets.")
    changed = set(re.findall(r"\w+", name)[:1]) & {*names}
    used = set(re.findall(r"\w+", value)) & {*names} and re.search(r"[-+*/'(]", value)
    if "=" in statement and (changed or used):
        raise InputError(f"{statement!r:.60} is a calculation. Write out its result.")
    return statement


def _value(text: str, depth: int, is_row: bool = False) -> complex | np.ndarray:
    """A number, or an array with any factor. It `is_row` where NumPy may have wrapped it."""
    number = to_number(text)
    is_tuple = text.startswith("(") and text.endswith(")") and "," in text
    if number is not None and not is_tuple:
        return number
    openings = (m for m in _OPENING.finditer(text) if not _CALL.search(text[: m.start()][-10:]))
    opening = next(openings, None)
    if is_tuple and opening is None:
        text, opening = f"[{text[1:-1]}]", re.match(r"", "")
    if opening is None or depth > MAX_NESTING:
        raise InputError(f"{text!r:.60} is not a number.")
    start = opening.start()
    end = start + _closing(text[start:])
    before, after = _BEFORE.fullmatch(text[:start][-300:]), _AFTER.fullmatch(text[end + 1 :][:300])
    factors = [found and _factor(found["scale"]) for found in (before, after)]
    if not after or factors[0] is None or not factors[1]:
        raise InputError(f"{text[:start] + '[…]' + text[end + 1 :]!r:.60} is not a plain array.")
    scale = factors[0] / factors[1] if after["sign"] == "/" else factors[0] * factors[1]
    inside = text[start + 1 : end]
    if is_row and not re.search(r"[;\[]", inside):
        inside = inside.replace("\n", " ")
    return scale * _items(inside, text[start] == "{", depth)


def _factor(text: str | None) -> complex | None:
    text = (text or "").strip()
    return {"": 1, "-": -1}.get(text) or to_number(f"+{text}" if text[0] == "(" else text)


def _closing(text: str) -> int:
    depth = 0
    for found in re.finditer(r"[][{}]", text):
        if not (depth := depth + (1 if found[0] in "[{" else -1)):
            return found.start()
    raise InputError("a bracket is never closed.")


def _items(text: str, braces: bool, depth: int) -> np.ndarray:
    """What a pair of brackets holds. Semicolons end rows, as do the ends of lines in MATLAB."""
    # A line that ends in a comma or an operator goes on, and Mathematica wraps lines anywhere.
    text = re.sub(r"(?<=[-+*/,])\s*\n|\n\s*(?=,)", " ", text.replace("\\\n", ""))
    wrapped = braces and "[" not in text and ("," in text or to_number(text) is not None)
    rows = []
    for row, _ in split_outside(text, ";" if wrapped else ";\n"):
        cells = [cell for cell, _ in split_outside(row, ",")]
        if len(cells) == 1 and not wrapped:
            row = re.sub(r"\s+([-+*/])\s+", r"\1", row)
            cells = [cell for cell, _ in split_outside(row, r"\s") if cell]
        elif not cells[-1].strip():
            cells.pop()
        if cells:
            rows.append([_value(cell.strip(), depth + 1, not braces) for cell in cells])
    nested = any(isinstance(item, np.ndarray) for row in rows for item in row)
    try:
        array = np.array([item for row in rows for item in row] if nested else rows, complex)
    except ValueError:
        raise InputError("the rows in these brackets differ in length.") from None
    return array[0] if len(rows) == 1 and not nested else array
