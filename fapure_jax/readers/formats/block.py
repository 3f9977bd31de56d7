"""What every format gives: arrays, each with the name, words and labels that it came with."""

import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from fapure_jax.readers.arithmetic import to_number
from fapure_jax.readers.formats.table import Row
from fapure_sdp.errors import InputError

Labels = tuple[str, ...]
# "cells" is a MATLAB cell array, and "cell pairs" one of two columns. "spaced" is a table whose
# cells only spaces separate, so that any sentence may pass for its header.
Source = Literal["numpy", "matlab", "cells", "cell pairs", "json", "brackets", "table", "spaced"]
_REAL = r"re|reals?|realteile?|reell|r[ée]elles?|reale|ℜ|[实実實]部|(?:действительн|вещественн)\w+"
_IMAG = r"im|img|imags?|imm?agin[a-zäá]+|ℑ|[虚虛]部|мним\w+"
_PART = re.compile(rf"(?<![a-zäé])(?:(?P<real>{_REAL})|{_IMAG})(?:parts?)?(?![a-zäé])")
# Glued to a name, as in rhore or Ki, these count only where the other part is there too.
_GLUED = (("imag", "real"), ("im", "re"), ("i", "r"))
_FILLER = re.compile(r"\b(?:parts?|parte|partie|components?|of|the)\b|^(table|sheet)? ?s?\d+[.:)]")


class Words(NamedTuple):
    """A title, comment or header; any cell that it has `over` each column; its `row` in a table."""

    text: str
    over: Labels = ()
    row: Row | None = None


class Block(NamedTuple):
    """An array of numbers or of text. Words that follow a file's last array have an empty one.

    Attributes:
        name: Its variable or key, after those of the objects around it and a slash; or "".
        words: The text above it.
        margins: The columns of labels beside it.
        rows: Its cells as they were written, in a table.
    """

    array: np.ndarray
    source: Source
    name: str = ""
    words: tuple[Words, ...] = ()
    margins: tuple[Labels, ...] = ()
    line: int = 0
    rows: Sequence[Row] = ()

    @property
    def key(self) -> str:
        return self.name.rpartition("/")[2]

    @property
    def holds_numbers(self) -> bool:
        """Whether its first entry is a number, or a list of them."""
        first = next(iter(self._replace(array=self.array.flat[:1]).entries()), None)
        return to_number(first) is not None if isinstance(first, str) else first is not None

    @property
    def is_matrix(self) -> bool:
        return self.array.squeeze().ndim > 1 or isinstance(next(self.array.flat, 0), list)

    def entries(self) -> list[object]:
        """Its entries in one list, with bytes as text."""
        try:
            items = self.array.ravel().tolist()
        except (ValueError, SystemError):
            raise InputError(f"{self.name!r} is damaged text.") from None
        return [i.decode(errors="replace") if isinstance(i, bytes) else i for i in items]

    def texts(self) -> Labels:
        """Its entries as text. Whole numbers are written without a point."""
        items = (int(i) if isinstance(i, float) and i.is_integer() else i for i in self.entries())
        return tuple("" if item is None else str(item).strip() for item in items)

    def numbers(self) -> np.ndarray:
        """Its entries as finite numbers, where text such as "1+2j" counts as one."""
        where, array = repr(self.name) if self.name else "The array", self.array
        if array.dtype.kind in "OUS":
            array = np.reshape([_number(item, where) for item in self.entries()], array.shape)
        with np.errstate(all="ignore"):
            array = array.astype(complex) if np.imag(array).any() else np.real(array).astype(float)
        if not array.size or not (abs(array) < 1e100).all():  # Larger squares would overflow.
            raise InputError(f"{where} must be finite and not empty, with no number past 1e100.")
        return array


def _number(item: object, where: str) -> complex:
    number = to_number(item) if isinstance(item, str) else item
    if isinstance(number, bool) or not isinstance(number, int | float | complex):
        raise InputError(f"{where} must be a rectangular array of numbers, but holds {item!r:.60}.")
    return complex(max(-1e101, min(number, 1e101)) if isinstance(number, int) else number)


def _words(text: str) -> str:
    """Text in lower case, with the words of ReK0, rhoIm or rho_re set apart."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|_", " ", text[:500])
    return text.lower()


def parts_named(text: str) -> list[str]:
    """Each "real" and "imag" that a text such as "Re(rho), rhoIm" mentions, in order."""
    return ["real" if found["real"] else "imag" for found in _PART.finditer(_words(text))]


def split_parts(names: Sequence[str]) -> list[tuple[str, str]]:
    """For each name, the part that it marks ("real", "imag" or ""), and what is left of it."""
    split = {}
    for name in names:
        parts = set(parts_named(name))
        stem = _FILLER.sub("", _PART.sub(" ", _words(name)))
        split[name] = parts.pop() if len(parts) == 1 else "", "-".join(re.findall(r"\w+", stem))
    unmarked = {name.lower(): name for name, (part, _) in split.items() if not part}
    for lower, name in unmarked.items():
        for imag, real in _GLUED:
            for found in re.finditer(imag, lower[:100]):
                before, after = lower[: found.start()], lower[found.end() :]
                partner = unmarked.get(before + real + after)
                if partner is not None and not split[name][0]:
                    stem = "-".join(re.findall(r"[^\W_]+", before + after))
                    split[name], split[partner] = ("imag", stem), ("real", stem)
    return [split[name] for name in names]
