"""What a rigorous check returns, and how it is printed."""

import importlib
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import NamedTuple

from fapure_sdp.errors import InputError
from fapure_sdp.records.crossover import SIDES, Count

_LAST_DIGIT = Decimal("1e-12")


class Unproven(Exception):
    """A bound cannot be proven, which does not make it false. The message is the reason."""


class Enclosure(NamedTuple):
    """Floats between which the exact optimum of a class lies. It prints rounded outwards."""

    lower: float
    upper: float

    def __str__(self) -> str:
        lower = Decimal(self.lower).quantize(_LAST_DIGIT, ROUND_FLOOR)
        upper = Decimal(self.upper).quantize(_LAST_DIGIT, ROUND_CEILING)
        return f"[{lower:f}, {upper:f}]"


class Proven(NamedTuple):
    """The outcome of a rigorous check of one result.

    Attributes:
        enclosure: What is proven. A side of which nothing is proven is 0 or 1.
        unproven: The reason, for each of "fidelity" and "upper" that it does not confirm.
    """

    enclosure: Enclosure
    unproven: Mapping[str, str]

    @property
    def confirmed(self) -> tuple[str, ...]:
        """The bounds that it confirms."""
        return tuple(name for name in ("fidelity", "upper") if name not in self.unproven)


def proven_count(enclosures: Mapping[str, Enclosure], copies: Mapping[str, int]) -> Count:
    """What the enclosures of a crossover's results prove of its number of copies.

    More copies are never worse, since a protocol may discard some.
    """
    assisted, below, above = map(enclosures.get, SIDES)
    assert assisted is not None
    falls_short = below is not None and below.upper < assisted.lower
    reaches = above is not None and above.lower >= assisted.upper
    return Count(copies["below"] + 1 if falls_short else 1, copies["above"] if reaches else None)


def require_flint() -> None:
    """Say how to install python-flint, if it is missing."""
    try:
        importlib.import_module("flint")
    except ImportError:
        raise InputError(
            'A rigorous check needs python-flint, the extra "rigorous". '
            "Install it: pip install python-flint"
        ) from None
