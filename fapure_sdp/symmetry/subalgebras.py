"""The direct sum of matrix algebras to which one copy can be restricted."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from fapure_sdp.arrays import ROUNDING

Sectors: TypeAlias = tuple[tuple[int, ...], ...]

# Every choice of phases is tried, so larger systems are left whole.
_MOST_PHASES = 6


def sectors_of(operator: np.ndarray, dims: tuple[int, ...] | None = None) -> Sectors:
    """The sectors of the phase gates on single systems that leave an operator unchanged.

    Averaging a protocol over those gates, on each copy apart, keeps its class and its value, and
    removes its entries between sectors. The phases tried are the powers of i. The systems have
    the dimensions `dims`, and are qubits by default.
    """
    dims = dims or (2,) * (len(operator).bit_length() - 1)
    if sum(dims) - len(dims) > _MOST_PHASES:
        return (tuple(range(len(operator))),)
    return _sectors((abs(operator) > ROUNDING).tobytes(), dims)


@functools.lru_cache(maxsize=64)
def _sectors(support: bytes, dims: tuple[int, ...]) -> Sectors:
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


def are_sectors(
    sectors: Sectors, operator: np.ndarray, dims: tuple[int, ...] | None = None
) -> bool:
    """Whether these are the sectors of some of the phase gates that leave an operator unchanged."""
    states = range(len(operator))
    linked = [[any(i in part and j in part for part in sectors) for j in states] for i in states]
    return sectors == sectors_of(abs(operator) + linked, dims)


def read_sectors(value: Any) -> Sectors | None:
    """Groups of indices as a certificate's layout holds them; `None` for anything else."""

    def is_sequence(items: Any) -> bool:
        return isinstance(items, Sequence) and not isinstance(items, str)

    if is_sequence(value) and all(
        is_sequence(part) and all(type(index) is int for index in part) for part in value
    ):
        return tuple(map(tuple, value))
    return None
