"""The choices that a file may leave open."""

from collections.abc import Sequence

from fapure_jax.io.numbers import canonical
from fapure_sdp.errors import unknown_name

ORDERS = ("input-first", "output-first")
FORMS = ("amplitudes", "bloch", "angles", "degrees")
STACKS = ("first", "last")


def as_choice(value: object, name: str, choices: Sequence[str]) -> str | None:
    """`value` as one of `choices`, in any letter case; `None` leaves the choice open."""
    if value is None:
        return None
    if canonical(value) not in choices:
        raise unknown_name(name, value, choices)
    return canonical(value)
