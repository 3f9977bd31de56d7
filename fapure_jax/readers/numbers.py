"""Numbers as people type them. Text is matched against patterns, never evaluated."""

import math
import re
import unicodedata

from fapure_sdp.errors import InputError

_DECIMAL = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?"
_FACTOR = re.compile(
    rf"(?P<scale>{_DECIMAL})?(?:\*?(?:(?P<pi>pi)|sqrt\((?P<root>{_DECIMAL})\)))?", re.ASCII
)
_TERM_START = re.compile(r"(?<=[^e])(?=[+-])")
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "π": "pi", "µ": "u", "μ": "u"})
_SECONDS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0}
_LONGEST = 200


def to_number(text: str) -> complex | None:
    """The value of `0.5`, `1e-3`, `0.5+0.5i`, `(1-2j)`, `25%`, `1/3`, `pi/4` or `1/sqrt(2)`."""
    text = text.strip().lower()
    if not text.isascii():
        text = "".join(map(_plain_character, text[: _LONGEST + 1])).translate(_SPELLINGS)
        text = re.sub(r"√([\d.]+)", r"√(\1)", text).replace("√", "sqrt")
    if len(text) > _LONGEST or re.search(r"[\d.]\s+[\d.]", text):
        return None
    text = "".join(text.split())
    # Python brackets a complex number. A real one in brackets may be a spreadsheet's negative.
    if text.startswith("(") and text.endswith(("i)", "j)")):
        text = text[1:-1]
    if text.lstrip("+-") in ("nan", "inf", "infinity"):
        return complex(math.nan)
    terms = [_term(term) for term in _TERM_START.split(text.replace("+-", "-"))]
    match terms:
        case [(value, imaginary)]:
            return complex(0, value) if imaginary else complex(value)
        case [(real, False), (imag, True)] | [(imag, True), (real, False)]:
            return complex(real, imag)
    return None


def _plain_character(character: str) -> str:
    """A full-width digit or sign as its ASCII form. Superscripts stay, and so are refused."""
    wide = unicodedata.east_asian_width(character) == "F"
    return unicodedata.normalize("NFKC", character) if wide else character


def _term(text: str) -> tuple[float, bool] | None:
    """A real or imaginary number, and which of the two it is."""
    sign = -1.0 if text.startswith("-") else 1.0
    text = text[1:] if text.startswith(("+", "-")) else text
    if text.endswith("%"):
        sign, text = sign / 100, text[:-1]
    above, slash, below = text.partition("/")
    unit = re.search(r"\*?(?:(?<!p)im?|j)$", above)
    if unit:
        above = above[: unit.start()] or "1"
    numerator, denominator = _factor(above), _factor(below) if slash else 1.0
    if numerator is None or not denominator:
        return None
    return sign * numerator / denominator, unit is not None


def _factor(text: str) -> float | None:
    found = _FACTOR.fullmatch(text)
    if not text or text.startswith("*") or found is None:
        return None
    constant = math.pi if found["pi"] else math.sqrt(float(found["root"] or 1))
    return float(found["scale"] or 1) * constant


def parse_real(text: str, name: str) -> float:
    """`text` as a finite real number, or an error that says what `name` must be."""
    value = to_number(text)
    if value is None or value.imag or not math.isfinite(value.real):
        raise InputError(f"{name} must be a finite real number, got {text!r:.60}.")
    return value.real


def parse_whole(text: str, name: str) -> int:
    """`text` as a whole number."""
    value = to_number(text)
    if value is None or value.imag or not value.real.is_integer():
        raise InputError(f"{name} must be a whole number, got {text!r:.60}.")
    return int(value.real)


def parse_flag(value: object, name: str) -> bool:
    """A boolean, or "true", "yes", "false" or "no" in any letter case."""
    word = str(value).strip().lower()
    if word not in ("true", "yes", "false", "no"):
        raise InputError(f"{name} must be true or false, got {value!r:.60}.")
    return word in ("true", "yes")


def split_degrees(text: str) -> tuple[str, bool]:
    """An angle without its unit, and whether that was degrees."""
    bare = re.sub(r"(?i)(°|º|deg(rees?)?)$", "", text.strip())
    return bare, bare != text.strip()


def parse_angle(text: str, name: str) -> float:
    """An angle in radians, from `0.4`, `pi/4` or `45deg`."""
    bare, degrees = split_degrees(text)
    return parse_real(bare, name) * (math.pi / 180 if degrees else 1)


def parse_times(texts: dict[str, str]) -> dict[str, float]:
    """Times in one unit, from values that all have a unit (`50us`) or all have none."""
    times, units = {}, set()
    for name, text in texts.items():
        text = text.strip().lower().translate(_SPELLINGS)
        unit = next((unit for unit in _SECONDS if text.endswith(unit)), "")
        times[name] = parse_real(text.removesuffix(unit), name) * _SECONDS.get(unit, 1.0)
        units.add(bool(unit))
    if len(units) > 1:
        raise InputError(f"Give a unit (ns, us, ms, s) to all of {', '.join(texts)}, or to none.")
    return times
