"""A proof over a family, as a result holds it."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from fapure_sdp.errors import InputError, shown
from fapure_sdp.families.interface import Certificate
from fapure_sdp.proofs.response import Symmetry
from fapure_sdp.proofs.scope import Kinds


@dataclass(frozen=True, eq=False)
class Cover:
    """Boxes of angles that hold every member of a family, up to its symmetries.

    Attributes:
        ends: Those of the `Chart`.
        boxes: In the unit cube, shape (boxes, 2, angles).
        places: The corner that each certificate is for, shape (corners, angles).
    """

    ends: np.ndarray
    symmetries: list[Symmetry]
    boxes: np.ndarray
    places: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class FamilyProof:
    """Why no member of a family of pre-processing lets the class exceed `upper`.

    Attributes:
        asked: The gap that was asked for.
        certificates: One for each corner of the cover, or else that of the enclosing class.
    """

    kinds: Kinds
    asked: float
    upper: float
    certificates: list[Certificate]
    cover: Cover | None = None

    @property
    def solves(self) -> int:
        """The programs that were solved for it, after the search."""
        return len(self.certificates)

    def status(self, fidelity: float) -> str:
        """The status of a result that attains this fidelity."""
        return "proven" if self.upper - fidelity <= self.asked else "best found"

    def describe(self, fidelity: float) -> str:
        """The bound and its gap, in a line."""
        solves = f"{self.solves:,} solve{'s' * (self.solves > 1)}"
        short = "" if self.status(fidelity) == "proven" else f"; {self.asked:g} was not reached"
        return f"{self.upper:.10f}  (gap {self.upper - fidelity:.1e} in {solves}{short})"

    def __repr__(self) -> str:
        return f"FamilyProof(upper={self.upper:.10f}, solves={self.solves})"


def as_gap(value: Any) -> float:
    """`value` as the argument `prove`."""
    is_number = issubclass(type(value), numbers.Real) and not isinstance(value, bool)
    # It is compared before it is converted, since a huge integer is no float.
    if not (is_number and abs(value) < 1 and float(value) > 0):
        raise InputError(f"prove must be a gap between 0 and 1, such as 1e-6, got {shown(value)}.")
    return float(value)
