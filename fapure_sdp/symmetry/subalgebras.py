"""The direct sum of matrix algebras to which one copy can be restricted."""

import functools
import itertools
import math
from typing import TypeAlias

import numpy as np

from fapure_sdp.tolerances import ROUNDING

# For each summand, the basis states that it acts on.
Subalgebra: TypeAlias = tuple[tuple[int, ...], ...]

# Every choice of phases is tried, so larger systems are left whole.
_MOST_PHASES = 6


def subalgebra_of(operator: np.ndarray, dims: tuple[int, ...] | None = None) -> Subalgebra:
    """What commutes with the phase gates on single systems that leave an operator unchanged.

    Averaging a protocol over those gates, on each copy apart, keeps its class and its value, and
    removes its entries between summands. The phases tried are the powers of i. The systems have
    the dimensions `dims`, and are qubits by default.
    """
    dims = dims or (2,) * (len(operator).bit_length() - 1)
    if sum(dims) - len(dims) > _MOST_PHASES:
        return (tuple(range(len(operator))),)
    return _subalgebra((abs(operator) > ROUNDING).tobytes(), dims)


@functools.lru_cache(maxsize=64)
def _subalgebra(support: bytes, dims: tuple[int, ...]) -> Subalgebra:
    size = math.prod(dims)
    is_zero = ~np.frombuffer(support, bool).reshape(size, size)
    levels = np.unravel_index(np.arange(size), dims)
    is_at = np.hstack(
        [np.eye(dim, dtype=int)[at, 1:] for dim, at in zip(dims, levels, strict=True)]
    )
    phases = np.array(list(itertools.product(range(4), repeat=is_at.shape[1]))) @ is_at.T % 4
    agree = phases[:, :, None] == phases[:, None, :]
    linked = agree[(agree | is_zero).all(axis=(1, 2))].all(axis=0)
    return tuple(sorted({tuple(np.flatnonzero(row).tolist()) for row in linked}))


def is_subalgebra_of(
    subalgebra: Subalgebra, operator: np.ndarray, dims: tuple[int, ...] | None = None
) -> bool:
    """Whether this is the subalgebra of some of the phase gates that leave an operator alone."""
    return subalgebra == subalgebra_of(abs(operator) + _linked(subalgebra, len(operator)), dims)


def restricted(operator: np.ndarray, subalgebra: Subalgebra, real: bool) -> np.ndarray:
    """What a program on this subalgebra, or on its real part, sees of an operator."""
    return (np.real(operator) if real else operator) * _linked(subalgebra, len(operator))


def _linked(subalgebra: Subalgebra, size: int) -> np.ndarray:
    members = np.array([np.isin(range(size), part) for part in subalgebra])
    return members.T @ members
