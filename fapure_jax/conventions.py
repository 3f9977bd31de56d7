"""The choices that a file or an array may leave open."""

import re
from collections.abc import Sequence

from fapure_sdp.errors import unknown_name

ORDERS = ("input-first", "output-first")
TRACES = ("d", "1")
FORMS = ("amplitudes", "bloch", "angles", "degrees")
NOISE_FORMS = ("kraus", "choi", "ptm", "chi", "superop", "superop-rows")
STACKS = ("first", "last")
PARTS = ("none", "pairs", "beside", "each", "halves")
CONVENTIONS = ("standard", "qiskit", "qutip", "qpt", "cirq", "nielsen-chuang", "bell")
# The logger on which the readers say what they took each file for.
READING_LOG = "fapure.read"


def canonical(name: object) -> str:
    """A name in lower case, with hyphens between its words."""
    return re.sub(r"[\s_-]+", "-", str(name).strip().lower())


def as_choice(value: object, name: str, choices: Sequence[str]) -> str | None:
    """`value` as one of `choices`, in any letter case. "auto" and `None` leave it open."""
    if value is None or canonical(value) == "auto":
        return None
    if canonical(value) not in choices:
        raise unknown_name(name, value, [*choices, "auto"])
    return canonical(value)
