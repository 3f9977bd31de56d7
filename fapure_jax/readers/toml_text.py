"""TOML as people type it, and as editors and spreadsheets leave it."""

import re
import tomllib
from collections.abc import Collection
from typing import Any

from fapure_jax.readers.decode import require_shallow
from fapure_sdp.errors import InputError

_STRING_OR_COMMENT = re.compile(r"""("(?:[^"\\\n]|\\.)*+"|'[^'\n]*+'|#.*)""")
_QUOTES = str.maketrans({"“": '"', "”": '"', "„": '"', "‘": "'", "’": "'", "−": "-"})
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")


def parse_toml(text: str, keys: Collection[str]) -> dict[str, Any]:
    """The table in `text`, whose top level may hold `keys`.

    Valid TOML is read as it is. Otherwise it is read again, without any title above it, with
    plain quotes and lower-case booleans, and with decimal commas where they can mean nothing else.
    """
    tried = text
    while True:
        require_shallow(tried)
        _refuse_ambiguous_commas(tried)
        try:
            return tomllib.loads(tried)
        except (ValueError, RecursionError) as error:
            if tried is not text:
                raise InputError(_explained(str(error), text)) from None
        tried = _repaired(_without_title(text.translate(_QUOTES), keys)) + "\n"


def _refuse_ambiguous_commas(text: str) -> None:
    """TOML would read `[0,5, 0,7]` as four whole numbers."""
    code = _STRING_OR_COMMENT.sub(lambda found: "_" * len(found[0]), text)
    for found in re.finditer(r"\[[-+\d\s,]*+\]", code):
        items = re.split(r",\s+", found[0][1:-1].strip(" \t\n,"))
        pairs = any("," in item for item in items) and all(item.count(",") <= 1 for item in items)
        if pairs and len(items) > 1:
            line = text.count("\n", 0, found.start()) + 1
            raise InputError(
                f"Line {line}: the commas in {found[0]:.60} may be decimal commas. Write decimal "
                "points, as in [0.5, 0.7], or a space after every comma between whole numbers."
            )


def _without_title(text: str, keys: Collection[str]) -> str:
    lines = text.split("\n")
    for number, line in enumerate(lines):
        if re.match(r"""\s*(\[|["']?[\w-]+["']?\s*=)""", line):
            break
        # A setting that has lost its equals sign must not pass for a title.
        setting = re.fullmatch(r"""\s*([\w-]+)(\s*[:;,].*|\s+["\['\d].*|\s+\S+\s*|\s*)""", line)
        if setting and setting[1].lower().replace("-", "_") in keys:
            break
        lines[number] = ""
    return "\n".join(lines)


def _repaired(text: str) -> str:
    def repair_list(found: re.Match[str]) -> str:
        if ";" not in found[0]:
            return found[0]
        return _DECIMAL_COMMA.sub(".", found[0]).replace(";", ",")

    # Each string stands aside, so that the patterns see only the code around it.
    parts = _STRING_OR_COMMENT.split(text)
    code = "\0".join(parts[::2])
    code = re.sub(r"(?i)\b(true|false)\b", lambda found: found[0].lower(), code)
    code = re.sub(r"(?m)^[ \t;,]+$", "", code)
    code = re.sub(r"\[[^][]*+\]|\{[^{}]*+\}", repair_list, code)
    code = re.sub(r"(=[ \t]*[-+]?\d++),(?=\d++(?:[eE][-+]?\d+)?[ \t]*(?:[,}\0\n]|$))", r"\1.", code)
    parts[::2] = code.split("\0")
    return "".join(parts)


def _explained(error: str, text: str) -> str:
    found = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
    hint = ""
    if "\\" in line:
        hint = " Put a Windows path in single quotes, or write it with /."
    elif re.search(r"=\s*\[?\s*[A-Za-z]", line) and error.startswith("Invalid value"):
        hint = " Text needs quotes around it."
    elif error.startswith("Cannot overwrite"):
        hint = " That name is given twice."
    return f"Invalid TOML: {error:.200}" + (f": {line!r:.100}." if line else ".") + hint
