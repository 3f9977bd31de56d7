"""One number, as people and MATLAB, Mathematica, Julia, C++, Fortran and Python write it.

The text goes through the small grammar below, and never to an interpreter.
"""

import cmath
import functools
import math
import re
from collections.abc import Callable

SPELLINGS = str.maketrans("−–µμⅈ·×", "--uui**") | {ord("π"): "pi"}
_FULL_WIDTH = {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}
_LONGEST = 200
_DECIMAL = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_PLAIN = re.compile(rf"[+-]?{_DECIMAL}", re.ASCII)
_FUNCTIONS: dict[str, Callable[..., complex]] = {
    "sqrt": cmath.sqrt,
    "exp": cmath.exp,
    "cos": cmath.cos,
    "sin": cmath.sin,
    "complex": lambda real, imag: real + 1j * imag,
    "rational": lambda above, below: above / below,
}
FUNCTION_NAMES = "|".join(_FUNCTIONS)
_UNITS = ("i", "j", "im")
_CONSTANTS = {"pi": math.pi, "e": math.e} | dict.fromkeys(_UNITS, 1j)
_TOKEN = re.compile(rf"{_DECIMAL}|{FUNCTION_NAMES}|pi|im|e(?=\^)|[-+*/^(),ij]", re.ASCII)
_DIALECTS = [
    (re.compile(pattern), plain)
    for pattern, plain in [
        (r"`+[\d.]*", ""),  # Mathematica's precision
        (r"\*\^|(?<=[\d.])[df](?=[+-]\d|0\b)", "e"),  # its exponent, Fortran's and Julia's
        (r"\b(?:np|numpy|jnp|c?math|sympy|sp)\.|std::|(?<=complex)(?:<\w+>|f\d\d)", ""),
        (r"\\\[pi\]", "pi"),
        (r"\\\[imaginaryi\]", "i"),
        (r"\[", "("),
        (r"\]", ")"),
        (r"\*\*", "^"),
        (r"//", "/"),
        (r"sqrt([\d.]+)", r"sqrt(\1)"),
        (r"^(?=\([^(),ij]+,[^(),ij]+\)$)", "complex"),  # C++ and Fortran print (re,im)
    ]
]
# What would parse, but is more likely a date, a range, a value with its error, a size, a
# spreadsheet's negative number or a label.
_SOMETHING_ELSE = re.compile(
    rf"[+-]?{_DECIMAL}(?:(?:[+-]+{_DECIMAL})+|/\d+/\d+)|\d+\*\d+|\([+-]?{_DECIMAL}\)|[ij]\d+"
)


def to_number(text: str) -> complex | None:
    """The value of a number such as `1e-3`, `25%`, `0.5+0.5i`, `(0.5,0.5)` or `I/Sqrt[2]`.

    >>> to_number("sqrt(1/4) + i0.1"), to_number("2.*^-1"), to_number("2024-01-02")
    ((0.5+0.1j), (0.2+0j), None)
    """
    text = text.strip().lower()
    if len(text) > _LONGEST:
        return None
    return complex(float(text)) if _PLAIN.fullmatch(text) else _calculate(text)


@functools.lru_cache(maxsize=4096)
def _calculate(text: str) -> complex | None:
    if text in ("⋅", "·"):  # Julia's zero in a sparse or diagonal matrix
        return 0j
    if not text.isascii():
        text = text.translate(SPELLINGS | _FULL_WIDTH).replace("√", "sqrt")
    if re.search(r"[\d.]\s+[\d.]", text) or re.search(r"(?<![a-z\\])\[", text):
        return None
    text = "".join(text.split())
    if text.lstrip("+-") in ("nan", "inf", "infinity"):
        return complex(math.nan)
    for pattern, plain in _DIALECTS:
        text = pattern.sub(plain, text)
    text, scale = (text[:-1], 100) if text.endswith("%") else (text, 1)
    tokens = _TOKEN.findall(text)
    if "".join(tokens) != text or _SOMETHING_ELSE.fullmatch(text):
        return None
    pending = ["", *reversed(tokens)]
    try:
        value = _sum(pending)
    except (ValueError, TypeError, ArithmeticError, IndexError, RecursionError):
        return None
    return complex(value if scale == 1 else value / scale) if pending == [""] else None


def _sum(pending: list[str]) -> complex:
    """A sum of products. Like each rule below, it takes its tokens from the end of `pending`."""
    terms = [_adjacent(pending)]
    while pending[-1] in ("+", "-", "*", "/"):
        sign = pending.pop()
        value = _adjacent(pending, dividing=sign == "/")
        if sign in "*/":
            terms[-1] = terms[-1] * value if sign == "*" else terms[-1] / value
        else:
            terms.append(value if sign == "+" else -value)
    return sum(terms[1:], terms[0])


def _adjacent(pending: list[str], dividing: bool = False) -> complex:
    """A signed product with no sign of multiplication, such as 2pi, 0.5i or i0.5."""
    sign = -1 if pending[-1] in ("+", "-") and pending.pop() == "-" else 1
    factors, value = [pending[-1]], _power(pending)
    while pending[-1].isalpha() or (factors[-1] in ("i", "j") and _PLAIN.fullmatch(pending[-1])):
        factors.append(pending[-1])
        # 1/2i may be i/2 or 1/(2i), and II is a label.
        if sum(factor in _UNITS for factor in factors) > (not dividing):
            raise ValueError
        value *= _power(pending)
    return -value if sign < 0 else value


def _power(pending: list[str]) -> complex:
    value = _atom(pending)
    if pending[-1] == "^" and pending.pop():
        sign = -1 if pending[-1] in ("+", "-") and pending.pop() == "-" else 1
        value **= sign * _power(pending)
    return value


def _atom(pending: list[str]) -> complex:
    token = pending.pop()
    if token != "(" and token not in _FUNCTIONS:
        return _CONSTANTS.get(token) or float(token)
    if token != "(" and pending.pop() != "(":
        raise ValueError
    arguments = [_sum(pending)]
    while (closing := pending.pop()) == ",":
        arguments.append(_sum(pending))
    if closing != ")":
        raise ValueError
    # Adding zero turns −0j into 0j, so that the root of a negative number is +i times a root.
    return _FUNCTIONS.get(token, lambda value: value)(*(argument + 0j for argument in arguments))
