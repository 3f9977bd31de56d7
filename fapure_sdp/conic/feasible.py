"""The form in which a convex protocol class reaches the general solvers."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Cone:
    """The constraint `offset + (linear @ x).reshape(size, size) ⪰ 0` on real variables x.

    Attributes:
        offset: A real symmetric or complex Hermitian matrix.
        linear: Shape (size², variables), row-major. Each column is a Hermitian matrix.
        multiplicity: How often this block occurs in the unreduced operator.
        constraint: A label of that operator, by which a dual point is expanded.
    """

    offset: np.ndarray
    linear: sparse.csr_array
    multiplicity: float = 1.0
    constraint: Hashable = None

    @property
    def size(self) -> int:
        return self.offset.shape[0]

    @property
    def is_complex(self) -> bool:
        return bool(np.any(np.imag(self.offset)) or np.any(np.imag(self.linear.data)))


@dataclass(frozen=True, eq=False)
class FeasibleSet:
    """The real vectors x that satisfy every cone and `equalities @ x = rhs`.

    The variables are coordinates in an orthonormal basis of the unreduced operators. So where
    the cones are the blocks of that operator and of its partial transposes, the sum of
    `multiplicity · Re(linear† linear)` over the cones is a multiple of the identity.

    A program on the set maximises `objective @ x`. A probabilistic one adds the constraint
    `acceptance @ x = success`, and divides the objective by `success`.

    Attributes:
        equalities: Shape (constraints, variables). The rows may be linearly dependent.
        interior: A point at which every cone is strictly positive. In a probabilistic set it
            is a protocol that always succeeds, and `success * interior` is strictly inside.
        radius: A bound on the Euclidean norm of every point of the set.
    """

    cones: tuple[Cone, ...]
    equalities: sparse.csr_array
    rhs: np.ndarray
    interior: np.ndarray
    radius: float

    @property
    def variables(self) -> int:
        return self.interior.shape[0]


class Size(NamedTuple):
    """About how large a program is, known without building it.

    Attributes:
        entries: The sum of the squared sizes of the cones.
        largest: The size of the largest cone.
        nonzeros: The number of coefficients in the maps to the cones.
        is_stiff: Whether it is too ill-conditioned for a first-order method.
    """

    variables: float
    entries: float
    largest: float
    nonzeros: float
    is_stiff: bool = False

    def cone_sizes(self) -> list[int]:
        """Equal cones with as many entries; larger ones where there would be too many to list."""
        count = int(min(self.entries / self.largest**2, 10_000)) + 1
        return [int((self.entries / count) ** 0.5) + 1] * count
