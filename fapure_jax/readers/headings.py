"""What the words around a matrix say: real or imaginary part, and the order of the basis."""

import re
from collections.abc import Sequence

import numpy as np

from fapure_sdp.errors import InputError

_REAL = r"re|reals?|realteile?|reell|r[ée]elles?|reale|ℜ|[实実實]部|(?:действительн|вещественн)\w+"
_IMAG = r"im|img|imags?|imm?agin[a-zäá]+|ℑ|[虚虛]部|мним\w+"
_PART = re.compile(rf"(?<![a-zäé])(?:(?P<real>{_REAL})|{_IMAG})(?:parts?)?(?![a-zäé])")
# Glued to a name, as in rhore or Ki, these count only where the other part is there too.
_GLUED = (("imag", "real"), ("im", "re"), ("i", "r"))
_FILLER = re.compile(r"\b(?:parts?|parte|partie|components?|of|the)\b|^(table|sheet)? ?s?\d+[.:)]")
# The symbols for one system's basis, in our order. The last is for χ and transfer matrices.
_ALPHABETS = ("0123456789", "hv", "ge", "↑↓", "ud", "ixyz")
_OTHER_BASIS = re.compile(r"[+\-−]+|[da]{2,}|[rl]{2,}|(?:phi|psi|[φϕψ])[+\-−⁺⁻]")


def _words(text: str) -> str:
    """Text in lower case, with the words of ReK0, rhoIm or rho_re set apart."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|_", " ", text[:500])
    return text.lower()


def parts_named(text: str) -> list[str]:
    """Each "real" and "imag" that a text mentions, in order.

    >>> parts_named("Re(rho), rhoIm"), parts_named("Reset time")
    (['real', 'imag'], [])
    """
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


def bare_label(label: str) -> str:
    """A label of a basis state without its brackets: hv for |H,V⟩."""
    label = re.sub(r"[\s|<>⟨⟩〈〉,⊗'\"_]", "", label.lower())
    return re.sub("^-iy$", "y", label)


def basis_order(labels: Sequence[str]) -> np.ndarray | None:
    """The positions of the labels in our order of the basis, if they are a whole known basis.

    >>> basis_order(["HH", "HV", "VV", "VH"])
    array([0, 1, 3, 2])
    """
    names = [bare_label(label) for label in labels]
    if len(names) < 2 or len(set(names)) < len(names):
        return None
    if all(re.fullmatch("0|[1-9][0-9]{0,5}", name) for name in names):
        # Binary labels too, where a spreadsheet has dropped their leading zeros.
        numbers, count = sorted(map(int, names)), range(len(names))
        if numbers in ([*count], [k + 1 for k in count], [int(f"{k:b}") for k in count]):
            return np.argsort([int(name) for name in names])
    symbols = set("".join(names))
    for alphabet in _ALPHABETS:
        if symbols <= set(alphabet) and len({*map(len, names)}) == 1:
            places = [set(place) for place in zip(*names, strict=True)]
            whole = all(place == set(alphabet[: len(place)]) for place in places)
            if whole and np.prod([*map(len, places)], dtype=float) == len(names):
                digits = str.maketrans(alphabet, _ALPHABETS[0][: len(alphabet)])
                return np.argsort([name.translate(digits) for name in names])
    return None


def are_paulis(labels: Sequence[str]) -> bool:
    """Whether the labels are the Pauli strings of some qubits."""
    return set("".join(map(bare_label, labels))) == set("ixyz") and basis_order(labels) is not None


def in_basis_order(
    matrix: np.ndarray, rows: Sequence[str], columns: Sequence[str], where: str
) -> np.ndarray:
    """A matrix with its rows and columns in our order. Labels of no known basis change nothing."""
    for labels in (rows, columns):
        names = [bare_label(label) for label in labels]
        if (names and all(map(_OTHER_BASIS.fullmatch, names))) or {*names} in ({*"da"}, {*"rl"}):
            raise InputError(
                f"{where}: the labels {', '.join(labels):.60} are not those of the computational "
                "basis. Write the matrix in that basis."
            )
    if matrix.shape[-2] == matrix.shape[-1]:
        rows, columns = rows or columns, columns or rows
    for axis, labels in ((-2, rows), (-1, columns)):
        order = basis_order(labels)
        if order is not None and len(order) == matrix.shape[axis]:
            matrix = matrix.take(order, axis)
    return matrix
